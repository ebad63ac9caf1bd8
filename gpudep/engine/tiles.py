"""The order in which pairs are scored, where the result does not depend on it."""

from dataclasses import replace

import numpy as np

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


def split_by_variables(batch: Batch, side: int) -> list[tuple[np.ndarray, Batch, np.ndarray]]:
    """The batch in parts of at most twice `side` variables.

    Each is its variables, the part with those numbered from 0, and its places in the batch.
    """
    lengths = np.diff(batch.offsets)
    along = batch.draw == OBSERVED
    blocks = (batch.y + (lengths - 1) * along) // side - batch.y // side + 1
    segment = np.repeat(np.arange(len(blocks)), blocks)
    first, block = batch.y[segment], batch.y[segment] // side + steps_within(blocks)
    skipped = np.maximum(block * side - first, 0)
    ends = np.minimum((block + 1) * side - first, lengths[segment])
    taken = np.where(along[segment], ends - skipped, lengths[segment])
    tile = (batch.x[segment] // side).astype(np.int64) << 32 | block
    order, parts = np.argsort(tile, kind="stable"), []
    for own in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        part, steps = batch.pieces(segment[own], skipped[own], taken[own]), steps_within(taken[own])
        y = np.repeat(part.y, taken[own]) + steps * np.repeat(along[segment[own]], taken[own])
        indices = np.union1d(part.x, y)
        x, y = (np.searchsorted(indices, named).astype(np.int32) for named in (part.x, part.y))
        places = np.repeat(batch.offsets[segment[own]] + skipped[own], taken[own]) + steps
        parts.append((indices, replace(part, x=x, y=y), places))
    return parts
