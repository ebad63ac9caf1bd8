"""The one p-value that a candidate is reported with, from all that is known of its tail."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpudep.arrays import Flags, Floats, Integers
from gpudep.inference.candidates import Candidates
from gpudep.inference.corrections import Family
from gpudep.inference.draws import lower_bound
from gpudep.inference.policy import LEAST_P
from gpudep.inference.tails import Tail
from gpudep.inference.tails.exact import Exact
from gpudep.inference.tails.shuffles import Shuffles
from gpudep.inference.tails.splitting import Splits
from gpudep.inference.triage import least_own_p

_TELLING_HITS = 10
"""With so many, the share of hits is within a third of the tail."""
_SHARP_FACTOR = 5
"""A p that is more than this above the best estimate is called a bound."""


class Kind(IntEnum):
    """The column `p_kind` holds these names in lower case."""

    EXACT = 0
    ANALYTIC = 1
    ESTIMATE = 2
    BOUND = 3


class Knowledge(NamedTuple):
    """Of each candidate's p-value."""

    low: Floats
    high: Floats
    possible: Flags
    """Whether it could yet be a discovery."""
    p: Floats


class Reported(NamedTuple):
    p: Floats
    kind: Integers


@dataclass(frozen=True)
class Evidence:
    candidates: Candidates
    shuffles: Shuffles
    exact: Exact
    splits: Splits
    bounds: Tail

    @property
    def scores(self) -> int:
        """How many it has taken."""
        return self.shuffles.scores + self.exact.scores + self.splits.scores

    def knowledge(self, family: Family) -> Knowledge:
        """This makes the reported p. Whatever could be a discovery gets a valid p-value."""
        candidates, shuffles, splits = self.candidates, self.shuffles, self.splits
        plain_low = shuffles.low

        # Splitting is overruled where the plain draws contradict it.
        by_splitting = np.where(splits.high < plain_low, 1, splits.high)
        by_draws = self._believed(np.minimum(shuffles.high, by_splitting))
        high = np.minimum(by_draws, self.bounds.high)

        own_null = ~candidates.nulls.shared[candidates.null]
        rough_low = lower_bound(candidates.rough_hits, candidates.rough_drawn) * own_null
        low = np.maximum(self._believed(np.maximum(plain_low, splits.low)), least_own_p(rough_low))
        low = np.maximum(np.minimum(low, high), LEAST_P)

        low = np.where(self.exact.known, self.exact.low, low)
        high = np.where(self.exact.known, self.exact.high, high)

        # A pair that is plainly no discovery is shown with the best estimate.
        rough = (1 + candidates.rough_hits) / (1 + candidates.rough_drawn)
        estimate = np.where(np.isnan(splits.estimate), rough, splits.estimate)
        estimate = np.where(shuffles.hits >= _TELLING_HITS, shuffles.counted, estimate)

        possible = family.discoveries(low)[0]
        return Knowledge(
            low, high, possible, np.where(possible, high, np.clip(estimate, low, high))
        )

    def report(self, p: Floats) -> Reported:
        # On one null, a weaker score must not get the smaller p.
        from_strongest = pd.Series(p[::-1]).groupby(self.candidates.null[::-1])
        p = from_strongest.cummax().to_numpy()[::-1]
        return Reported(p, self._kinds(p))

    def report_counted(self) -> Reported:
        """For a number of draws that was fixed beforehand."""
        p = self._floored(self.shuffles.counted)
        return Reported(p, self._kinds(p))

    def _believed(self, p: Floats) -> Floats:
        """What a tail that was found on its null says of a candidate."""
        depth = self.candidates.nulls.depth[self.candidates.null]
        share = self.candidates.nulls.share[self.candidates.null]
        return self._floored(np.maximum(p, depth * (p / depth) ** share))

    def _floored(self, p: Floats) -> Floats:
        return np.minimum(np.maximum(p, self.candidates.nulls.floor[self.candidates.null]), 1)

    def _kinds(self, p: Floats) -> Integers:
        candidates, shuffles = self.candidates, self.shuffles
        estimate = np.where(self.splits.low > 0, self.splits.estimate, 0)
        rough = candidates.rough_hits, candidates.rough_drawn
        own = shuffles.hits, shuffles.drawn[candidates.null]
        for hits, drawn in (rough, own):
            estimate = np.where(hits >= _TELLING_HITS, hits / np.maximum(drawn, 1), estimate)

        is_exact = self.exact.known & (p == self.exact.high)
        is_sharp = p <= _SHARP_FACTOR * estimate
        return np.select([is_exact, is_sharp], [Kind.EXACT, Kind.ESTIMATE], Kind.BOUND)
