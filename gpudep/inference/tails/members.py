"""The permutations of splitting's populations, and each step that is taken with every one of them.

Equal strengths are ordered by `luck`, without which a discrete null could not be halved.
"""

from typing import NamedTuple

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.cpu.portable import portable
from gpudep.backends.matcher import INCREMENT, MULTIPLIER, SEED_BITS, Points, seeds_of


class State(NamedTuple):
    """A line for each null. From `source` on, it has a value for each permutation."""

    streams: np.ndarray
    """Of its seeds, which so do not depend on which other nulls climb beside it."""
    floors: Floats
    """The strength and the luck of the last of the weaker half."""
    source: np.ndarray
    """The pair that it shuffles."""
    slot: np.ndarray
    """Its place among the null's `matchings`, which are too long to sort."""
    strengths: Floats
    luck: Floats
    matchings: np.ndarray


class Members:
    """On the host. A GPU's take the very same steps. Each `use` of seeds has its own number."""

    def __init__(self, points: Points, state: State, signed: bool) -> None:
        self.points, self.state, self.signed = points, state, signed
        self.size = state.slot.shape[1]
        self.half = self.size // 2

    def sort(self, nulls: Integers) -> Floats:
        """Put the weakest first, and give the strengths of the floors."""
        state = self.state
        order = np.lexsort((state.luck[nulls], state.strengths[nulls]))
        for array in (state.source, state.slot, state.strengths, state.luck):
            array[nulls] = array[nulls[:, None], order]
        state.floors[nulls, 0] = state.strengths[nulls, self.half - 1]
        state.floors[nulls, 1] = state.luck[nulls, self.half - 1]
        return state.floors[nulls, 0]

    def strengths(self, null: int) -> Floats:
        return self.state.strengths[null]

    def copy_stronger(self, nulls: Integers) -> Integers:
        """Over the weaker half. Gives the sources of the copies."""
        state, half = self.state, self.half
        for array in (state.source, state.strengths, state.luck):
            array[nulls, :half] = array[nulls, half:]
        stronger, weaker = (self._lines(nulls, own) for own in (slice(half, None), slice(half)))
        _copy(self._matchings, stronger, self._matchings, weaker)
        return state.source[nulls, :half]

    def moved(self, nulls: Integers, use: int, swaps: Integers) -> np.ndarray:
        """The matchings of the copies, with each null's number of random swaps."""
        tried = self._matchings[self._lines(nulls, slice(self.half))]
        pairs, seeds = self.state.source[nulls, : self.half], self._seeds(nulls, use)
        _swap(self.points, pairs.ravel(), seeds.ravel(), np.repeat(swaps, self.half), tried)
        return tried

    def judge(self, nulls: Integers, use: int, tried: np.ndarray, scores: Floats) -> Integers:
        """A copy takes its move if that stays above the floor. Gives how many of each null did."""
        state, half = self.state, self.half
        floor, floor_luck = state.floors[nulls].T[:, :, None]
        found = (np.abs(scores) if self.signed else scores).reshape(-1, half)
        kept = (found > floor) | ((found == floor) & (state.luck[nulls, :half] > floor_luck))

        to = self._lines(nulls, slice(half))[kept.ravel()]
        _copy(tried, np.flatnonzero(kept), self._matchings, to)
        strengths = np.where(kept, found, state.strengths[nulls, :half])
        state.strengths[nulls, :half] = strengths

        # Luck is drawn anew, from all that would keep the copy above the floor.
        lowest, seeds = np.where(strengths > floor, 0, floor_luck), self._seeds(nulls, use)
        state.luck[nulls, :half] = lowest + (1 - lowest) * (seeds + 0.5) / 2**SEED_BITS
        return kept.sum(axis=1)

    @property
    def _matchings(self) -> np.ndarray:
        return self.state.matchings.reshape(-1, self.state.matchings.shape[2])

    def _lines(self, nulls: Integers, members: slice) -> Integers:
        return (self.state.slot[nulls, members] + self.size * nulls[:, None]).ravel()

    def _seeds(self, nulls: Integers, use: int) -> Integers:
        return seeds_of(counters_of(self.state.streams[nulls], use, self.half))


def counters_of(streams: np.ndarray, use: int, count: int) -> np.ndarray:
    return streams[:, None] + np.uint64(use << SEED_BITS) + np.arange(count, dtype=np.uint64)


@portable
def _copy(source: np.ndarray, lines: np.ndarray, target: np.ndarray, to: np.ndarray) -> None:
    for at in range(len(lines)):
        given, made = source[lines[at]], target[to[at]]
        for position in range(len(given)):
            made[position] = given[position]


@portable
def _swap(
    points: Points, pairs: np.ndarray, seeds: np.ndarray, swaps: np.ndarray, matchings: np.ndarray
) -> None:
    for row in range(len(seeds)):
        state, pair, matching = seeds[row], pairs[row], matchings[row]
        y, first, size = points.y[pair], points.first[pair], points.size[pair]
        for _ in range(swaps[row]):
            state = (state * MULTIPLIER + INCREMENT) & 0xFFFFFFFF
            at = state * points.n[pair] >> 32
            state = (state * MULTIPLIER + INCREMENT) & 0xFFFFFFFF
            one, other = y[at], y[first[at] + (state * size[at] >> 32)]
            matching[one], matching[other] = matching[other], matching[one]
