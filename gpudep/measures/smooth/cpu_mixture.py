"""From two bases to the smooth test's score, and to its guard."""

import math
from typing import Any

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.logarithms import falling_exp
from gpudep.backends.cpu.simd import add, advance, load, multiply, pointer, store
from gpudep.backends.cpu.types import Pointer, Vector
from gpudep.measures.smooth import LEAST_EXCESS, MOST_TERMS, SIZES, mixture_tables

_T, _BLOCKS = MOST_TERMS, len(SIZES)
_ROWS_PER_SUM = 512
"""Longer sums in float32 would lose too much."""

# One array of float32 holds the products with spare rows, the blocks' logarithms, a copy of the
# products, and the direction.
_SPARE_ROWS = 6
_LOGS = (_T + _SPARE_ROWS) * _T
_COPY = _LOGS + _BLOCKS**2
DIRECTION = _COPY + _T * _T
ROOM = DIRECTION + _T * _T


def block_tables() -> tuple[np.ndarray, ...]:
    """The sizes of a variable's blocks, and for two variables each block's factor and addend."""
    sizes, weights, (factors, addends) = mixture_tables()
    blocks = sizes[:, None, :, None], sizes[None, :, None, :]
    addends = addends[blocks] + weights[:, None, :, None] + weights[None, :, None, :]
    tables = (np.ascontiguousarray(t, np.float32) for t in (factors[blocks], addends))
    return np.maximum(sizes, 1), *tables


def _multiplier(width: int, together: int) -> Any:
    """Adds the products of 4 or 6 terms of x with `width` terms of y, over some positions."""

    @inlined
    def add_some(
        x: Pointer, stride: int, y: Pointer, partner: Pointer, first: int, stop: int, z: Pointer
    ) -> None:
        a = b = c = d = e = f = simd.fill(load(y, 0, width), 0.0)
        for at in range(first, stop):
            row, own = load(y, np.int64(partner[at]) * _T, width), advance(x, at * stride)
            a, b = add(a, multiply(row, own[0])), add(b, multiply(row, own[1]))
            c, d = add(c, multiply(row, own[2])), add(d, multiply(row, own[3]))
            if together > 4:
                e, f = add(e, multiply(row, own[4])), add(f, multiply(row, own[5]))
        for at, total in enumerate((a, b, c, d, e, f)):
            store(z, at * _T, add(load(z, at * _T, width), total))

    return add_some


_six_by_16, _four_by_16, _four_by_8 = _multiplier(16, 6), _multiplier(16, 4), _multiplier(8, 4)


@inlined
def _one_by_16(
    x: Pointer, stride: int, y: Pointer, partner: Pointer, first: int, stop: int, z: Pointer
) -> None:
    """Four sums take turns, since each must wait for its last step."""
    a = b = c = d = simd.fill(load(y, 0, _T), 0.0)
    whole = stop - (stop - first) % 4
    for at in range(first, whole, 4):
        rows, own = simd.load_indices(partner, at, 4), advance(x, at * stride)
        a = add(a, multiply(load(y, rows[0] * _T, _T), own[0]))
        b = add(b, multiply(load(y, rows[1] * _T, _T), own[stride]))
        c = add(c, multiply(load(y, rows[2] * _T, _T), own[2 * stride]))
        d = add(d, multiply(load(y, rows[3] * _T, _T), own[3 * stride]))
    for at in range(whole, stop):
        a = add(a, multiply(load(y, np.int64(partner[at]) * _T, _T), x[at * stride]))
    store(z, 0, add(load(z, 0, _T), add(add(a, b), add(c, d))))


@inlined
def clear_products(z: Pointer, x_terms: int) -> None:
    for at in range(0, (x_terms + _SPARE_ROWS) * _T, _T):
        store(z, at, simd.fill(load(z, 0, _T), 0.0))


@helper
def add_products(
    x: Pointer,
    stride: int,
    x_terms: int,
    y: Pointer,
    y_terms: int,
    partner: Pointer,
    n: int,
    z: Pointer,
) -> None:
    """x has a row of `stride` values for each position, and y one of 16."""
    for first in range(0, n, _ROWS_PER_SUM):
        stop, j = min(first + _ROWS_PER_SUM, n), 0
        while j < x_terms:
            own, into = advance(x, j), advance(z, j * _T)
            if y_terms <= 8:
                _four_by_8(own, stride, y, partner, first, stop, into)
            elif x_terms == 1:
                _one_by_16(own, stride, y, partner, first, stop, into)
            elif x_terms - j > 4:
                _six_by_16(own, stride, y, partner, first, stop, into)
                j += 2
            else:
                _four_by_16(own, stride, y, partner, first, stop, into)
            j += 4


@inlined
def products(
    x: Pointer, x_terms: int, y: Pointer, y_terms: int, partner: Pointer, n: int, z: Pointer
) -> None:
    clear_products(z, _T)
    add_products(x, np.int64(_T), x_terms, y, y_terms, partner, n, z)


@helper
def mixture(
    z: Pointer, freedom: float, x_terms: int, y_terms: int, tables: tuple[np.ndarray, ...]
) -> float:
    """It spoils z, and leaves the logarithm of each block's share after it."""
    sizes, factors, addends = tables
    q, running, block = advance(z, _LOGS), simd.fill(load(z, 0, _T), 0.0), 0
    # Row b of z becomes the sums down the first sizes[b] rows, and then along each.
    for j in range(x_terms):
        running = add(running, multiply(load(z, j * _T, _T), load(z, j * _T, _T)))
        store(z, block * _T, running)
        block += sizes[x_terms, block] == j + 1
    ends = simd.load_indices(pointer(sizes[y_terms]), 0, _BLOCKS)
    for row in range(block):
        own, total = advance(z, row * _T), np.float32(0)
        for at in range(_T):
            total += own[at]
            own[at] = total
    for row in range(block):
        store(q, row * _BLOCKS, simd.gather(advance(z, row * _T - 1), ends, 1))
    factor, addend = pointer(factors[x_terms, y_terms]), pointer(addends[x_terms, y_terms])
    top = simd.fill(load(q, 0, _BLOCKS), -np.inf)
    for at in range(0, block * _BLOCKS, _BLOCKS):
        scaled = multiply(load(q, at, _BLOCKS), freedom)
        logs = add(multiply(scaled, load(factor, at, _BLOCKS)), load(addend, at, _BLOCKS))
        store(q, at, logs)
        top = simd.maximum(top, logs)
    largest, summed = simd.greatest(top), simd.fill(top, 0.0)
    for at in range(0, block * _BLOCKS, _BLOCKS):
        summed = add(summed, falling_exp(simd.subtract(load(q, at, _BLOCKS), largest)))
    return largest + math.log(np.float64(simd.total(summed)))


@helper
def find_direction(
    z: Pointer, freedom: float, x_terms: int, y_terms: int, tables: tuple[np.ndarray, ...]
) -> float:
    """Writes the unit gradient of the score at `DIRECTION`, and gives the products' part along it.
    `lowered_score` can then follow."""
    sizes, factors = tables[0], tables[1]
    copy, direction, logs = advance(z, _COPY), advance(z, DIRECTION), advance(z, _LOGS)
    for at in range(_T * _T):
        copy[at] = z[at]
        direction[at] = 0
    score = mixture(z, freedom, x_terms, y_terms, tables)

    # Each block's weight goes to its far corner, and sums towards the origin then spread it.
    for row in range(_BLOCKS):
        a = sizes[x_terms, row]
        for column in range(_BLOCKS):
            weight = math.exp(max(logs[row * _BLOCKS + column] - score, -60.0))
            corner = (a - 1) * _T + sizes[y_terms, column] - 1
            direction[corner] += weight * factors[x_terms, y_terms, row, column]
        if a == x_terms:
            break
    for j in range(x_terms - 1, -1, -1):
        for k in range(y_terms - 2, -1, -1):
            direction[j * _T + k] += direction[j * _T + k + 1]
    for at in range((x_terms - 1) * _T - 1, -1, -1):
        direction[at] += direction[at + _T]

    square = along = 0.0
    for at in range(x_terms * _T):
        direction[at] *= copy[at]
        square += np.float64(direction[at]) ** 2
        along += np.float64(direction[at]) * copy[at]
    scale = 1 / math.sqrt(square) if square > 0 else 0.0
    for at in range(x_terms * _T):
        direction[at] *= scale
    return along * scale


@inlined
def turned(row: Pointer, terms: int, direction: Pointer) -> Vector:
    """A row of x's basis times the direction: a vector to set against a row of y's."""
    total = simd.fill(load(direction, 0, _T), 0.0)
    for j in range(terms):
        total = add(total, multiply(load(direction, j * _T, _T), row[j]))
    return total


@inlined
def guard_factor(variance: float) -> float:
    excess = max(variance - 1, LEAST_EXCESS)
    return 2 * ((1 + excess) * math.log1p(excess) - excess) / excess**2


@inlined
def lowered_score(
    z: Pointer, freedom: float, x_terms: int, y_terms: int, tables: tuple[np.ndarray, ...]
) -> float:
    for at in range(_T * _T):
        z[at] = z[_COPY + at]
    return mixture(z, freedom, x_terms, y_terms, tables)


@inlined
def kurtosis(basis: Pointer, n: int) -> float:
    """Of the first term, which has unit length."""
    total = 0.0
    for at in range(n):
        total += np.float64(basis[at * _T]) ** 4
    return n * total
