"""The fixed-point tables that the CPU and CUDA kernels share.

Sums of integers do not depend on their order, so both backends agree to the bit.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gpudep.data.variables import NARROW_ROWS
from gpudep.measures.mine.grids import Grids

NARROW_CELLS = 160
"""Up to this budget 32-bit sums keep every entry within 1e-6 of the definition."""

_WIDE_BITS = 32
_SLACK = 64
"""Entries past the end of a table, for vector loads that overhang it."""


@dataclass(frozen=True)
class Tables:
    budgets: np.ndarray
    """The cell budget for each n."""
    bits: np.ndarray
    """The fraction bits for each n: as many as keep n ln(bins) within the score type."""
    origins: np.ndarray
    """For each number of fraction bits, where its table begins in `entropy`."""
    entropy: np.ndarray
    """a ln a, rounded. An entry may wrap; the sums that matter do not."""
    inverse_logs: np.ndarray
    """1 / ln k."""


def needs_64_bits(grids: Grids, rows: int) -> bool:
    return grids.precise or rows > NARROW_ROWS or grids.largest_budget(rows) > NARROW_CELLS


@functools.lru_cache(maxsize=4)
def make_tables(grids: Grids, rows: int, wide: bool) -> Tables:
    budgets = grids.budgets(rows)
    if wide:
        bits = np.full(rows + 1, _WIDE_BITS, np.int8)
    else:
        reach = np.maximum(np.arange(rows + 1), 1) * np.log(budgets // 2) * 1.001
        bits = np.floor(31 - np.log2(reach)).astype(np.int8)
    a = np.arange(rows + _SLACK, dtype=np.float64)
    a_log_a = a * np.log(np.maximum(a, 1))
    origins = np.zeros(64, np.int64)
    # Lanes whose result is thrown away can look up a negative count.
    parts, size = [np.zeros(rows + _SLACK, np.int64)], rows + _SLACK
    for width in np.unique(bits):
        length = rows + _SLACK if wide else np.flatnonzero(bits == width)[-1] + _SLACK
        parts.append(np.rint(np.ldexp(a_log_a[:length], int(width))).astype(np.int64))
        origins[width] = size
        size += length
    inverse_logs = [0.0, 0.0] + [1 / math.log(k) for k in range(2, budgets.max() // 2 + 1)]
    entropy = np.concatenate(parts).astype(np.int64 if wide else np.int32)
    return Tables(budgets, bits, origins, entropy, np.array(inverse_logs))


@functools.lru_cache(maxsize=2)
def make_double_tables(
    grids: Grids, rows: int, missing: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """Two terms for one look-up: f(a) + f(b) at a * width + b, and half the table on, f(a) - f(b).

    Gives the table, where it begins for each number of fraction bits, and the width. Counts of one
    stretch are alike, so only a band of it is read, and that stays in cache.
    """
    tables = make_tables(grids, rows, False)
    width = (rows + 16) & -16 | 16  # An odd number of cache lines, so rows do not evict each other.
    heights = {
        bits: np.flatnonzero(tables.bits == bits)[-1] + 1
        for bits in np.unique(tables.bits if missing else tables.bits[-1])
    }
    table = np.empty((2, sum(heights.values()), width), np.int32)
    origins, first = np.zeros(64, np.int64), 0
    for bits, height in heights.items():
        f = tables.entropy[tables.origins[bits] :][:height]
        np.add.outer(f, f, out=table[0, first : first + height, :height])
        np.subtract.outer(f, f, out=table[1, first : first + height, :height])
        origins[bits] = first * width
        first += height
    return table.ravel(), origins, width
