"""One pair's whole characteristic matrix."""

import numpy as np

from gpudep.data.pairs import PairSet
from gpudep.data.variables import Variables
from gpudep.measures.mine import MatrixMeasure, Total, definition


def characteristic_matrix(measure: MatrixMeasure, pair: Variables) -> definition.Matrix:
    """The matrix of two variables that have no gaps."""
    try:
        from gpudep.measures.mine.cpu import Kernel
    except (ImportError, OSError):
        return definition.matrix(measure.grids, pair.column(0, True), pair.column(1, True))
    grids = measure.grids
    # Asked for a sum, the kernel skips no grid and works in 64 bits.
    kernel = Kernel(
        [Total(grids.alpha, grids.c, grids.cells, grids.squares, normalize=False)], pair
    )
    kernel(PairSet.within(2).batch(0, 1), 0, 1, np.zeros(1, np.int8))
    budget = grids.budget(pair.rows)
    shapes = [(r, k) for r in range(2, budget // 2 + 1) for k in range(2, budget // r + 1)]
    return dict(zip(shapes, kernel.matrix().tolist(), strict=False))
