"""Makes *matchings*: for each position of y, its partner's position in x.

A matching is a line of an array, which lies wherever the backend's kernels read it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpudep.arrays import Integers
from gpudep.backends.cpu.portable import portable
from gpudep.data.draws import mix64
from gpudep.data.pairs import steps_within
from gpudep.data.variables import Variables

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

MULTIPLIER, INCREMENT = 1664525, 1013904223
"""Of the 32-bit generator of Numerical Recipes, whose high bits alone are used."""
SEED_BITS = 32


class Points(NamedTuple):
    """For each of some pairs, a row that lists its points stratum by stratum."""

    n: np.ndarray
    x: np.ndarray
    """Each point's position in x, among the pair's complete rows."""
    y: np.ndarray
    first: np.ndarray
    """Where the point's stratum begins in the list."""
    size: np.ndarray


class Stratified(NamedTuple):
    """Some pairs, whose points are to be listed."""

    variables: Variables
    sides: Integers
    """A line of each pair's x among the variables, and one of its y."""
    n: Integers
    strata: np.ndarray
    """Lines with a stratum for each row."""
    which: Integers
    """Each pair's line of those."""


class Shuffling(NamedTuple):
    """Shuffles in segments, along each of which the counter goes up."""

    pairs: Integers
    """Each segment's row of `Points`."""
    offsets: Integers
    counters: np.ndarray


def seeds_of(counters: np.ndarray) -> Integers:
    return (mix64(counters.astype(np.uint64)) >> np.uint64(SEED_BITS)).astype(np.int64)


class Matcher:
    """On the host. A GPU's takes the very same steps."""

    positions_at_once = 1 << 20
    """Four megabytes of matchings."""
    device: "Device | None" = None

    def placed(self, points: Points) -> Points:
        """As `shuffled` takes them."""
        return points

    def listed(self, pairs: Stratified) -> Points:
        lists = np.zeros((4, len(pairs.n), pairs.variables.rows), np.int32)
        ends, strata = np.zeros(pairs.strata.max() + 2, np.int64), (pairs.strata, pairs.which)
        _list_points(pairs.variables.arrays[:3], pairs.sides, strata, ends, lists)
        return Points(pairs.n, *lists)

    def shuffled(self, points: Points, shuffling: Shuffling) -> np.ndarray:
        lengths = np.diff(shuffling.offsets)
        counters = np.repeat(shuffling.counters, lengths) + steps_within(lengths).astype(np.uint64)
        matchings = np.zeros((len(counters), points.x.shape[1]), np.int32)
        _shuffle(points, np.repeat(shuffling.pairs, lengths), seeds_of(counters), matchings)
        return matchings


@portable
def _shuffle(points: Points, pairs: np.ndarray, seeds: np.ndarray, matchings: np.ndarray) -> None:
    for row in range(len(seeds)):
        state, pair, matching = seeds[row], pairs[row], matchings[row]
        x, y, first = points.x[pair], points.y[pair], points.first[pair]
        for at in range(points.n[pair]):
            state = (state * MULTIPLIER + INCREMENT) & 0xFFFFFFFF
            other = y[first[at] + (state * (at - first[at] + 1) >> 32)]
            matching[y[at]] = matching[other]
            matching[other] = x[at]


@portable
def _list_points(
    variables: tuple[np.ndarray, ...],
    pairs: np.ndarray,
    of_pairs: tuple[np.ndarray, np.ndarray],
    ends: np.ndarray,
    lists: np.ndarray,
) -> None:
    count, order, position = variables
    for pair in range(pairs.shape[1]):
        strata = of_pairs[0][of_pairs[1][pair]]
        for side in range(2):
            own, other = pairs[side, pair], pairs[1 - side, pair]
            for stratum in range(len(ends)):
                ends[stratum] = 0
            for at in range(count[own]):
                ends[strata[order[own, at]] + 1] += position[other, order[own, at]] < count[other]
            for stratum in range(len(ends) - 1):
                for point in range(ends[stratum], ends[stratum] + ends[stratum + 1]):
                    lists[2, pair, point], lists[3, pair, point] = ends[stratum], ends[stratum + 1]
                ends[stratum + 1] += ends[stratum]
            place = 0
            for at in range(count[own]):
                if position[other, order[own, at]] < count[other]:
                    stratum = strata[order[own, at]]
                    lists[side, pair, ends[stratum]] = place
                    ends[stratum], place = ends[stratum] + 1, place + 1
