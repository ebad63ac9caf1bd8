"""The points of pairs by stratum, and shuffles that keep each sample within its own."""

from dataclasses import replace

import numpy as np

from gpudep.backends.cpu.portable import portable
from gpudep.backends.matcher import Matcher, Points
from gpudep.data.draws import mix64
from gpudep.data.pairs import GIVEN, Batch
from gpudep.data.table import Table


def points_of(table: Table, x: np.ndarray, y: np.ndarray) -> Points:
    n, lists = table.complete(x, y), np.zeros((4, len(x), table.rows), np.int32)
    if table.strata is None:
        lists[:2], lists[3] = np.arange(table.rows), n[:, None]
        return Points(n, *lists)
    indices, local = np.unique([x, y], return_inverse=True)
    strata, which = _strata_of(table, x, y)
    variables, ends = table.take(indices), np.zeros(strata.max() + 2, np.int64)
    _list_points(variables.arrays[:3], local.reshape(2, -1), (strata, which), ends, lists)
    return Points(n, *lists)


def _strata_of(table: Table, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lines of strata, and the line of each pair.

    Two variables that both still hold the design's effect are shuffled among rows for which the
    design predicts the same of the one that has the longer run.
    """
    assert table.strata is not None and table.fits is not None
    guides = np.where(table.longest_run[x] >= table.longest_run[y], x, y)
    in_place = table.in_place
    guides, which = np.unique(np.where(in_place[x] & in_place[y], guides, -1), return_inverse=True)
    lines = [table.strata if guide < 0 else table.fits.slices(guide) for guide in guides.tolist()]
    return np.array(lines, np.int32), which


def seeds_of(counters: np.ndarray) -> np.ndarray:
    return (mix64(counters.astype(np.uint64)) >> np.uint64(32)).astype(np.int64)


def within_strata(table: Table, draws: Batch, key: int, matcher: Matcher) -> Batch:
    """The same draws, as given matchings."""
    segments = np.repeat(np.arange(len(draws.x)), np.diff(draws.offsets))
    seeds = seeds_of(draws.expand()[2].astype(np.uint64) + np.uint64(key))
    points = matcher.placed(points_of(table, draws.x, draws.y))
    matchings = matcher.shuffled(points, segments, seeds)
    return replace(draws, draw=GIVEN + draws.offsets[:-1], matchings=matchings)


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
