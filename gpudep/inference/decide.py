"""Spends draws on the candidates that could yet be discoveries, and are not sure ones."""

import warnings

import numpy as np

from gpudep.arrays import Flags, Floats, Integers
from gpudep.caller import option
from gpudep.inference import policy
from gpudep.inference.corrections import Family
from gpudep.inference.reported import Evidence, Reported
from gpudep.text import counted

_POPULATION_GROWTH = 4
"""Each try of splitting then halves its error."""
_OVERSHOOT, _LEAST_GROWTH = 1.1, 1.2
"""A last round of draws aims a tenth beyond enough hits, and no round adds under a fifth."""
_BELOW_THRESHOLD = 10
"""Splitting aims this far below the threshold, which may yet fall."""
_EXPECTED_ERRORS, _EXPECTED_VARIANCE = 2, 3
"""And further by the errors that will be added to its estimate, with some to spare."""

_HITS_PER_DISCOVERY = 1 / 16
_HITS_PER_DISCOVERY_AT_MOST = 1 / 4
_HITS_PER_DISCOVERY_BEYOND_AMPLE = 1 / 256
_SENSITIVE_SHARE, _SENSITIVE_BUDGET = 1 / 4, 8
"""Where less than this share of pairs are discoveries, so many times the spare scores are spent."""
_NO_HITS = 1e-9
"""Stands for none, since no p may be 0."""


class Decider:
    def __init__(self, evidence: Evidence, family: Family, rows: int, spare: int) -> None:
        self.evidence = evidence
        self.family = family
        self._null = evidence.candidates.null
        self._nulls = evidence.candidates.nulls

        smallest = policy.EFFORT.populations[0]
        self.largest_population = max(policy.EFFORT.most_positions // rows, smallest)
        self._unlisted = self._nulls.countable.copy()
        self._given_up = np.zeros(len(self._null), bool)
        evidence.shuffles.expect(self._enough_hits(spare))

    def settle(self) -> Floats:
        """Work until every candidate is a discovery, cannot be one, or is too near to tell."""
        effort, shuffles = policy.EFFORT, self.evidence.shuffles
        while True:
            low, high, possible, p = self.evidence.knowledge(self.family)
            spent = self._given_up | (shuffles.hits >= shuffles.enough[self._null])
            low = np.where(spent & possible, high, low)
            still_possible, threshold = self.family.discoveries(low)
            found = self.family.discoveries(p)[0]
            undecided = still_possible & ~found & (low < high)

            # A pair that had no rough null needs some draws, to have any p to show.
            without_p = (self.evidence.candidates.rough_drawn == 0) & ~possible & (low < high)
            without_p &= shuffles.hits < effort.plainly_null_hits
            without_p &= shuffles.drawn[self._null] < effort.draws_for_a_p

            if not (undecided | without_p).any():
                return p
            self._learn(undecided, np.unique(self._null[without_p]), threshold)

    def _learn(self, undecided: Flags, without_p: Integers, threshold: float) -> None:
        """One step of the cheapest kind that is left for any undecided candidate."""
        effort, shuffles = policy.EFFORT, self.evidence.shuffles
        nulls = np.unique(self._null[undecided])
        drawn = shuffles.drawn[nulls]

        to_list = nulls[self._unlisted[nulls] & (drawn >= effort.draws_before_tables)]
        within_reach = threshold > effort.plain_above
        within_reach &= drawn * threshold < effort.plain_patience * shuffles.enough[nulls]
        # Draws soon show that two outliers met by chance, and splitting them is dear.
        for_outliers = effort.draws_per_member * self._nulls.least_population[nulls]
        too_early = drawn < np.maximum(for_outliers, effort.draws_before_splitting)
        to_draw = np.union1d(nulls[within_reach | too_early], without_p)

        if len(to_list):
            self._unlisted[to_list] = False
            self.evidence.exact.enumerate(to_list, effort.few_tables)
        elif len(to_draw):
            self._draw(to_draw, threshold)
        else:
            self._split(undecided, nulls, threshold)

    def _draw(self, nulls: Integers, threshold: float) -> None:
        effort, shuffles = policy.EFFORT, self.evidence.shuffles
        for_enough = _OVERSHOOT * shuffles.enough / max(threshold, effort.plain_above)
        most = np.maximum(for_enough, _LEAST_GROWTH * shuffles.drawn)
        most = np.maximum(most, effort.draws_for_a_p)
        shuffles.draw(np.minimum(_next_round(shuffles.drawn, nulls), most).astype(int))

    def _split(self, undecided: Flags, nulls: Integers, threshold: float) -> None:
        splits = self.evidence.splits
        least = np.maximum(self.least_populations()[nulls], policy.EFFORT.populations[0])
        size = np.maximum(_POPULATION_GROWTH * splits.population[nulls], least)

        # A population of levels times hits is as precise as so many hits of plain draws.
        as_precise = -np.log2(threshold) * self.evidence.shuffles.enough[nulls]
        useless = size > np.maximum(np.minimum(as_precise, self.largest_population), least)
        useless |= self._nulls.scaled[nulls]
        self._given_up |= undecided & np.isin(self._null, nulls[useless])
        if useless.all():
            return

        smallest = int(size[~useless].min())
        chosen = nulls[~useless & (size == smallest)]
        splits.split(chosen, smallest, self._reach(chosen, smallest, threshold))

    def least_populations(self) -> Integers:
        """Of each null, as a power of two so that nulls of like n climb together."""
        least = np.clip(self._nulls.least_population, 1, self.largest_population)
        return 2 ** np.ceil(np.log2(least)).astype(np.int64)

    def _reach(self, nulls: Integers, population: int, threshold: float) -> float:
        """The levels must go on until a bound, after all allowances, is under the threshold."""
        depth, share = self._nulls.depth[nulls], self._nulls.share[nulls]
        believed = threshold / _BELOW_THRESHOLD
        needed = np.minimum(depth * (believed / depth) ** (1 / share), believed).min()
        error = np.sqrt(-_EXPECTED_VARIANCE * np.log2(needed) / population)
        return needed * np.exp(-_EXPECTED_ERRORS * error)

    def _enough_hits(self, spare: int) -> Integers:
        """The chance error of a null is shared by all its pairs, so those of many get more hits."""
        candidates = self.evidence.candidates
        rough_p = (candidates.rough_hits + _NO_HITS) / (candidates.rough_drawn + 1)
        found, threshold = self.family.discoveries(rough_p)
        expected = candidates.pairs[found].sum()

        total = max(expected * _HITS_PER_DISCOVERY, threshold * spare)
        # Where discoveries are a small share, their count follows the threshold most closely.
        if threshold < _SENSITIVE_SHARE * self.family.fdr:
            affordable = _SENSITIVE_BUDGET * threshold * spare
            total = max(total, min(expected * _HITS_PER_DISCOVERY_AT_MOST, affordable))
        most = max(policy.EFFORT.ample_hits, expected * _HITS_PER_DISCOVERY_BEYOND_AMPLE)

        served = np.bincount(candidates.null, candidates.pairs, len(candidates.nulls))
        return (min(total, most) * served / max(served.sum(), 1)).astype(np.int64)


def decide_by_counting(evidence: Evidence, family: Family, permutations: int) -> Reported:
    """With plain draws alone. A pair's own null stops once it is plainly not significant, which
    keeps p valid (Besag and Clifford 1991)."""
    candidates, shuffles = evidence.candidates, evidence.shuffles
    while True:
        short = shuffles.hits < policy.EFFORT.plainly_null_hits
        short &= shuffles.drawn[candidates.null] < permutations
        if not short.any():
            break
        shuffles.draw(np.minimum(_next_round(shuffles.drawn, candidates.null[short]), permutations))

    reported = evidence.report_counted()
    held_back = (shuffles.hits == 0) & ~family.discoveries(reported.p)[0]
    if count := int(candidates.pairs[held_back].sum()):
        warnings.warn(
            f"{counted(count, 'pair')} beat all {permutations:,} draws, yet p cannot fall low "
            f"enough for q <= {family.fdr:g}; raise {option('permutations')}, or leave it out",
            stacklevel=2,
        )
    return reported


def _next_round(drawn: Integers, nulls: Integers) -> Integers:
    """For these nulls, draws + 1 grows fourfold at first, and then twofold."""
    effort = policy.EFFORT
    growth = np.where(drawn[nulls] < effort.draws_before_tables, 4, 2)
    wanted = drawn.copy()
    wanted[nulls] = np.maximum(growth * (drawn[nulls] + 1) - 1, effort.first_draws)
    return wanted
