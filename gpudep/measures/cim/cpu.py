"""CIM on the CPU: scans over tables of concordance."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, inlined
from gpudep.backends.cpu.sample import (
    Call,
    Sample,
    count_runs,
    has_bit,
    run_bounds,
)
from gpudep.backends.cpu.simd import LANES, advance, pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.data.variables import NARROW_ROWS, words_for
from gpudep.measures import cim
from gpudep.measures.cim.cpu_tables import FULL, LOWER, UPPER, fill_tables
from gpudep.measures.kendall.cpu import overlap_pairs, pairs_of

# The rows of a variable's ranks.
_FIRST, _END, _CELL, _LEVEL, _CELL_START = range(5)
# What a window knows of itself.
_BEGIN, _STOP, _SIZE, _P_TIES, _Q_TIES, _P_LEVELS, _Q_LEVELS, _RUN, _RUN_SIZE = range(9)


_is_clear, _turned, _shape_of = inlined(cim.is_clear), inlined(cim.turned), inlined(cim.shape_of)


class Shared(NamedTuple):
    cells: int
    z: float
    wants_shape: bool


class Scratch(NamedTuple):
    ranks: np.ndarray
    """For x and for y."""
    sums: np.ndarray
    small: np.ndarray
    steps: np.ndarray
    bits: np.ndarray
    tally: np.ndarray
    window: np.ndarray
    tied: np.ndarray
    """Whether x has ties, and y."""


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        return Shared(
            cells=self.measures[0].cells,
            z=self.measures[0].z,
            wants_shape=isinstance(self.measures[0], cim.Shape),
        )

    def scratch(self) -> Scratch:
        rows, cells = self.variables.rows, self.measures[0].cells
        stride, sums = cells + LANES, np.int32 if rows <= NARROW_ROWS else np.int64
        return Scratch(
            ranks=np.zeros((2, 5, max(rows, cells) + 1), np.int32),
            sums=np.zeros(3 * cells * stride, sums),
            small=np.zeros((3, 3 * stride), sums),
            steps=(np.arange(2 * stride) < cells).astype(sums),
            bits=np.zeros(2 * words_for(rows), np.int64),
            tally=np.zeros((5, rows + 1), np.int32),
            window=np.zeros(9, np.int64),
            tied=np.zeros(2, bool),
        )


@helper
def _rank(starts: Pointer, n: int, cells: int, ranks: np.ndarray) -> bool:
    """Fill a variable's ranks, and tell whether any value occurs more than twice."""
    first, end, cell_of = pointer(ranks[_FIRST]), pointer(ranks[_END]), pointer(ranks[_CELL])
    run_bounds(starts, n, first, end)
    for c in range(cells + 1):
        edge = c * n // cells
        ranks[_CELL_START, c] = end[edge - 1] if edge else 0
    for c in range(cells):
        for at in range(ranks[_CELL_START, c], ranks[_CELL_START, c + 1]):
            cell_of[at] = c
    level, longest = -1, 0
    for at in range(n):
        level += has_bit(starts, at)
        ranks[_LEVEL, at] = level
        longest = max(longest, at - first[at])
    return longest > 1


@helper
def _tied_scale(
    axes: tuple[Pointer, Pointer, Pointer, int],
    low: int,
    high: int,
    begin: int,
    stop: int,
    window: Pointer,
    tally: np.ndarray,
) -> float:
    """The denominator of tau_KL for positions [begin, stop) whose partners lie in [low, high).

    A scan mostly lengthens its window, so the tallies of the last call are kept and added to.
    """
    partner, p_level, q_level, q_levels = axes
    count, lowest, highest = pointer(tally[0]), pointer(tally[1]), pointer(tally[2])
    if begin != window[_BEGIN] or stop < window[_STOP]:
        for level in range(q_levels):
            count[level] = 0
        for at in range(_RUN_SIZE + 1):
            window[at] = 0
        window[_BEGIN] = window[_STOP] = begin
        window[_RUN] = -1
    for at in range(window[_STOP], stop):
        if low <= partner[at] < high:
            level = q_level[partner[at]]
            run = window[_RUN_SIZE] if p_level[at] == window[_RUN] else 0
            window[_P_LEVELS] += run == 0
            window[_P_TIES] += run
            window[_RUN], window[_RUN_SIZE] = p_level[at], run + 1
            if count[level] == 0:
                window[_Q_LEVELS] += 1
                lowest[level] = p_level[at]
            highest[level] = p_level[at]
            window[_Q_TIES] += count[level]
            count[level] += 1
            window[_SIZE] += 1
    window[_STOP] = stop

    m, p_ties, q_ties = window[_SIZE], window[_P_TIES], window[_Q_TIES]
    pairs, few = pairs_of(m), pairs_of(m // 50)
    if 2 * min(window[_P_LEVELS], window[_Q_LEVELS]) >= m:
        return pairs
    if p_ties <= few and q_ties > 0:
        shares = _shares_along_q(axes, low, high, begin, stop, tally)
        return pairs - max(p_ties, q_ties) + overlap_pairs(m, window[_Q_LEVELS], shares)
    if q_ties <= few and p_ties > 0:
        shares = _shares_along_p(axes, low, high, begin, stop)
        return pairs - max(p_ties, q_ties) + overlap_pairs(m, window[_P_LEVELS], shares)
    return math.sqrt(float(pairs - p_ties) * float(pairs - q_ties))


@inlined
def _shares_along_q(
    axes: tuple[Pointer, Pointer, Pointer, int],
    low: int,
    high: int,
    begin: int,
    stop: int,
    tally: np.ndarray,
) -> float:
    partner, p_level, q_level, q_levels = axes
    count, lowest, highest = pointer(tally[0]), pointer(tally[1]), pointer(tally[2])
    previous, inside = pointer(tally[3]), pointer(tally[4])
    last = -1
    for level in range(q_levels):
        previous[level], inside[level] = last, 0
        last = level if count[level] else last
    for at in range(begin, stop):
        if low <= partner[at] < high:
            level = q_level[partner[at]]
            below = previous[level]
            inside[level] += below >= 0 and lowest[below] <= p_level[at] <= highest[below]
    shares = 0.0
    for level in range(q_levels):
        if inside[level]:
            shares += inside[level] / count[level]
    return shares


@inlined
def _shares_along_p(
    axes: tuple[Pointer, Pointer, Pointer, int], low: int, high: int, begin: int, stop: int
) -> float:
    partner, p_level, q_level, q_levels = axes
    shares, last_low, last_high, at = 0.0, q_levels, -1, begin
    while at < stop:
        level, lowest, highest, inside, size = p_level[at], q_levels, -1, 0, 0
        while at < stop and p_level[at] == level:
            if low <= partner[at] < high:
                value = q_level[partner[at]]
                lowest, highest = min(lowest, value), max(highest, value)
                inside += last_low <= value <= last_high
                size += 1
            at += 1
        if size:
            shares += inside / size
            last_low, last_high = lowest, highest
    return shares


@helper
def _band(
    band: int,
    n: int,
    cells: int,
    z: float,
    tied: bool,
    split: int,
    tables: tuple[Pointer, ...],
    ties: tuple[tuple[Pointer, Pointer, Pointer, int], Pointer, np.ndarray],
) -> tuple[float, int, float]:
    """The best scan of a band, its pattern of directions, and the signed tau of the whole band."""
    sums, sizes, cell_start = tables
    axes, window, tally = ties
    stride, levels = cells + LANES, cells
    if sizes[band * stride + cells] < 2:
        band, levels = FULL, 1
    sums, sizes = advance(sums, band * cells * stride), advance(sizes, band * stride)
    low, high = split if band == UPPER else 0, split if band == LOWER else n
    window[_BEGIN] = -1
    best, best_pattern, whole, step = -1.0, 0, 0.0, cells
    while step * levels >= cells:
        a, b, armed = 0, step, False
        weighted = last_tau = signed = 0.0
        weights = last_size = pattern = 0
        while b <= cells:
            m = sizes[b] - sizes[a]
            if m < 2:
                b += step
                continue
            s = abs(sums[(b - 1) * stride + a])
            scale = float(pairs_of(m))
            if tied and s:
                scale = _tied_scale(axes, low, high, cell_start[a], cell_start[b], window, tally)
            t = min(s / scale, 1.0)
            if armed and t < last_tau and t < last_tau - 2 * z * math.sqrt((1 - t * t) / m):
                weighted += last_size * last_tau
                weights += last_size
                pattern = _turned(pattern, signed * _is_clear(signed, last_size, n))
                signed = 0.0
                a, last_tau, armed = b - step, t, False
            else:
                last_tau, last_size, armed = t, m, True
                signed = t if sums[(b - 1) * stride + a] > 0 else -t
                b += step
        value = (weighted + (n - weights) * last_tau) / n
        whole = signed if step == cells else whole
        if value > best + 1e-12:
            best, best_pattern = value, _turned(pattern, signed * _is_clear(signed, last_size, n))
        step >>= 1
    return best, best_pattern, whole


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    cells, z, wants_shape = shared
    ranks, all_sums, small, steps, bits, tally, window, tied = scratch
    sums, sizes = pointer(all_sums), pointer(small[0])
    memory = (sums, sizes, pointer(small[1]), pointer(small[2]), pointer(steps), pointer(bits))
    n = pair.n
    if pair.new_x:
        tied[0] = _rank(pair.x.starts, n, cells, ranks[0])
    if pair.new_y:
        tied[1] = _rank(pair.y.starts, n, cells, ranks[1])
    best, whole, pattern, best_pattern = 0.0, 0.0, 0, 0
    varies = min(count_runs(pair.x.starts, n), count_runs(pair.y.starts, n)) > 1
    for orientation in range(2 * varies):
        p, q = (pair.y, pair.x) if orientation else (pair.x, pair.y)
        own, other = ranks[orientation], ranks[1 - orientation]
        cell_start, q_end = pointer(own[_CELL_START]), pointer(other[_END])
        scanned = (pointer(own[_FIRST]), pointer(own[_CELL]), cell_start)
        fill_tables(scanned, (q.partner, q_end), n, cells, cells + LANES, memory)
        q_levels = other[_LEVEL, n - 1] + 1
        axes = (p.partner, pointer(own[_LEVEL]), pointer(other[_LEVEL]), q_levels)
        tables, ties = (sums, sizes, cell_start), (axes, pointer(window), tally)
        split, lower, upper, full = np.int64(q_end[(n >> 1) - 1]), 0.0, 0.0, 0.0
        for band in range(3):
            lower, upper = upper, full
            full, pattern, whole = _band(band, n, cells, z, tied[0] or tied[1], split, tables, ties)
        if full > best + 1e-12:
            best, best_pattern = full, pattern
        halves = (lower + upper) / 2 if lower and upper else 0.0
        if halves > best + 1e-12:
            best, best_pattern = halves, 0
    if abs(whole) >= cim.NEARLY_MONOTONE * best or abs(best_pattern) < 2:
        mostly = abs(whole) >= cim.MOSTLY_MONOTONE * best
        best_pattern = _turned(0, whole * _is_clear(whole, n, n) * mostly)
    call.out[0, index] = _shape_of(best_pattern) if wants_shape else best


_score_batch = over_pairs(_score_pair)
