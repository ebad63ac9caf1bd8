"""The candidates that shuffles must decide, and the null of each."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gpudep.arrays import Flags, Floats, Integers
from gpudep.backends.sift import FEW_LEVELS, LIGHT_RUNS
from gpudep.data.draws import first_draws
from gpudep.data.pairs import Batch, PairSet
from gpudep.data.table import Table
from gpudep.inference import policy
from gpudep.inference.counting import Counts
from gpudep.inference.draws import Sources
from gpudep.inference.rough import Rough
from gpudep.inference.score_bins import FLOAT_BITS, groups_of, least_strengths, score_bins
from gpudep.inference.sharing import Grouping, Tier, tiers
from gpudep.measure import Measure

_OWN_STREAMS = 1 << 60
"""Keeps the draws of a pair's own null apart from those of the groups."""
_COUNTABLE_FREEDOM, _COUNTABLE_ROWS = 12, 7
"""Only a table of so few degrees of freedom, or of so few rows, might be listed in full."""
_OUTLYING_ROWS = 8
"""A variable has outliers if n over its kurtosis, which counts them, is less than this."""


@dataclass(frozen=True)
class Nulls:
    """The shared nulls, and then those of single pairs or of pairs with the very same ties."""

    sources: Sources
    shared: Flags
    scaled: Flags
    """Whether it pools a range of n."""
    few_levels: Flags
    """Whether its pair has at most three levels on each side."""
    countable: Flags
    """Whether its contingency tables might be few enough to list."""
    least_population: Integers
    """With which splitting can be believed."""
    floor: Floats
    """The least p that it can show."""
    depth: Floats
    share: Floats
    """Below a p of `depth`, only this share of each further power of ten is believed."""

    def __len__(self) -> int:
        return len(self.sources)


@dataclass(frozen=True)
class Candidates:
    """Each is a pair, or a score bin of a shared null. They are sorted by null and by strength."""

    nulls: Nulls
    null: Integers
    strength: Floats
    pairs: Integers
    """How many pairs each stands for."""
    rough_hits: Integers
    rough_drawn: Integers
    n: Integers
    """The most samples of its pairs."""
    log_bound: Floats
    """The logarithm of a formula's bound on its p, or 0."""
    origin: Integers
    """Its place among the shared score bins, followed by the pairs with a null of their own."""

    def __len__(self) -> int:
        return len(self.null)

    def unscaled(self, measure: Measure) -> Floats:
        """The least strength of each one's pairs."""
        return self.strength / np.where(self.nulls.scaled[self.null], self.n**measure.null_power, 1)


def list_candidates(
    table: Table, pairs: PairSet, grouping: Grouping, rough: Rough, counts: Counts, alone: bool
) -> Candidates:
    """`alone` keeps even pairs with the very same ties from sharing a null."""
    groups, null_of_bin = np.unique(groups_of(counts.shared_bins), return_inverse=True)
    shared_sources = rough.sources.take(np.searchsorted(rough.groups, groups))
    shared_n = grouping.largest_n(groups, table.rows)

    numbers, scores = counts.pairs[counts.own], counts.scores[counts.own]
    x, y = pairs.at(numbers)
    own_n = table.complete(x, y)
    streams = numbers
    if _depends_on_ties_alone(grouping.measure, table) and not alone:
        by_ties = len(pairs) + table.ties[x] * len(table) + table.ties[y]
        streams = np.where(own_n == table.rows, by_ties, numbers)
    streams, first, null_of_pair = np.unique(streams, return_index=True, return_inverse=True)
    one_each = np.arange(len(first) + 1)
    own_sources = Sources(x[first], y[first], one_each, first_draws(streams + _OWN_STREAMS))

    tier = np.append(tiers(groups), np.full(len(first), Tier.ROUGH))
    null_n = np.append(shared_n, own_n[first])
    nulls = _describe(table, grouping, shared_sources + own_sources, tier, null_n)

    null = np.append(null_of_bin, len(groups) + null_of_pair)
    strength = np.append(least_strengths(counts.shared_bins), grouping.measure.tie_floor(scores))
    bins = np.append(counts.shared_bins, grouping.bins(table, Batch.of(x, y), scores))
    rough_hits, rough_drawn = rough.look_up(bins)

    order = np.lexsort((strength, score_bins(null, strength, FLOAT_BITS)))
    return Candidates(
        nulls,
        null=null[order],
        strength=strength[order],
        pairs=np.append(counts.shared_counts, np.ones(len(numbers), int))[order],
        rough_hits=rough_hits[order],
        rough_drawn=rough_drawn[order],
        n=np.append(shared_n[null_of_bin], own_n)[order],
        log_bound=np.append(np.zeros(len(null_of_bin)), counts.log_p[counts.own])[order],
        origin=order,
    )


def _depends_on_ties_alone(measure: Measure, table: Table) -> bool:
    return measure.rank_based and not measure.breaks_ties and table.strata is None


def _describe(
    table: Table, grouping: Grouping, sources: Sources, tier: Integers, n: Integers
) -> Nulls:
    margins, measure = policy.MARGINS, grouping.measure
    pair = sources.first_pairs(np.arange(len(sources)))
    sides = np.array([pair.x, pair.y])
    shared = tier < Tier.ROUGH
    light = tier == Tier.LIGHT

    levels = np.minimum(table.distinct[sides], n)
    few_levels = ~shared & (levels.max(axis=0) <= FEW_LEVELS)
    small = ((levels - 1).prod(axis=0) <= _COUNTABLE_FREEDOM) | (n <= _COUNTABLE_ROWS)
    one_set_of_tables = ~shared | ((tier == Tier.UNTIED) & (not grouping.pooled))
    countable = small & one_set_of_tables & (not measure.breaks_ties and table.strata is None)

    # The most tied member of a light group may have four runs, whatever the group's draws have.
    best_table = np.exp(LIGHT_RUNS * gammaln(n / LIGHT_RUNS + 1) - gammaln(n + 1))
    floor = light * margins.best_tables * best_table
    if measure.breaks_ties and margins.one_arrangement:
        floor += _one_arrangement(table, pair, ~shared)

    heavy_ties = LIGHT_RUNS * table.longest_run[sides].max(axis=0) > n
    rugged = ~few_levels & ~shared & (heavy_ties | (not measure.rank_based))
    rugged |= grouping.pooled

    outliers = np.zeros(len(sources), bool)
    if grouping.kurtosis is not None:
        outliers = rugged & (_OUTLYING_ROWS * grouping.kurtosis[sides].max(axis=0) > n)

    return Nulls(
        sources,
        shared,
        scaled=tier == Tier.FILLED,
        few_levels=few_levels,
        countable=countable,
        least_population=(outliers * margins.population_per_row * n).astype(np.int64),
        floor=floor,
        depth=np.select([light, rugged], [margins.light_depth, margins.rugged_depth], 1),
        share=np.select([light, rugged], [margins.light_share, margins.rugged_share], 1),
    )


def _one_arrangement(table: Table, pairs: Batch, wanted: Flags) -> Floats:
    """The chance of one arrangement of y. No p is smaller, wherever a hash puts its ties."""
    chances = np.zeros(len(pairs))
    for at in np.flatnonzero(wanted):
        runs = table.take(np.array([pairs.x[at], pairs.y[at]])).runs(1, 0)
        chances[at] = np.exp(gammaln(runs + 1).sum() - gammaln(runs.sum() + 1))
    return chances
