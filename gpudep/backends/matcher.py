"""Makes and moves *matchings*: for each position of y, its partner's position in x.

A matching is a line of an array, which lies wherever the backend's kernels read it.
"""

from typing import NamedTuple

import numpy as np

from gpudep.arrays import Integers
from gpudep.backends.cpu.portable import portable

_MULTIPLIER, _INCREMENT = 1664525, 1013904223
"""Of the 32-bit generator of Numerical Recipes, whose high bits alone are used."""


class Points(NamedTuple):
    """For each of some pairs, a row that lists its points stratum by stratum."""

    n: np.ndarray
    x: np.ndarray
    """Each point's position in x, among the pair's complete rows."""
    y: np.ndarray
    first: np.ndarray
    """Where the point's stratum begins in the list."""
    size: np.ndarray


class Steps(NamedTuple):
    """What is done to each of some matchings."""

    pairs: Integers
    """Its row of `Points`."""
    seeds: Integers
    swaps: Integers


class Matcher:
    """On the host. A GPU's takes the very same steps."""

    positions_at_once = 1 << 20
    """Four megabytes of matchings."""

    def placed(self, points: Points) -> Points:
        """As the other methods take them."""
        return points

    def shuffled(self, points: Points, pairs: Integers, seeds: Integers) -> np.ndarray:
        matchings = np.zeros((len(seeds), points.x.shape[1]), np.int32)
        _shuffle(points, pairs, seeds, matchings)
        return matchings

    def moved(
        self, points: Points, matchings: np.ndarray, lines: Integers, steps: Steps
    ) -> np.ndarray:
        """Copies of these lines, each with random swaps."""
        copies = matchings[lines]
        _swap(points, *steps, copies)
        return copies

    def copy(self, source: np.ndarray, lines: Integers, target: np.ndarray, to: Integers) -> None:
        """No line may be both read and written."""
        _copy(source, lines, target, to)


@portable
def _copy(source: np.ndarray, lines: np.ndarray, target: np.ndarray, to: np.ndarray) -> None:
    for at in range(len(lines)):
        given, made = source[lines[at]], target[to[at]]
        for position in range(len(given)):
            made[position] = given[position]


@portable
def _shuffle(points: Points, pairs: np.ndarray, seeds: np.ndarray, matchings: np.ndarray) -> None:
    for row in range(len(seeds)):
        state, pair, matching = seeds[row], pairs[row], matchings[row]
        x, y, first = points.x[pair], points.y[pair], points.first[pair]
        for at in range(points.n[pair]):
            state = (state * _MULTIPLIER + _INCREMENT) & 0xFFFFFFFF
            other = y[first[at] + (state * (at - first[at] + 1) >> 32)]
            matching[y[at]] = matching[other]
            matching[other] = x[at]


@portable
def _swap(
    points: Points, pairs: np.ndarray, seeds: np.ndarray, swaps: np.ndarray, matchings: np.ndarray
) -> None:
    for row in range(len(seeds)):
        state, pair, matching = seeds[row], pairs[row], matchings[row]
        y, first, size = points.y[pair], points.first[pair], points.size[pair]
        for _ in range(swaps[row]):
            state = (state * _MULTIPLIER + _INCREMENT) & 0xFFFFFFFF
            at = state * points.n[pair] >> 32
            state = (state * _MULTIPLIER + _INCREMENT) & 0xFFFFFFFF
            one, other = y[at], y[first[at] + (state * size[at] >> 32)]
            matching[one], matching[other] = matching[other], matching[one]
