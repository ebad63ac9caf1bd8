"""Numbered sets of pairs, and the batches that are cut from them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

OBSERVED = -1
"""The draw number of a pair that is scored as it stands."""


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
    regular: bool = False
    """Whether the set it came from pairs whole blocks of variables, as a matrix product does."""

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        lengths: np.ndarray | None = None,
        draw: np.ndarray | None = None,
        regular: bool = False,
    ) -> "Batch":
        return cls(
            np.ascontiguousarray(x, np.int32),
            np.ascontiguousarray(y, np.int32),
            np.full(len(x), OBSERVED) if draw is None else np.ascontiguousarray(draw, np.int64),
            np.arange(len(x) + 1) if lengths is None else offsets_of(lengths),
            regular,
        )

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

    def batch(self, start: int, stop: int) -> "Batch":
        segment, skipped, lengths = cut(self.offsets, start, stop)
        observed = self.draw[segment] == OBSERVED
        y, draw = self.y[segment] + skipped * observed, self.draw[segment] + skipped * ~observed
        return Batch.of(self.x[segment], y, lengths, draw, self.regular)


class Work(Protocol):
    """A numbered sequence of pairs or draws."""

    def __len__(self) -> int: ...

    def batch(self, start: int, stop: int) -> Batch: ...


class PairSet:
    """Pairs in segments: x[s] against y[s], y[s] + 1, and so on for lengths[s] variables."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, lengths: np.ndarray | None = None, regular: bool = False
    ) -> None:
        if lengths is not None:
            x, y, lengths = x[lengths > 0], y[lengths > 0], lengths[lengths > 0]
        self._all = Batch.of(x, y, lengths, regular=regular)

    @classmethod
    def within(cls, count: int) -> "PairSet":
        x = np.arange(count)
        return cls(x, x + 1, count - 1 - x, regular=True)

    @classmethod
    def across(cls, left: int, right: int) -> "PairSet":
        """Each of the first `left` variables against each of the `right` that follow."""
        return cls(np.arange(left), np.full(left, left), np.full(left, right), regular=True)

    def __len__(self) -> int:
        return len(self._all)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self._all.arrays

    def batch(self, start: int, stop: int) -> Batch:
        return self._all.batch(start, stop)

    def span(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """x and y of a range of pairs."""
        segment, skipped, lengths = cut(self._all.offsets, start, stop)
        y = np.repeat(self._all.y[segment] + skipped, lengths) + steps_within(lengths)
        return np.repeat(self._all.x[segment], lengths), y

    def at(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the pairs with these numbers."""
        segment = np.searchsorted(self._all.offsets, indices, side="right") - 1
        return self._all.x[segment], self._all.y[segment] + (indices - self._all.offsets[segment])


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
