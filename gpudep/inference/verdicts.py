"""The p-value and q-value of any pair of a screen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.identity import Identity
from gpudep.inference.candidates import Candidates
from gpudep.inference.corrections import Family
from gpudep.inference.counting import Counts
from gpudep.inference.policy import LEAST_P
from gpudep.inference.reported import Kind, Reported
from gpudep.inference.score_bins import groups_of
from gpudep.inference.search import find, search
from gpudep.inference.tails.analytic import level_log_p, p_levels
from gpudep.inference.triage import CutOffs

LogP = Callable[[Batch, Floats], Floats]
"""From pairs and their scores, the logarithm of each one's analytic p."""

_UNKNOWN = -1
"""The last place, whose p is 1."""


@dataclass(frozen=True)
class Verdicts:
    """Pairs that have the same p share a *place* in the last five arrays. These hold the levels of
    rough p, the analytic levels, the shared score bins, the pairs with own nulls, and a p of 1."""

    cut_offs: CutOffs
    levels: Integers
    bins: Integers
    own_pairs: Integers
    p: Floats
    q: Floats
    log_p: Floats
    kind: Integers
    pairs: Integers
    """How many pairs have each place."""

    identity = Identity("verdicts", 1, ("cut_offs", "levels", "bins", "own_pairs"))

    def places(self, table: Table, batch: Batch, scores: Floats, log_p: LogP) -> Integers:
        """Where the values of these tested pairs are."""
        first_level = len(self.cut_offs.p)
        first_bin = first_level + len(self.levels)
        first_own = first_bin + len(self.bins)

        bins = self.cut_offs.grouping.bins(table, batch, scores)
        places = self.cut_offs.levels(bins)
        candidates = np.flatnonzero((places == self.cut_offs.candidate) & (scores == scores))
        bins, pairs = bins[candidates], batch.pick(candidates)

        # Scored again on another backend, a pair can round to a bin or a level that was not
        # counted. It then gets the next weaker one.
        nearest = search(self.bins, bins + 1) - 1
        shared = groups_of(np.append(self.bins, -1)[nearest]) == groups_of(bins)
        own = find(self.own_pairs, pairs.tags)
        choices = [first_own + own, first_bin + nearest]
        places[candidates] = np.select([own >= 0, shared], choices, _UNKNOWN)

        if len(self.levels):
            computed = np.flatnonzero((own < 0) & ~self.cut_offs.is_shared(bins))
            levels = p_levels(log_p(pairs.pick(computed), scores[candidates[computed]]))
            level = np.searchsorted(self.levels, levels, side="right") - 1
            places[candidates[computed]] = first_level + np.maximum(level, 0)
        return places


def make_verdicts(
    cut_offs: CutOffs, counts: Counts, candidates: Candidates, family: Family, reported: Reported
) -> Verdicts:
    back = np.argsort(candidates.origin)

    def joined(settled: np.ndarray, of_candidates: np.ndarray, last: float) -> np.ndarray:
        return np.concatenate([settled, of_candidates[back], [last]])

    # Where p has stopped at its floor, a formula knows more.
    log_p = np.log(reported.p)
    log_p = np.where(reported.p > LEAST_P, log_p, np.minimum(log_p, candidates.log_bound))
    settled_log_p = np.append(np.log(cut_offs.p), level_log_p(counts.levels))

    drawn = np.arange(len(family.settled_p)) < cut_offs.drawn_levels
    return Verdicts(
        cut_offs,
        counts.levels,
        counts.shared_bins,
        counts.pairs[counts.own],
        p=joined(family.settled_p, reported.p, 1),
        q=joined(*family.q(reported.p), 1),
        log_p=joined(settled_log_p, log_p, 0),
        kind=joined(np.where(drawn, Kind.ESTIMATE, Kind.ANALYTIC), reported.kind, Kind.BOUND),
        pairs=joined(family.settled_counts, candidates.pairs, 0),
    )
