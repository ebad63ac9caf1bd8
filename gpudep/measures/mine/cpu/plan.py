"""What the CPU kernels know of a matrix before they look at a pair: its passes and its cuts."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpudep.backends.cpu.jit import inlined, kernel
from gpudep.backends.cpu.sample import Side
from gpudep.backends.cpu.simd import advance, divide, pointer
from gpudep.backends.cpu.types import Pointer, Whole
from gpudep.measures.mine.cpu.pieces import equipartition
from gpudep.measures.mine.grids import Squares

_ONE_WAY, _BOTH_WAYS, _EVERY_GRID = map(int, Squares)


class Shared(NamedTuple):
    """The fields of `fixed_point.Tables`, and what else every thread reads."""

    budgets: np.ndarray
    bits: np.ndarray
    origins: np.ndarray
    entropy: np.ndarray
    inverse_logs: np.ndarray
    c: float
    squares: int
    only_largest: bool
    wanted: np.ndarray
    """Each measure's statistic and its parameter."""
    cuts: np.ndarray
    """Each variable's equipartitions. It has no rows where they are worked out for each pair."""
    doubles: Any = ()


@inlined
def tables_for(shared: Shared, n: int) -> tuple[Whole, Pointer, float]:
    """The cell budget, the table of a ln a, and what turns a sum of its entries into nats."""
    f = advance(pointer(shared.entropy), shared.origins[shared.bits[n]])
    return np.int64(shared.budgets[n]), f, 1.0 / (n << shared.bits[n])


@inlined
def cuts_at(bins: int) -> int:
    """Where a variable's cuts into `bins` begin. They are q and then ends[0..bins]."""
    return (bins - 2) * (bins + 5) >> 1


def table_size(most_bins: int) -> int:
    return cuts_at.py_func(most_bins + 1)


@kernel
def store_cuts(
    count: np.ndarray, starts: np.ndarray, budgets: np.ndarray, cuts: np.ndarray
) -> None:
    for variable in range(len(cuts)):
        n = np.int64(count[variable])
        for bins in range(2, budgets[n] // 2 + 1 if n else 0):
            own = advance(pointer(cuts[variable]), cuts_at(bins))
            own[0] = equipartition(pointer(starts[variable]), n, bins, advance(own, 1))


@inlined
def cuts_of(
    side: Side, variable: int, n: int, bins: int, stored: np.ndarray, fresh: Pointer
) -> Pointer:
    """q and then the q + 1 ends of a side's equipartition."""
    if side.whole and len(stored):
        return advance(pointer(stored[variable]), cuts_at(bins))
    fresh[0] = equipartition(side.starts, n, bins, advance(fresh, 1))
    return fresh


@inlined
def lay_out(budget: int, row_at: Pointer) -> int:
    """Make entry (r, k) lie at row_at[r] + k, and return the number of entries."""
    size = 0
    for r in range(2, budget // 2 + 1):
        row_at[r] = size - 2
        size += divide(budget, r) - 1
    row_at[budget // 2 + 1] = size - 2
    return size


@inlined
def pass_limits(budget: int, bins: int, splits_x: bool, c: float, squares: int) -> tuple[int, int]:
    """The most stretches and the most pieces, against `bins` equal bins of the other variable."""
    widest = divide(budget, bins)
    most = max(math.floor(c * widest), 1)
    if squares != _EVERY_GRID:
        widest = min(widest, bins - (splits_x and squares == _ONE_WAY))
    return widest, most
