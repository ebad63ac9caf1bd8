"""A rough null for each group of like pairs, drawn before the pairs are scored."""

from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.sift import BIN_BITS, DROPPED, KEPT, Arguments, Rule, Sift, Sifted
from gpudep.data.draws import first_draws, mix64
from gpudep.data.pairs import Batch, offsets_of
from gpudep.data.table import Table
from gpudep.engine.reducers import Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.draws import (
    Draws,
    Sources,
    Tallying,
    drawn_strengths,
    reaching,
    scale_factors,
)
from gpudep.inference.score_bins import groups_of, score_bins
from gpudep.inference.sharing import Grouping, Tier, tiers
from gpudep.measure import Measure

_WINDOW = 1 << 14
_WINDOW_STARTS = score_bins(np.zeros(2, np.int64), np.array([-(2.0**6), 2.0**-10]))
"""A GPU counts the draws of either sign whose size is between these. Nearly all are."""
_FEW_COUNTERS = 1 << 18


@dataclass(frozen=True)
class Rough:
    groups: Integers
    sources: Sources
    drawn: Integers
    bins: Integers
    """The score bins that draws fell in, ascending."""
    hits: Integers
    """The draws of its group at or above each."""

    def look_up(self, bins: Integers) -> tuple[Integers, Integers]:
        """For each bin, the draws that reach it, and all draws. 0 and 0 where there is no null."""
        groups = groups_of(bins)

        at = np.searchsorted(self.bins, bins)
        reached = groups_of(np.append(self.bins, -1)[at]) == groups
        hits = np.append(self.hits, 0)[at] * reached

        place = np.searchsorted(self.groups, groups)
        has_null = np.append(self.groups, -1)[place] == groups
        return hits, np.append(self.drawn, 0)[place] * has_null


def sample_pairs(runner: Runner, task: Task) -> Batch:
    """Some of the pairs, in random order."""
    total = len(runner.pairs)
    size = min(total, policy.EFFORT.sampled_pairs)
    scrambled = mix64(np.arange(size, dtype=np.uint64) + np.uint64(task.key))
    picked = scrambled.argsort() if size == total else scrambled % np.uint64(total)
    return Batch.of(*runner.pairs.at(picked.astype(np.int64)))


def with_enough_rows(table: Table, task: Task, sample: Batch) -> Batch:
    least = max(task.min_samples, task.measures[0].min_samples)
    return sample.pick(np.flatnonzero(table.complete(sample.x, sample.y) >= least))


def draw_rough(
    runner: Runner,
    task: Task,
    grouping: Grouping,
    sample: Batch,
    permutations: int | None,
    computed: Integers,
) -> Rough:
    """A null for each group that the sample meets, but for the `computed`, drawn from the group's
    own pairs."""
    measure, table = task.measures[0], runner.table
    pairs_each = len(runner.pairs) / max(len(sample), 1)
    sample = with_enough_rows(table, task, sample)

    member_of = grouping.of(table, sample)[0]
    order = np.argsort(member_of, kind="stable")
    groups, members = np.unique(member_of, return_counts=True)
    sources = Sources(sample.x[order], sample.y[order], offsets_of(members), first_draws(groups))

    sizes = members * pairs_each
    worthwhile = (tiers(groups) <= Tier.LIGHT) | (sizes >= policy.EFFORT.fewest_members)
    worthwhile &= grouping.are_alike(table, groups) & ~np.isin(groups, computed)
    kept = np.flatnonzero(worthwhile)
    groups, sources = groups[kept], sources.take(kept)

    drawn = _draws_for(groups, sizes[kept], policy.spare_scores(measure, table.rows))
    if permutations:
        drawn[:] = permutations
    work = Draws(sources, np.zeros_like(drawn), drawn)
    found = runner.reduce("permuting", task, work, _Binning(groups, measure), "draws")
    hits = reaching(groups_of(found["keys"]), found["counts"])
    return Rough(groups, sources, drawn, found["keys"], hits)


def _draws_for(groups: Integers, sizes: Floats, spare: int) -> Integers:
    effort = policy.EFFORT
    fewest, ample, most = effort.rough_draws

    # Half of the spare scores are shared out by size.
    share = spare // 2 * sizes / max(sizes.sum(), 1)
    least = np.clip(share, fewest, ample)

    shared = tiers(groups) <= Tier.LIGHT
    by_size = sizes / np.where(shared, effort.pairs_per_shared_draw, effort.pairs_per_rough_draw)
    return np.clip(by_size, least, most).astype(np.int64)


class _Binning(Tallying):
    identity = Identity("rough null", 1, ("groups", "measure"))

    def __init__(self, groups: Integers, measure: Measure) -> None:
        self.groups = groups
        self.measure = measure
        self._scaled = tiers(groups) >= Tier.FILLED

    def reduce(self, scorer: Scorer, batch: Batch, scores: Floats) -> Summary:
        nulls, strengths = drawn_strengths(scorer.table, batch, scores, self.measure, self._scaled)
        return self.counted(score_bins(self.groups[nulls], strengths))

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        """Not where the nulls are so small that reading their counters would be the more work."""
        first_null, stop_null = int(batch.tags.min()), int(batch.tags.max()) + 1
        if 2 * _WINDOW * (stop_null - first_null) > max(_FEW_COUNTERS, 4 * len(batch)):
            return None

        def of_launch(part: Batch) -> tuple[range, Arguments]:
            first, stop = int(part.tags.min()), int(part.tags.max()) + 1
            factors = scale_factors(scorer.table, part, self.measure, self._scaled)
            own = {"tags": part.tags.astype(np.int64) - first, "factors": factors}
            return range(2 * _WINDOW * first, 2 * _WINDOW * stop), own

        def on_host(part: Batch, scores: Floats) -> Integers:
            nulls, strengths = drawn_strengths(
                scorer.table, part, scores[None], self.measure, self._scaled
            )
            bins = score_bins(0 * nulls, strengths)
            side = 1 * (bins >= _WINDOW_STARTS[1])
            within = bins - _WINDOW_STARTS[side]
            fates = [np.isnan(scores), (within < 0) | (within >= _WINDOW)]
            return np.select(fates, [DROPPED, KEPT], (2 * nulls + side) * _WINDOW + within)

        def tables() -> Arguments:
            return {"edges": _WINDOW_STARTS, "window": _WINDOW}

        return Sift(Rule.BY_SCORE, self.measure, of_launch, on_host, self, tables)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        used = np.flatnonzero(sifted.counts)
        window, within = np.divmod(sifted.counters.start + used, _WINDOW)
        bins = self.groups[window // 2] << BIN_BITS | _WINDOW_STARTS[window % 2] + within
        counted = {"keys": bins, "counts": sifted.counts[used]}
        return self.merge([counted, self.reduce(scorer, sifted.kept, sifted.scores)])
