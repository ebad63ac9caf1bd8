"""The products of pairs of columns, as a matrix product.

It is our own because BLAS rounds differently for each shape of batch, and a result must not depend
on how the work was cut. Here each sum runs down its rows in order.
"""

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import inlined, kernel
from gpudep.backends.cpu.simd import add, advance, load, pointer, store
from gpudep.backends.cpu.types import Pointer
from gpudep.data.pairs import Batch

PANEL = 8
"""Columns lie in panels, as [panel, row, column of the panel]."""

_TOGETHER = 6
"""Six sums of a panel fill the registers of AVX2."""
_BLOCK = 4 * _TOGETHER
"""This many x stay in cache while the panels of y pass."""


def panels(width: int, rows: int) -> np.ndarray:
    size = -(-width // PANEL) * rows * PANEL
    room = np.zeros(size + PANEL)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(-1, rows, PANEL)


def multiply(left: np.ndarray, right: np.ndarray, batch: Batch) -> np.ndarray:
    """For each pair, its x of `left` times its y of `right`."""
    out = np.empty(len(batch))
    _multiply(left, right, batch.x, batch.y, batch.offsets, np.empty(_TOGETHER * PANEL), out)
    return out


@inlined
def _column(matrix: np.ndarray, xs: np.ndarray, segment: int) -> Pointer:
    x = np.int64(xs[min(segment, len(xs) - 1)])
    return advance(pointer(matrix[x // PANEL]), x % PANEL)


@inlined
def _six_by_panel(
    left: np.ndarray, xs: np.ndarray, first: int, panel: Pointer, sums: Pointer
) -> None:
    a, b, c = _column(left, xs, first), _column(left, xs, first + 1), _column(left, xs, first + 2)
    d, e = _column(left, xs, first + 3), _column(left, xs, first + 4)
    f = _column(left, xs, first + 5)
    of_a = of_b = of_c = of_d = of_e = of_f = simd.fill(load(panel, 0, PANEL), 0.0)
    for at in range(0, left.shape[1] * PANEL, PANEL):
        y = load(panel, at, PANEL)
        of_a, of_b = add(of_a, simd.multiply(y, a[at])), add(of_b, simd.multiply(y, b[at]))
        of_c, of_d = add(of_c, simd.multiply(y, c[at])), add(of_d, simd.multiply(y, d[at]))
        of_e, of_f = add(of_e, simd.multiply(y, e[at])), add(of_f, simd.multiply(y, f[at]))
    for at, total in enumerate((of_a, of_b, of_c, of_d, of_e, of_f)):
        store(sums, at * PANEL, total)


@kernel
def _multiply(
    left: np.ndarray,
    right: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    offsets: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    for block in range(0, len(xs), _BLOCK):
        low, high, last = len(right) * PANEL, 0, min(block + _BLOCK, len(xs))
        for s in range(block, last):
            low, high = min(low, ys[s]), max(high, ys[s] + offsets[s + 1] - offsets[s])
        for y in range(low // PANEL * PANEL, high, PANEL):
            for first in range(block, last, _TOGETHER):
                made = False
                for s in range(first, min(first + _TOGETHER, last)):
                    begin, end = max(y, ys[s]), min(y + PANEL, ys[s] + offsets[s + 1] - offsets[s])
                    if begin < end and not made:
                        _six_by_panel(left, xs, first, pointer(right[y // PANEL]), pointer(sums))
                        made = True
                    own, place = advance(pointer(sums), (s - first) * PANEL - y), offsets[s] - ys[s]
                    for at in range(begin, end):
                        pointer(out)[place + at] = own[at]
