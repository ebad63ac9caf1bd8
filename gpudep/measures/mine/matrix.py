"""One pair's whole characteristic matrix."""

from typing import Any

from gpudep.data.pairs import PairSet
from gpudep.data.variables import Variables
from gpudep.measures.mine import TIC, MatrixMeasure, MICeSum, definition
from gpudep.measures.mine.grids import Squares, shapes
from gpudep.threads import Watch, in_thread


def every_entry(measure: MatrixMeasure) -> MatrixMeasure:
    """A measure of the same matrix for which a kernel skips no grid, and works in 64 bits."""
    grids = measure.grids
    if grids.squares == Squares.EVERY_GRID_BOTH_WAYS:
        return TIC(grids.alpha, grids.c, grids.cells, normalize=False)
    return MICeSum(grids.alpha, grids.c, grids.cells, grids.squares == Squares.BOTH_WAYS, False)


def left_in(scratch: Any, budget: int) -> definition.Matrix:
    """The matrix that the CPU kernel of a lone pair left in its scratch memory."""
    grids = shapes(budget)
    return dict(zip(grids, scratch[2][: len(grids)].tolist(), strict=True))


def characteristic_matrix(measure: MatrixMeasure, pair: Variables) -> definition.Matrix:
    """The matrix of two variables that have no missing values."""
    try:
        from gpudep.measures.mine.cpu import Kernel
    except (ImportError, OSError):
        return definition.matrix(measure.grids, pair.column(0, True), pair.column(1, True))
    kernel, watch = Kernel([every_entry(measure)], pair, alone=True), Watch.new()
    call, scratch = kernel.prepare(PairSet.within(2).whole, 0, 1, watch)
    in_thread(watch, kernel.compiled(), call, kernel.tables, scratch)
    return left_in(scratch, measure.grids.budget(pair.rows))
