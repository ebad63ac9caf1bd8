"""Between points and their spectrum, by the direct sum or by gridding and FFT.

A spectrum holds the frequencies k = 0..K and l = -K..K, as `spectrum[part, k, l + K]` with the real
part first. Each transform has an inverse that gives the density at every point.
"""

import math

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import add, advance, load, multiply, pointer, store, subtract
from gpudep.backends.cpu.types import Pointer, Vector
from gpudep.measures.fastmi.gridding import DEGREE, GRIDS, TAPS

_LARGEST_GRID = GRIDS[-1]
_WIDTH = 4


@helper
def fill_waves(scores: Pointer, n: int, extent: int, waves: Pointer) -> None:
    """For each score, the cosines of its multiples and then their sines."""
    size = extent + 1
    for at in range(n):
        row = advance(waves, 2 * size * at)
        cosine, sine = math.cos(scores[at] / 2), math.sin(scores[at] / 2)
        row[0], row[size] = 1.0, 0.0
        for k in range(1, size):
            row[k] = row[k - 1] * cosine - row[size + k - 1] * sine
            row[size + k] = row[size + k - 1] * cosine + row[k - 1] * sine


@helper
def direct_forward(
    waves: Pointer, matched: Pointer, n: int, extent: int, products: Pointer, spectrum: np.ndarray
) -> None:
    size, width = extent + 1, 2 * extent + 2
    for k in range(0, width, 2):
        for first in range(0, width, 16):
            upper = lower = simd.fill(load(waves, 0, 16), 0.0)
            for at in range(n):
                other = load(waves, matched[at] * width + first, 16)
                upper = add(upper, multiply(other, waves[at * width + k]))
                lower = add(lower, multiply(other, waves[at * width + k + 1]))
            store(products, k * width + first, multiply(upper, 1 / n))
            store(products, (k + 1) * width + first, multiply(lower, 1 / n))
    for k in range(size):
        cosines, sines = advance(products, k * width), advance(products, (size + k) * width)
        for m in range(-extent, size):
            sign, at = -1.0 if m < 0 else 1.0, abs(m)
            spectrum[0, k, extent + m] = cosines[at] - sign * sines[size + at]
            spectrum[1, k, extent + m] = sines[at] + sign * cosines[size + at]


@helper
def direct_inverse(
    waves: Pointer,
    matched: Pointer,
    n: int,
    extent: int,
    products: Pointer,
    spectrum: np.ndarray,
    density: Pointer,
) -> None:
    size, width = extent + 1, 2 * extent + 2
    for at in range(width * width):
        products[at] = 0.0
    for k in range(size):
        cosines, sines = advance(products, k * width), advance(products, (size + k) * width)
        for m in range(-extent, size):
            sign, at = -1.0 if m < 0 else 1.0, abs(m)
            real, imaginary = spectrum[0, k, extent + m], spectrum[1, k, extent + m]
            cosines[at] += real
            sines[size + at] -= sign * real
            sines[at] += imaginary
            cosines[size + at] += sign * imaginary
    for at in range(n):
        total = simd.fill(load(waves, 0, 16), 0.0)
        for first in range(0, width, 16):
            mixed = simd.fill(total, 0.0)
            for k in range(width):
                mixed = add(
                    mixed, multiply(load(products, k * width + first, 16), waves[at * width + k])
                )
            total = add(total, multiply(mixed, load(waves, matched[at] * width + first, 16)))
        density[at] = simd.total(total)


@inlined
def _spread(score: float, grid: int, taps: Pointer) -> tuple[int, Vector]:
    """A point's first cell and its weights. The origin is the grid's centre."""
    place = grid * (0.5 + score / (4 * math.pi))
    whole = int(place)
    offset, weights = 2 * (place - whole) - 1, load(taps, 0, TAPS)
    for power in range(1, DEGREE + 1):
        weights = add(multiply(weights, offset), load(taps, power * TAPS, TAPS))
    return whole - TAPS // 2 + 1, weights


@helper
def fill_taps(
    scores: Pointer, n: int, grid: int, taps: Pointer, cells: Pointer, weights: Pointer
) -> None:
    for at in range(n):
        cells[at], spread = _spread(scores[at], grid, taps)
        store(weights, at * TAPS, spread)


@helper
def _fft_columns(
    plane: tuple[Pointer, Pointer],
    grid: int,
    stride: int,
    first: int,
    stop: int,
    sign: float,
    twiddles: np.ndarray,
) -> None:
    """Radix 2 down the columns [first, stop), a vector of them at a time. Rows come out in
    bit-reversed order."""
    real, imaginary = plane
    half = grid // 2
    while half:
        for offset in range(half):
            turn = offset * (_LARGEST_GRID // 2 // half)
            cosine, sine = twiddles[0, turn], sign * twiddles[1, turn]
            for row in range(offset, grid, 2 * half):
                for top in range(row * stride + first, row * stride + stop, _WIDTH):
                    bottom = top + half * stride
                    a, b = load(real, top, _WIDTH), load(real, bottom, _WIDTH)
                    c, d = load(imaginary, top, _WIDTH), load(imaginary, bottom, _WIDTH)
                    store(real, top, add(a, b))
                    store(imaginary, top, add(c, d))
                    a, c = subtract(a, b), subtract(c, d)
                    store(real, bottom, subtract(multiply(a, cosine), multiply(c, sine)))
                    store(imaginary, bottom, add(multiply(c, cosine), multiply(a, sine)))
        half >>= 1


@inlined
def _reversed(index: int, grid: int) -> int:
    return simd.shift_right(simd.reverse_bits(index & (grid - 1)), 64 - simd.trailing_zeros(grid))


@inlined
def _cleared(planes: np.ndarray, which: int, size: int) -> tuple[Pointer, Pointer]:
    real, imaginary = pointer(planes[2 * which]), pointer(planes[2 * which + 1])
    for at in range(size):
        real[at] = imaginary[at] = 0.0
    return real, imaginary


@helper
def grid_forward(
    spreads: tuple[Pointer, Pointer],
    matched: Pointer,
    n: int,
    extent: int,
    grid: int,
    tables: tuple[Pointer, np.ndarray],
    planes: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    (cells, weights), (unblur, twiddles) = spreads, tables
    # The points cover only the middle of the grid, and only `size` rows of the first pass matter.
    first, stop, size, stride = cells[0] & -_WIDTH, cells[n - 1] + TAPS, extent + 1, grid + TAPS
    wide, narrow = _cleared(planes, 0, grid * stride), _cleared(planes, 1, grid * size)
    # Rows are y and columns x. Points come in x's order, so those of one cell add up in a slab of
    # whole vectors, where a load can take over the store before it.
    slab, at = wide[1], 0
    while at < n:
        cell = cells[at]
        while at < n and cells[at] == cell:
            across, other = load(weights, at * TAPS, TAPS), matched[at]
            top, down = advance(slab, cells[other] * TAPS), advance(weights, other * TAPS)
            for tap in range(TAPS):
                store(
                    top, tap * TAPS, add(load(top, tap * TAPS, TAPS), multiply(across, down[tap]))
                )
            at += 1
        for row in range(first, stop):
            own, place = load(slab, row * TAPS, TAPS), row * stride + cell
            store(wide[0], place, add(load(wide[0], place, TAPS), own))
            store(slab, row * TAPS, simd.fill(own, 0.0))
    _fft_columns(wide, grid, stride, first, stop, 1.0, twiddles)
    for k in range(size):
        row = _reversed(k, grid) * stride
        for column in range(first, stop):
            narrow[0][column * size + k] = wide[0][row + column]
            narrow[1][column * size + k] = wide[1][row + column]
    _fft_columns(narrow, grid, size, np.int64(0), size, 1.0, twiddles)
    for m in range(-extent, size):
        row = _reversed(m, grid) * size
        for k in range(size):
            scale = unblur[k] * unblur[abs(m)] / n
            spectrum[0, k, extent + m] = narrow[0][row + k] * scale
            spectrum[1, k, extent + m] = narrow[1][row + k] * scale


@helper
def grid_inverse(
    spreads: tuple[Pointer, Pointer],
    matched: Pointer,
    n: int,
    extent: int,
    grid: int,
    tables: tuple[Pointer, np.ndarray],
    planes: np.ndarray,
    spectrum: np.ndarray,
    density: Pointer,
) -> None:
    (cells, weights), (unblur, twiddles) = spreads, tables
    first, stop, size, stride = cells[0] & -_WIDTH, cells[n - 1] + TAPS, extent + 1, grid + TAPS
    wide, narrow = _cleared(planes, 0, grid * stride), _cleared(planes, 1, grid * size)
    for m in range(-extent, size):
        row = (m & (grid - 1)) * size
        for k in range(size):
            scale = unblur[k] * unblur[abs(m)]
            narrow[0][row + k] = spectrum[0, k, extent + m] * scale
            narrow[1][row + k] = spectrum[1, k, extent + m] * scale
    _fft_columns(narrow, grid, size, np.int64(0), size, -1.0, twiddles)
    for column in range(first, stop):
        row = _reversed(column, grid) * size
        for k in range(size):
            wide[0][k * stride + column] = narrow[0][row + k]
            wide[1][k * stride + column] = narrow[1][row + k]
    _fft_columns(wide, grid, stride, first, stop, -1.0, twiddles)
    field = wide[1]  # The imaginary part is not needed, so the rows go there in their order.
    for row in range(first, stop):
        source = _reversed(row, grid) * stride
        for column in range(first, stop):
            field[row * stride + column] = wide[0][source + column]
    for at in range(n):
        corner = advance(field, cells[matched[at]] * stride + cells[at])
        down = advance(weights, matched[at] * TAPS)
        mixed = multiply(load(corner, 0, TAPS), down[0])
        for tap in range(1, TAPS):
            mixed = add(mixed, multiply(load(corner, tap * stride, TAPS), down[tap]))
        density[at] = simd.total(multiply(mixed, load(weights, at * TAPS, TAPS)))
