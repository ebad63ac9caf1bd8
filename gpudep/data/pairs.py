"""Numbered sets of pairs, and the batches that are cut from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from gpudep.identity import Identity

OBSERVED = -1
"""The draw number of a pair that is scored as it stands."""

GIVEN = -(2**62)
"""Draw number GIVEN + i scores a pair under row i of the batch's matchings."""

_NO_MATCHINGS = np.zeros((0, 0), np.int32)


@dataclass(frozen=True, eq=False)
class Batch:
    """Pairs in segments, so that a whole range travels as a few numbers.

    Segment s holds the pairs `offsets[s]` to `offsets[s + 1]`. Along an observed segment y counts
    up. Along any other the variables stay and the draw number counts up.
    """

    x: np.ndarray
    y: np.ndarray
    draw: np.ndarray
    offsets: np.ndarray
    tags: np.ndarray
    """What a reducer knows a segment by: the number of its first pair, or of its null."""
    regular: bool = False
    """Whether the set it came from pairs whole blocks of variables, as a matrix product does."""
    matchings: np.ndarray = field(default_factory=lambda: _NO_MATCHINGS)
    """Rows as long as the table's, giving for each position of y its partner's position in x."""
    bar: float = -np.inf
    """A pair whose first measure is proved weaker than this may be given zeros."""

    identity = Identity("batch", 1, ("x", "y", "draw", "offsets", "tags", "matchings"))

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        lengths: np.ndarray | None = None,
        draw: np.ndarray | None = None,
        tags: np.ndarray | None = None,
    ) -> "Batch":
        offsets = np.arange(len(x) + 1) if lengths is None else offsets_of(lengths)
        return cls(
            np.ascontiguousarray(x, np.int32),
            np.ascontiguousarray(y, np.int32),
            np.full(len(x), OBSERVED) if draw is None else np.ascontiguousarray(draw, np.int64),
            offsets,
            offsets[:-1] if tags is None else tags,
        )

    @classmethod
    def matched(cls, x: np.ndarray, y: np.ndarray, matchings: np.ndarray) -> "Batch":
        """Each pair under its own row of `matchings`."""
        # Runs of one pair become segments, so that a kernel reads the pair once.
        firsts = np.flatnonzero(np.diff(x, prepend=-1) | np.diff(y, prepend=-1))
        runs = cls.of(x[firsts], y[firsts], np.diff(firsts, append=len(x)), GIVEN + firsts)
        return replace(runs, matchings=matchings)

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.x, self.y, self.draw, self.offsets

    def expand(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and the draw number of every pair."""
        lengths = np.diff(self.offsets)
        step = steps_within(lengths)
        x, y, draw = (np.repeat(array, lengths) for array in (self.x, self.y, self.draw))
        observed = draw == OBSERVED
        return x, y + step * observed, draw + step * ~observed

    def variables(self) -> np.ndarray:
        """Those that it names, ascending."""
        ends = self.y + np.where(self.draw == OBSERVED, np.diff(self.offsets), 1)
        size = max(ends.max(initial=0), self.x.max(initial=0)) + 1
        open_ranges = np.bincount(self.y, minlength=size) - np.bincount(ends, minlength=size)
        return np.flatnonzero(open_ranges.cumsum() + np.bincount(self.x, minlength=size))

    def pieces(self, segment: np.ndarray, skipped: np.ndarray, lengths: np.ndarray) -> "Batch":
        """Of each of these segments, `lengths` pairs after the first `skipped`."""
        along = skipped * (self.draw[segment] == OBSERVED)
        return replace(
            self,
            x=self.x[segment],
            y=(self.y[segment] + along).astype(np.int32),
            draw=self.draw[segment] + (skipped - along),
            offsets=offsets_of(lengths),
            tags=self.tags[segment] + along,
        )

    def batch(self, start: int, stop: int) -> "Batch":
        return self if stop - start == len(self) else self.pieces(*cut(self.offsets, start, stop))

    def parts(self, size: int) -> Iterator["Batch"]:
        for start in range(0, len(self), size):
            yield self.batch(start, min(start + size, len(self)))

    def pick(self, places: np.ndarray) -> "Batch":
        """The pairs at these places, each as a segment of its own."""
        if len(self.x) == len(self):
            x, y, draw, tags = (array[places] for array in (self.x, self.y, self.draw, self.tags))
            offsets = np.arange(len(places) + 1)
            return replace(self, x=x, y=y, draw=draw, offsets=offsets, tags=tags, regular=False)
        segment = np.searchsorted(self.offsets, places, side="right") - 1
        picked = self.pieces(segment, places - self.offsets[segment], np.ones(len(places), int))
        return replace(picked, regular=False)


class Work(Protocol):
    """A numbered sequence of pairs or draws."""

    def __len__(self) -> int: ...

    def batch(self, start: int, stop: int) -> Batch: ...


class PairSet:
    """Pairs in segments: x[s] against y[s], y[s] + 1, and so on for lengths[s] variables."""

    identity = Identity("pairs", 1, ("whole",))

    def __init__(
        self, x: np.ndarray, y: np.ndarray, lengths: np.ndarray | None = None, regular: bool = False
    ) -> None:
        if lengths is not None:
            x, y, lengths = x[lengths > 0], y[lengths > 0], lengths[lengths > 0]
        self.whole = replace(Batch.of(x, y, lengths), regular=regular)

    @classmethod
    def within(cls, count: int) -> "PairSet":
        x = np.arange(count)
        return cls(x, x + 1, count - 1 - x, regular=True)

    @classmethod
    def across(cls, left: int, right: int) -> "PairSet":
        """Each of the first `left` variables against each of the `right` that follow."""
        return cls(np.arange(left), np.full(left, left), np.full(left, right), regular=True)

    def __len__(self) -> int:
        return len(self.whole)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.whole.arrays

    def batch(self, start: int, stop: int) -> Batch:
        return self.whole.batch(start, stop)

    def span(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """x and y of a range of pairs."""
        segment, skipped, lengths = cut(self.whole.offsets, start, stop)
        y = np.repeat(self.whole.y[segment] + skipped, lengths) + steps_within(lengths)
        return np.repeat(self.whole.x[segment], lengths), y

    def at(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the pairs with these numbers."""
        segment = np.searchsorted(self.whole.offsets, indices, side="right") - 1
        return self.whole.x[segment], self.whole.y[segment] + (
            indices - self.whole.offsets[segment]
        )


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def steps_within(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... anew for each length."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], lengths)


def cut(offsets: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The segments that meet [start, stop), and how much of each is skipped and how much taken."""
    segment = np.arange(
        np.searchsorted(offsets, start, side="right") - 1, np.searchsorted(offsets, stop)
    )
    begins = np.maximum(offsets[segment], start)
    return segment, begins - offsets[segment], np.minimum(offsets[segment + 1], stop) - begins


NO_PAIRS = Batch.of(np.zeros(0), np.zeros(0))
