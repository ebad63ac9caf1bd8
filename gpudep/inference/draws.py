"""The work of plain shuffles. A *draw* is one shuffle of one pair, known by its number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri

from gpudep.arrays import Flags, Floats, Integers
from gpudep.data.pairs import Batch, cut, offsets_of, steps_within
from gpudep.data.table import Table
from gpudep.engine.reducers import Reducer, Summary, tally
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.measure import Measure

_RUN = 16
"""Consecutive draws of a null that shuffle the same pair, whose rows are then read once."""
_ENDLESS_RUN = 2**60
_MANY_HITS = 64
"""From here on, an approximation of the gamma quantile is right to four digits."""


@dataclass(frozen=True)
class Sources:
    """For each null, the pairs that its draws shuffle in turn."""

    x: Integers
    y: Integers
    offsets: Integers
    first_draw: Integers

    identity = Identity("sources", 1, ("x", "y", "offsets", "first_draw"))

    def __len__(self) -> int:
        return len(self.first_draw)

    def take(self, nulls: Integers) -> "Sources":
        sizes = np.diff(self.offsets)[nulls]
        members = np.repeat(self.offsets[nulls], sizes) + steps_within(sizes)
        return Sources(self.x[members], self.y[members], offsets_of(sizes), self.first_draw[nulls])

    def __add__(self, other: "Sources") -> "Sources":
        return Sources(
            np.append(self.x, other.x),
            np.append(self.y, other.y),
            np.append(self.offsets[:-1], self.offsets[-1] + other.offsets),
            np.append(self.first_draw, other.first_draw),
        )

    def first_pairs(self, nulls: Integers) -> Batch:
        """One pair for each of these nulls, tagged with its number."""
        firsts = self.offsets[nulls]
        return Batch.of(self.x[firsts], self.y[firsts], tags=nulls)


class Draws:
    """For each null, its draws from `begin` up to `end`. A segment's tag is its null."""

    identity = Identity("draws", 1, ("sources", "nulls", "begin", "offsets"))

    def __init__(self, sources: Sources, begin: Integers, end: Integers) -> None:
        self.sources = sources
        self.nulls = np.flatnonzero(end > begin)
        self.begin = begin[self.nulls]
        self.offsets = offsets_of(end[self.nulls] - self.begin)

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def batch(self, start: int, stop: int) -> Batch:
        sources = self.sources
        member, skipped, lengths = cut(self.offsets, start, stop)
        nulls = self.nulls[member]
        low = self.begin[member] + skipped
        high = low + lengths

        # Each null's stretch of draws is cut into the runs that it meets.
        pairs = sources.offsets[nulls + 1] - sources.offsets[nulls]
        length = np.where(pairs > 1, _RUN, _ENDLESS_RUN)
        runs = (high - 1) // length - low // length + 1
        run = np.repeat(low // length, runs) + steps_within(runs)
        nulls, low, high, pairs, length = (
            np.repeat(array, runs) for array in (nulls, low, high, pairs, length)
        )
        low = np.maximum(run * length, low)
        high = np.minimum((run + 1) * length, high)

        source = sources.offsets[nulls] + run % pairs
        first_draw = sources.first_draw[nulls] + low
        return Batch.of(sources.x[source], sources.y[source], high - low, first_draw, nulls)


class Tallying(Reducer):
    """A summary of sorted `keys` and their `counts`."""

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        joined = super().merge(summaries)
        return self.counted(joined["keys"], joined["counts"])

    def counted(self, keys: Integers, counts: Integers | None = None) -> Summary:
        keys, counts = tally(keys, counts)
        return {"keys": keys, "counts": counts}


def drawn_strengths(
    table: Table, batch: Batch, scores: Floats, measure: Measure, scaled: Flags
) -> tuple[Integers, Floats]:
    """Each draw's null, and its strength on the scale of that null."""
    lengths = np.diff(batch.offsets)
    strengths = measure.strength(scores[0])
    if scaled[batch.tags].any():
        strengths = strengths * np.repeat(scale_factors(table, batch, measure, scaled), lengths)
    return np.repeat(batch.tags, lengths), strengths


def scale_factors(table: Table, batch: Batch, measure: Measure, scaled: Flags) -> Floats:
    return np.where(scaled[batch.tags], table.complete(batch.x, batch.y) ** measure.null_power, 1.0)


def reaching(nulls: Integers, counts: Integers) -> Integers:
    """For entries sorted by null and then by strength, the counts at or above each in its null."""
    before = offsets_of(counts)
    return before[np.searchsorted(nulls, nulls, side="right")] - before[:-1]


def lower_bound(hits: Integers, drawn: Integers) -> Floats:
    """The least that p can well be, after so many hits: Poisson's lower confidence limit."""
    doubt = policy.EFFORT.doubt
    of_few = np.append(0, gammaincinv(np.arange(1, _MANY_HITS), doubt))

    # Wilson and Hilferty's (1931) form of the same quantile.
    many = np.maximum(hits, _MANY_HITS)
    z = round(-ndtri(doubt), 3)
    of_many = many * (1 - 1 / (9 * many) - z / (3 * np.sqrt(many))) ** 3

    limits = np.where(hits < _MANY_HITS, of_few[np.minimum(hits, _MANY_HITS - 1)], of_many)
    return limits / np.maximum(drawn, 1)
