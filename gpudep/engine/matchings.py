"""The points of pairs by stratum, and shuffles that keep each sample within its own."""

from dataclasses import replace

import numpy as np

from gpudep.backends.matcher import Matcher, Points, Shuffling, Stratified
from gpudep.data.pairs import GIVEN, Batch
from gpudep.data.table import Table


def points_of(table: Table, x: np.ndarray, y: np.ndarray, matcher: Matcher) -> Points:
    n = table.complete(x, y)
    if table.strata is None:
        lists = np.zeros((4, len(x), table.rows), np.int32)
        lists[:2], lists[3] = np.arange(table.rows), n[:, None]
        return matcher.placed(Points(n, *lists))
    indices, sides = np.unique([x, y], return_inverse=True)
    strata, which = _strata_of(table, x, y)
    return matcher.listed(Stratified(table.take(indices), sides.reshape(2, -1), n, strata, which))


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


def within_strata(table: Table, draws: Batch, key: int, matcher: Matcher) -> Batch:
    """The same draws, as given matchings."""
    counters = draws.draw.astype(np.uint64) + np.uint64(key)
    shuffling = Shuffling(np.arange(len(draws.x)), draws.offsets, counters)
    matchings = matcher.shuffled(points_of(table, draws.x, draws.y, matcher), shuffling)
    return replace(draws, draw=GIVEN + draws.offsets[:-1], matchings=matchings)
