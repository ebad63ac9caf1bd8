"""Tails from plain shuffles. A *hit* is a draw that reaches a candidate's strength."""

import numpy as np
from scipy.special import betaincinv

from gpudep.arrays import Flags, Floats, Integers
from gpudep.backends.sift import DROPPED, Arguments, Rule, Sift, Sifted
from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.reducers import Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.candidates import Candidates
from gpudep.inference.draws import (
    Draws,
    Tallying,
    drawn_strengths,
    lower_bound,
    reaching,
    scale_factors,
)
from gpudep.inference.score_bins import FLOAT_BITS, score_bins
from gpudep.inference.search import search
from gpudep.measure import Measure


class Shuffles:
    def __init__(self, runner: Runner, task: Task, candidates: Candidates) -> None:
        self._runner = runner
        self._task = task
        self._candidates = candidates
        null, nulls = candidates.null, candidates.nulls
        self._hits = Hits(
            score_bins(null, candidates.strength, FLOAT_BITS), task.measures[0], nulls.scaled
        )

        # A shared null begins with the draws of its rough null, which are its own.
        shared = nulls.shared[null]
        self.hits = candidates.rough_hits * shared
        self.drawn = np.zeros(len(nulls), np.int64)
        self.drawn[null[shared]] = candidates.rough_drawn[shared]

        self.enough = np.full(len(nulls), policy.EFFORT.fewest_hits)
        """The hits at which each null gives up on deciding a candidate."""
        self.scores = 0
        self._high = np.ones(len(candidates))
        self._stale = np.ones(len(candidates), bool)

    @property
    def counted(self) -> Floats:
        """The p-value of a number of draws that was fixed beforehand."""
        return (1 + self.hits) / (1 + self.drawn[self._candidates.null])

    @property
    def low(self) -> Floats:
        return lower_bound(self.hits, self.drawn[self._candidates.null])

    @property
    def high(self) -> Floats:
        """The binomial mixture p-value of Fischer and Ramdas (arXiv:2401.07365)."""
        if not policy.MARGINS.stop_any_time:
            return self.counted

        stale = np.flatnonzero(self._stale)
        null = self._candidates.null[stale]
        hits, drawn, enough = self.hits[stale], self.drawn[null], self.enough[null]

        # Neighbours mostly have the same three numbers, and the quantile is slow.
        new = (np.diff([hits, drawn, enough], prepend=-1) != 0).any(axis=0)
        # This confidence makes the bound closest at about `enough` hits.
        confidence = 1 - 1 / np.sqrt(enough[new])
        p = betaincinv(hits[new] + 1, (drawn - hits)[new] + 1, confidence) / confidence

        self._high[stale] = np.minimum(p, 1)[np.cumsum(new) - 1]
        self._stale[stale] = False
        return self._high

    def expect(self, hits: Integers) -> None:
        """Ask for at least so many hits of each null, whose bounds then become closer."""
        self.enough = np.maximum(self.enough, hits)
        self._stale[:] = True

    def draw(self, wanted: Integers) -> None:
        """Until each null has as many draws as wanted."""
        null = self._candidates.null
        work = Draws(self._candidates.nulls.sources, self.drawn, wanted)
        found = self._runner.reduce("confirming", self._task, work, self._hits, "draws")

        counts = np.zeros(len(null), np.int64)
        counts[found["keys"]] = found["counts"]
        self.hits = self.hits + reaching(null, counts)
        self._stale |= (wanted > self.drawn)[null]
        self.drawn = np.maximum(wanted, self.drawn)
        self.scores += len(work)


class Hits(Tallying):
    """Notes each draw at the strongest candidate of its null that it reaches."""

    identity = Identity("hits", 1, ("edges", "measure", "scaled"))

    def __init__(self, edges: Integers, measure: Measure, scaled: Flags) -> None:
        """`edges` are the candidates' score bins, with nulls for groups and all 32 bits."""
        self.edges = edges
        self.measure = measure
        self.scaled = scaled

    def reduce(self, scorer: Scorer, batch: Batch, scores: Floats) -> Summary:
        candidate = self._reached(scorer.table, batch, scores)
        return self.counted(candidate[candidate != DROPPED])

    def _reached(self, table: Table, batch: Batch, scores: Floats) -> Integers:
        nulls, strengths = drawn_strengths(table, batch, scores, self.measure, self.scaled)
        candidate = search(self.edges, score_bins(nulls, strengths, FLOAT_BITS) + 1) - 1
        same_null = (candidate >= 0) & (self.edges[candidate] >> FLOAT_BITS == nulls)
        return np.where(same_null, candidate, DROPPED)

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        def of_launch(part: Batch) -> tuple[range, Arguments]:
            nulls = part.tags.astype(np.int64)
            reach = np.array([nulls.min(), nulls.max() + 1]) << FLOAT_BITS
            first, stop = np.searchsorted(self.edges, reach).tolist()
            factors = scale_factors(scorer.table, part, self.measure, self.scaled)
            own = {"tags": nulls, "factors": factors, "first_edge": first, "stop_edge": stop}
            return range(first, stop), own

        def on_host(part: Batch, scores: Floats) -> Integers:
            scored = np.flatnonzero(scores == scores)
            reached = np.full(len(part), DROPPED)
            reached[scored] = self._reached(scorer.table, part.pick(scored), scores[None, scored])
            return reached

        def tables() -> Arguments:
            return {"edges": self.edges}

        return Sift(Rule.BY_CANDIDATE, self.measure, of_launch, on_host, self, tables)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        reached = np.flatnonzero(sifted.counts)
        return {"keys": sifted.counters.start + reached, "counts": sifted.counts[reached]}
