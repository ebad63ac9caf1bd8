"""From the products of two bases to the maximal correlation. Most blocks are ruled out unseen."""

import math

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import add, advance, load, multiply, store
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.maxcor import (
    CLEAR_SIGNAL,
    HIGHEST_SQUARE,
    NEGLIGIBLE_MERIT,
    PENALTY,
    RANK_LIKE_TERMS,
    SHARPNESS,
)
from gpudep.measures.smooth import MOST_TERMS

_T = MOST_TERMS
_MOST_SQUARINGS = 20
"""Two equal top values then leave an error of under a millionth."""
_ONE_DIRECTION = 1 - 1e-5
"""The trace of a square at which all but the top direction have died out."""


@inlined
def _times(left: Pointer, row: int, step: int, right: Pointer, count: int, out: Pointer) -> None:
    """One row of a product. `left` is read from `row` on, in steps."""
    total = simd.fill(load(right, 0, _T), 0.0)
    for at in range(count):
        total = add(total, multiply(load(right, at * _T, _T), left[row + at * step]))
    store(out, 0, total)


@helper
def _top_square(z: Pointer, a: int, b: int, room: Pointer) -> float:
    """The top eigenvalue of a block's square, as the limit of the 2^k-th root of a trace."""
    matrix, other = room, advance(room, _T * _T)
    for row in range(b):
        _times(z, row, _T, z, a, advance(matrix, row * _T))

    logarithm, weight = 0.0, 1.0
    for squarings in range(_MOST_SQUARINGS):
        trace = 0.0
        for row in range(b):
            trace += matrix[row * _T + row]
        if trace <= 0:
            return 0.0
        logarithm += weight * math.log(trace)
        if squarings and trace > _ONE_DIRECTION:
            # What is left of the series is about as much again as this term, which is next to 0.
            break

        for row in range(b):
            store(other, row * _T, multiply(load(matrix, row * _T, _T), 1 / trace))
        for row in range(b):
            # The columns beyond the block would grow without bound.
            for column in range(b, _T):
                other[row * _T + column] = 0
        for row in range(b):
            _times(other, row * _T, 1, other, b, advance(matrix, row * _T))
        weight /= 2
    return min(math.exp(logarithm), 1.0)


@inlined
def _merit(square: float, terms: int, freedom: float) -> float:
    return -freedom * math.log1p(-min(square, HIGHEST_SQUARE)) - PENALTY * terms


@helper
def best_correlation(
    z: Pointer, freedom: float, x_terms: int, y_terms: int, sizes: np.ndarray
) -> float:
    """z has room for three matrices, of which it holds the first."""
    room = advance(z, _T * _T)
    whole = _top_square(z, x_terms, y_terms, room)
    best, weights, total = -math.inf, 0.0, 0.0
    for a in sizes[x_terms]:
        squares, done = 0.0, 0
        for b in sizes[y_terms]:
            for j in range(a):
                for k in range(done, b):
                    squares += np.float64(z[j * _T + k]) ** 2
            done = b

            # A block's top value is at most its sum of squares, and at most the whole matrix's.
            square = min(squares, whole)
            if _merit(square, a + b, freedom) > best - NEGLIGIBLE_MERIT:
                if a > 1 and b > 1:
                    square = _top_square(z, np.int64(a), np.int64(b), room)
                merit = _merit(square, a + b, freedom)
                shrink = math.exp(SHARPNESS * min(best - merit, 0))
                best = max(best, merit)
                weight = math.exp(SHARPNESS * (merit - best))
                terms = a + b - 2 + math.exp(-freedom * square / CLEAR_SIGNAL)
                unexplained = (1 - square) * freedom / max(freedom - terms, 1)
                r = math.sqrt(max(1 - unexplained, 0))
                if a * b == 1 and min(x_terms, y_terms) >= RANK_LIKE_TERMS:
                    r = 2 * math.sin(math.pi * r / 6)
                weights = weights * shrink + weight
                total = total * shrink + weight * r
            if b == y_terms:
                break
        if a == x_terms:
            break
    return total / weights


@inlined
def reflect(z: Pointer, w: Pointer, terms: int, along: int, across: int) -> None:
    for line in range(_T):
        share = 0.0
        for j in range(terms):
            share += w[j] * z[line * across + j * along]
        for j in range(terms):
            z[line * across + j * along] -= share * w[j]
