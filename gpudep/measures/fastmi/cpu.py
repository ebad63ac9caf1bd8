"""fastMI on the CPU."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper
from gpudep.backends.cpu.sample import Call, Sample, count_runs
from gpudep.backends.cpu.simd import pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.fastmi import cpu_transforms as transforms
from gpudep.measures.fastmi import gridding
from gpudep.measures.fastmi.cpu_ranks import fill_scores, match_ranks
from gpudep.measures.fastmi.gridding import GRIDS, SMALLEST_GRID_UP_TO, TAPS, WINDOWS

DIRECT_UP_TO = (128, 128, 256)
"""For each window, the largest n at which the direct sum beat gridding in bench/."""

_CELL = 0.5 / (2 * math.pi)
_EXTENT = WINDOWS[-1]


class Shared(NamedTuple):
    gridding: tuple[np.ndarray, ...]
    direct_up_to: np.ndarray


class Scratch(NamedTuple):
    matching: tuple[np.ndarray, ...]
    """What `match_ranks` works in."""
    windows: tuple[np.ndarray, ...]
    """For each window its values for each rank and its grid cells, and the n that they are for."""
    points: tuple[np.ndarray, ...]
    """Scores and densities, the matched ranks, and the marginal term of each n."""
    planes: np.ndarray
    spectrum: np.ndarray
    stack: np.ndarray


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        return Shared(gridding=tuple(gridding.tables()), direct_up_to=np.array(DIRECT_UP_TO))

    def scratch(self) -> Scratch:
        rows, width = self.variables.rows, 2 * _EXTENT + 2
        per_window = max(rows * TAPS, min(rows, max(DIRECT_UP_TO)) * width)
        return Scratch(
            matching=(
                np.zeros((2, 4, rows), np.int32),
                np.zeros(rows, np.int64),
                np.zeros((2, rows + 2), np.int32),
            ),
            windows=(
                np.zeros((3, per_window)),
                np.zeros((3, rows), np.int32),
                np.zeros(4, np.int64),
            ),
            points=(np.zeros((2, rows)), np.zeros(rows, np.int32), np.full(rows + 1, np.nan)),
            planes=np.zeros((4, GRIDS[-1] * (GRIDS[-1] + TAPS))),
            spectrum=np.zeros((3, _EXTENT + 1, width)),
            stack=np.zeros((_EXTENT + 1) * width, np.int32),
        )


@helper
def _mean_log(density: Pointer, n: int, floor: float) -> float:
    # Densities lie between 1e-10 and 1e3, so 16 of them multiply safely, and share one logarithm.
    total = 0.0
    whole = n & -16
    for first in range(0, whole, 16):
        total += math.log(simd.product(simd.maximum(simd.load(density, first, 16), floor)))
    for at in range(whole, n):
        total += math.log(max(density[at], floor))
    return total / n


@helper
def _gain(power: float, n: int) -> float:
    """0 where a frequency does not pass."""
    threshold = 4 * (n - 1) / (n * n)
    return n / (2 * (n - 1)) * (1 + math.sqrt(1 - threshold / power)) if power >= threshold else 0.0


@helper
def _marginal(scores: Pointer, n: int, density: Pointer) -> float:
    """The mean log density of the scores alone. They are symmetric, so their transform is real."""
    gains = _gain(1.0, n)
    for at in range(n):
        density[at] = _CELL * gains
    for k in range(1, _EXTENT + 1):
        transform = 0.0
        for at in range(n):
            transform += math.cos(k * scores[at] / 2) / n
        gain = _gain(transform * transform, n)
        if gain == 0:
            break
        gains += 2 * gain
        for at in range(n):
            density[at] += 2 * _CELL * gain * transform * math.cos(k * scores[at] / 2)
    return _mean_log(density, n, _CELL * gains / n)


@helper
def _filter(spectrum: np.ndarray, extent: int, n: int, stack: Pointer) -> float:
    """Scale the region that is connected to the origin by its gain, and zero the rest.

    Returns the summed gain, or 0 where the region meets the border of a window that can grow.
    """
    gains, width = spectrum[2], 2 * extent + 1
    for k in range(extent + 1):
        for m in range(width):
            gains[k, m] = -1.0
    gains[0, extent], stack[0], waiting = _gain(1.0, n), extent, 1
    while waiting:
        waiting -= 1
        row, column = stack[waiting] >> 8, stack[waiting] & 255
        if extent < _EXTENT and (row == extent or column == 0 or column == width - 1):
            return 0.0
        # Only k >= 0 is held, and there (0, l) and (0, -l) are one frequency.
        above = (row - 1, column) if row else (row, width - 1 - column)
        for k, m in (above, (row + 1, column), (row, column - 1), (row, column + 1)):
            if k <= extent and 0 <= m < width and gains[k, m] < 0:
                gains[k, m] = _gain(spectrum[0, k, m] ** 2 + spectrum[1, k, m] ** 2, n)
                stack[waiting] = k << 8 | m
                waiting += gains[k, m] > 0
    total = 0.0
    for k in range(extent + 1):
        for m in range(width):
            gain = max(gains[k, m], 0.0) * (2 if k else 1)
            spectrum[0, k, m] *= gain * _CELL**2
            spectrum[1, k, m] *= gain * _CELL**2
            total += gain
    return total


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    (taps, unblur, twiddles), direct_up_to = shared
    (sides, keys, work), (per_rank, cells, made_for), points, planes, spectrum, stack = scratch
    scores, density, matched = pointer(points[0][0]), pointer(points[0][1]), pointer(points[1])
    marginals, products = points[2], pointer(planes[0])
    n = pair.n
    if min(count_runs(pair.x.starts, n), count_runs(pair.y.starts, n)) < 2:
        call.out[0, index] = 0.0
        return
    # Whatever depends on n alone is kept until n changes.
    if made_for[3] != n:
        made_for[3] = n
        fill_scores(n, scores)
    if math.isnan(marginals[n]):
        marginals[n] = _marginal(scores, n, density)
    match_ranks(pair, call.ranked.order.shape[1], sides, pointer(keys), work, matched)
    for window in range(1 if n > SMALLEST_GRID_UP_TO else 0, 3):
        extent, grid, direct = WINDOWS[window], GRIDS[window], n <= direct_up_to[window]
        own = pointer(per_rank[window])
        spreads, tables = (pointer(cells[window]), own), (pointer(unblur[window]), twiddles)
        if direct:
            if made_for[window] != n:
                transforms.fill_waves(scores, n, extent, own)
            transforms.direct_forward(own, matched, n, extent, products, spectrum)
        else:
            if made_for[window] != n:
                transforms.fill_taps(scores, n, grid, pointer(taps), spreads[0], own)
            transforms.grid_forward(spreads, matched, n, extent, grid, tables, planes, spectrum)
        made_for[window] = n
        gains = _filter(spectrum, extent, n, pointer(stack))
        if gains == 0:
            continue
        if direct:
            transforms.direct_inverse(own, matched, n, extent, products, spectrum, density)
        else:
            transforms.grid_inverse(
                spreads, matched, n, extent, grid, tables, planes, spectrum, density
            )
        call.out[0, index] = _mean_log(density, n, _CELL**2 * gains / n) - 2 * marginals[n]
        break


_score_batch = over_pairs(_score_pair)
