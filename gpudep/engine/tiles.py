"""The order in which pairs are scored, where the result does not depend on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpudep.arrays import Integers
from gpudep.backends.sift import Arguments, Sift
from gpudep.data.pairs import OBSERVED, Batch, PairSet, cut, offsets_of, steps_within
from gpudep.identity import Identity

SIDE = 512
"""This many variables against as many again stay in a processor's cache."""


class Tiles:
    """A regular set of pairs, in strips of `SIDE` of its y variables.

    Any stretch of a strip is a tile: a block of variables against a block of variables.
    """

    identity = Identity("tiles", 1, ("whole", "offsets"))

    def __init__(self, pairs: PairSet) -> None:
        self.whole = whole = pairs.whole
        self.ends = whole.y + np.diff(whole.offsets)
        width = int(self.ends.max(initial=0)) + 1
        change = np.bincount(whole.y, minlength=width) - np.bincount(self.ends, minlength=width)
        self.offsets = offsets_of(np.add.reduceat(np.cumsum(change), np.arange(0, width, SIDE)))

    def __len__(self) -> int:
        return len(self.whole)

    def batch(self, start: int, stop: int) -> Batch:
        pieces = []
        for strip, skipped, length in zip(*cut(self.offsets, start, stop), strict=True):
            first = np.maximum(self.whole.y, strip * SIDE)
            lengths = np.minimum(self.ends, (strip + 1) * SIDE) - first
            members = np.flatnonzero(lengths > 0)
            at, passed, taken = cut(offsets_of(lengths[members]), skipped, skipped + length)
            pieces.append([members[at], (first - self.whole.y)[members[at]] + passed, taken])
        return self.whole.pieces(*np.hstack(pieces))


class Tile(NamedTuple):
    """A part of a batch."""

    variables: Integers
    pairs: Batch
    """With those variables numbered from 0."""
    starts: Integers
    """Where each of its segments begins in the batch."""

    @property
    def places(self) -> Integers:
        lengths = np.diff(self.pairs.offsets)
        return np.repeat(self.starts, lengths) + steps_within(lengths)

    def in_table(self, pairs: Batch) -> Batch:
        """Some of its pairs, with their variables' own numbers again."""
        x, y = (self.variables[named].astype(np.int32) for named in (pairs.x, pairs.y))
        return replace(pairs, x=x, y=y)

    def adapted(self, sift: Sift) -> Sift:
        """The same rule, for its pairs."""

        def of_launch(part: Batch) -> tuple[range, Arguments]:
            counters, own = sift.of_launch(self.in_table(part))
            return counters, own | {"names": self.variables.astype(np.int32), "is_tile": 1}

        def on_host(part: Batch, scores: np.ndarray) -> np.ndarray:
            return sift.on_host(self.in_table(part), scores)

        return replace(sift, of_launch=of_launch, on_host=on_host)


def split_by_variables(batch: Batch, side: int) -> Iterator[Tile]:
    """In parts of at most twice `side` variables."""
    lengths = np.diff(batch.offsets)
    along = batch.draw == OBSERVED
    blocks = (batch.y + (lengths - 1) * along) // side - batch.y // side + 1
    segment = np.repeat(np.arange(len(blocks)), blocks)
    first, block = batch.y[segment], batch.y[segment] // side + steps_within(blocks)
    skipped = np.maximum(block * side - first, 0)
    ends = np.minimum((block + 1) * side - first, lengths[segment])
    taken = np.where(along[segment], ends - skipped, lengths[segment])
    tile = (batch.x[segment] // side).astype(np.int64) << 32 | block
    order = np.argsort(tile, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        part = batch.pieces(segment[own], skipped[own], taken[own])
        indices = part.variables()
        x, y = (np.searchsorted(indices, named).astype(np.int32) for named in (part.x, part.y))
        yield Tile(indices, replace(part, x=x, y=y), batch.offsets[segment[own]] + skipped[own])
