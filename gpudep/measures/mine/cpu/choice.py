"""Which CPU kernel is quickest for a table. All give the same bits, and the limits are measured."""

from types import ModuleType

import numpy as np

from gpudep.data.variables import Variables
from gpudep.measures.mine.cpu import bundles, lane_pass, lanes, single
from gpudep.measures.mine.fixed_point import needs_64_bits
from gpudep.measures.mine.grids import Grids, Squares

_SHORT_ROWS = 26
# A bundle's tables grow with the squares of the rows and of the budget, and must stay in cache.
_BUNDLE_ROWS, _BUNDLE_BUDGET = 1000, 90
# With more pieces, or many stretches to a pass, one pair fills the vectors by itself.
_BUNDLE_PIECES, _EVERY_GRID_ROWS = 220, 100
_FEW_LEVELS, _FEW_LEVELS_ROWS = 16, 200


def choose_kernel(grids: Grids, variables: Variables) -> ModuleType:
    rows = variables.rows
    if needs_64_bits(grids, rows):
        return single
    if rows > _SHORT_ROWS and _suits_bundles(grids, variables):
        return bundles
    return lanes if rows <= lane_pass.MOST_ROWS else single


def _suits_bundles(grids: Grids, variables: Variables) -> bool:
    rows = variables.rows
    most_rows = _EVERY_GRID_ROWS if grids.squares == Squares.EVERY_GRID_BOTH_WAYS else _BUNDLE_ROWS
    if rows > most_rows or not len(variables):
        return False
    if grids.largest_budget(rows) > _BUNDLE_BUDGET or grids.most_pieces(rows) > _BUNDLE_PIECES:
        return False
    # Alone, a pair of few levels is quick, but in a bundle it waits for the slowest.
    return bool(rows <= _FEW_LEVELS_ROWS or np.median(variables.distinct) >= _FEW_LEVELS)
