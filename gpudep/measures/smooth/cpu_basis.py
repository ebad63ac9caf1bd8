"""A variable's basis: a row of 16 terms for each position, in float32."""

import math

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import next_bit
from gpudep.backends.cpu.simd import add, advance, load, multiply, pointer, store, subtract
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.smooth import FEWEST_ROWS, MOST_TERMS

WORK_ROWS = MOST_TERMS + 5
"""Of float64, each with a place for every level and eight more."""


@inlined
def _weighted(sizes: Pointer, a: Pointer, b: Pointer, levels: int) -> float:
    total = simd.fill(load(sizes, 0, 8), 0.0)
    for at in range(0, levels, 8):
        total = add(total, multiply(multiply(load(sizes, at, 8), load(a, at, 8)), load(b, at, 8)))
    return simd.total(total)


@helper
def fill_terms(levels: int, n: int, terms: int, work: np.ndarray) -> int:
    """From the levels' sizes in the last row of `work`, a term of unit length in each of its first
    rows. Gives their number."""
    sizes, doubled, squares = pointer(work[-1]), pointer(work[-2]), pointer(work[-3])
    sines, before = pointer(work[-4]), pointer(work[-5])
    longest = start = 0
    for level in range(levels):
        angle = math.pi * start / n
        doubled[level], sines[level], before[level] = 2 * math.cos(angle), math.sin(angle), 0.0
        longest = max(longest, int(sizes[level]))
        start += int(sizes[level])
    for at in range(levels, levels + 8):
        sizes[at] = doubled[at] = sines[at] = before[at] = squares[at] = 0.0
    most, kept = min(-(-terms * (n - longest) ** 2 // n**2), levels - 1), 0
    for j in range(1, terms + 1):
        if kept == most:
            break
        term = pointer(work[kept])
        for at in range(levels):
            term[at] = (sines[at + 1] - sines[at]) * (n / (math.pi * j)) / sizes[at]
        for at in range(levels):
            sines[at], before[at] = doubled[at] * sines[at] - before[at], sines[at]
        store(term, levels, load(sizes, levels, 8))
        # Without ties the first n - 1 cosines are orthogonal as they stand.
        for earlier in range(kept if levels < n or j >= n else 0):
            other = pointer(work[earlier])
            share = _weighted(sizes, term, other, levels)
            for at in range(0, levels, 8):
                store(term, at, subtract(load(term, at, 8), multiply(load(other, at, 8), share)))
        for at in range(levels):
            squares[at] = term[at] * term[at]
        square = _weighted(sizes, term, term, levels)
        broad = square**2 >= (FEWEST_ROWS - 1e-6) * _weighted(sizes, squares, squares, levels)
        if square >= 1e-8 * n and (broad or not kept):
            scale, kept = 1 / math.sqrt(square), kept + 1
            for at in range(levels):
                term[at] *= scale
    return kept


@helper
def fill_basis(starts: Pointer, n: int, terms: int, work: np.ndarray, basis: Pointer) -> int:
    """Gives the number of terms. Each has unit length, and the others are zero."""
    sizes, levels, start = pointer(work[-1]), np.int64(0), 0
    while start < n:
        end = next_bit(starts, start + 1)
        sizes[levels] = end - start
        levels, start = levels + 1, end

    kept = fill_terms(levels, n, terms, work)
    for level in range(levels):
        for j in range(MOST_TERMS):
            basis[j] = work[j, level] if j < kept else 0.0
        for at in range(1, int(sizes[level])):
            store(basis, at * MOST_TERMS, load(basis, 0, MOST_TERMS))
        basis = advance(basis, int(sizes[level]) * MOST_TERMS)
    return kept
