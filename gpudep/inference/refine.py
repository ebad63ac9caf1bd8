"""Work beyond deciding: a steady count of discoveries, and estimates in place of bounds."""

import numpy as np

from gpudep.arrays import Flags, Floats, Integers
from gpudep.inference import policy
from gpudep.inference.decide import Decider
from gpudep.inference.tails import splitting
from gpudep.measure import Measure

_NEAR = 2
"""A p within this factor of the threshold can be moved across it."""
_ERRORS_OF_A_BOUND = 4
"""A bound lies about two errors above its estimate, and that within two of the truth."""
_GROWTH = 3
"""Of the hits, in each round of steadying."""
_FEWEST_TABLES = 256
"""That a null may list, which covers most 2 by 2 tables."""
_TABLES_SHARE = 4
"""Listing gets a quarter of a budget."""


def steady(decider: Decider, budget: int) -> Floats:
    """Settle, and shuffle the shared nulls until the seed hardly moves the count of discoveries.
    All pairs of such a null rise and fall with its chance error."""
    effort, family = policy.EFFORT, decider.family
    candidates, shuffles = decider.evidence.candidates, decider.evidence.shuffles
    shared = candidates.nulls.shared[candidates.null]
    while True:
        p = decider.settle()
        found, threshold = family.discoveries(p)
        fewest = candidates.pairs[found].sum()
        count = fewest + family.settled_counts[family.settled_p <= threshold].sum()
        near = shared & (p > threshold / _NEAR) & (p < threshold * _NEAR)
        if count < effort.fewest_to_steady or not near.any():
            return p

        # The relative error of p at the threshold, averaged over the nulls that matter there.
        near_pairs = candidates.pairs[near]
        shares = (
            np.bincount(candidates.null[near], near_pairs, len(candidates.nulls)) / near_pairs.sum()
        )
        hits = np.maximum(shuffles.drawn * threshold, 1)
        error = np.sqrt((shares**2 / hits).sum())

        luckiest = p * np.exp(-_ERRORS_OF_A_BOUND * error * shared)
        most = candidates.pairs[family.discoveries(luckiest)[0]].sum()
        if most - fewest <= effort.steady_share * count:
            return p

        wanted = (shares * _GROWTH / error**2 / threshold).astype(np.int64)
        wanted = np.maximum(wanted, shuffles.drawn)
        added = (wanted - shuffles.drawn).sum()
        if not 0 < added <= budget:
            return p
        budget -= added
        shuffles.expect((wanted * threshold).astype(np.int64))
        shuffles.draw(wanted)


def sharpen(decider: Decider, p: Floats, measure: Measure, spare: int, pairs: int) -> None:
    """Within a budget, turn the bounds of the discoveries into estimates."""
    effort, evidence = policy.EFFORT, decider.evidence
    candidates = evidence.candidates

    bounded = (evidence.shuffles.hits < effort.sharp_hits) & ~evidence.exact.known
    bounded &= ~candidates.nulls.scaled[candidates.null]
    bounded &= evidence.bounds.high > effort.deepest
    if len(np.unique(candidates.null[bounded])) > effort.few_bounds:
        bounded &= decider.family.discoveries(p)[0]
    nulls = _in_order_of_worth(decider, bounded, measure)

    for_a_few = effort.sharpened_nulls * splitting.cost(effort.populations[0], effort.deepest)
    by_work = int(min(effort.sharpening_share * evidence.scores, for_a_few))
    budget = max(spare, pairs // effort.pairs_per_sharpening_score, by_work)

    few_levels = candidates.nulls.few_levels[nulls]
    _deepen(decider, nulls[few_levels], spare * effort.few_levels_budget)
    _deepen(decider, nulls[~few_levels], budget)


def _in_order_of_worth(decider: Decider, bounded: Flags, measure: Measure) -> Integers:
    """The null of the strongest pair, and then the others by the pairs that they serve."""
    candidates = decider.evidence.candidates
    null, count = candidates.null[bounded], len(candidates.nulls)
    served = np.bincount(null, candidates.pairs[bounded], count)

    # This scale compares pairs of different n.
    strengths = candidates.unscaled(measure) * candidates.n**measure.null_power
    strongest = np.full(count, -np.inf)
    np.maximum.at(strongest, null, strengths[bounded])

    nulls = np.flatnonzero(served)
    nulls = nulls[np.lexsort((-strongest[nulls], -served[nulls]))]
    first = strongest[nulls] == strongest.max(initial=-np.inf)
    return np.append(nulls[first], nulls[~first])


def _deepen(decider: Decider, nulls: Integers, budget: int) -> None:
    effort, evidence = policy.EFFORT, decider.evidence
    candidates = evidence.candidates

    countable = nulls[candidates.nulls.countable[nulls]][: budget // _FEWEST_TABLES]
    tables_each = budget // max(len(countable), 1) // _TABLES_SHARE
    evidence.exact.enumerate(countable, max(tables_each, _FEWEST_TABLES))
    nulls = nulls[~np.isin(nulls, candidates.null[evidence.exact.known])]

    # As many nulls as the smallest population allows, and then the largest that all can have.
    smallest = effort.populations[0]
    least_cost = splitting.cost(smallest, effort.deepest)
    nulls = nulls[: max(int(budget / least_cost), 1)]
    affordable = smallest * budget / least_cost / max(len(nulls), 1)
    fitting = min(affordable, decider.largest_population)
    size = max([size for size in effort.populations if size <= fitting], default=smallest)

    too_small = np.maximum(evidence.splits.population, decider.least_populations())[nulls] > size
    if not too_small.all():
        evidence.splits.split(nulls[~too_small], size, effort.deepest)
