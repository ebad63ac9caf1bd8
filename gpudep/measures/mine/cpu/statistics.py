"""The statistics of a matrix that is stored row after row."""

import math

import numpy as np

from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.mine.grids import Statistic

_LARGEST, _MEAN, _SUM, _ASYMMETRY, _EDGE, _CELLS, _CELLS_GENERAL, _POWER_MEAN = map(int, Statistic)


@inlined
def enter(
    entries: Pointer, row_at: Pointer, bins: int, k: int, splits_x: bool, value: float
) -> float:
    """Offer the score of a grid of equal bins by k stretches, and give it as it was entered."""
    # A perfect grid must score exactly 1, whichever way the table's rounding fell.
    value = 1.0 if value > 1 - 1e-7 else value
    at = row_at[bins] + k if splits_x else row_at[k] + bins
    entries[at] = max(entries[at], value)
    return value


@inlined
def report(
    entries: Pointer,
    row_at: Pointer,
    budget: int,
    wanted: np.ndarray,
    by_cells: np.ndarray,
    out: np.ndarray,
    pair: int,
) -> None:
    """Write each wanted statistic of one pair."""
    for column in range(len(wanted)):
        which, parameter = int(wanted[column, 0]), wanted[column, 1]
        out[column, pair] = _statistic(entries, row_at, budget, which, parameter, pointer(by_cells))


@helper
def _statistic(
    entries: Pointer, row_at: Pointer, budget: int, which: int, parameter: float, by_cells: Pointer
) -> float:
    """Entry (r, k) is `entries[row_at[r] + k]`."""
    size = row_at[budget // 2 + 1] + 2
    largest = summed = 0.0
    for at in range(size):
        largest = max(largest, entries[at])
        summed += entries[at]
    if which == _LARGEST:
        return largest
    if which <= _SUM:
        return summed / size if which == _MEAN else summed
    for cells in range(budget + 1):
        by_cells[cells] = 0.0
    asymmetry = edge = 0.0
    for r in range(2, budget // 2 + 1):
        edge = max(edge, entries[row_at[r] + 2], entries[row_at[2] + r])
        for k in range(2, budget // r + 1):
            value = entries[row_at[r] + k]
            asymmetry = max(asymmetry, value - entries[row_at[k] + r])
            by_cells[r * k] = max(by_cells[r * k], value)
    if which <= _EDGE:
        return asymmetry if which == _ASYMMETRY else edge
    if which != _POWER_MEAN:
        needed = (1 - parameter if which == _CELLS else largest) * largest
        fewest = 4
        while by_cells[fewest] + 1e-4 < needed:
            fewest += 1
        return math.log2(fewest)
    for cells in range(5, budget + 1):
        by_cells[cells] = max(by_cells[cells], by_cells[cells - 1])
    scale = largest if parameter > 0 else by_cells[4]
    if scale == 0:
        return 0.0
    summed = 0.0
    for r in range(2, budget // 2 + 1):
        for k in range(2, budget // r + 1):
            ratio = by_cells[r * k] / scale
            summed += math.log(ratio) if parameter == 0 else ratio**parameter
    mean = summed / size
    return min(scale * (math.exp(mean) if parameter == 0 else mean ** (1 / parameter)), largest)
