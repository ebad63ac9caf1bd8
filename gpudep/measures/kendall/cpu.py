"""Tau-b and tau_KL on the CPU, in O(n log n)."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, inlined
from gpudep.backends.cpu.sample import (
    Call,
    Sample,
    Side,
    count_runs,
    low_bits,
    next_bit,
    run_bounds,
)
from gpudep.backends.cpu.simd import leading_zeros, pointer, popcount
from gpudep.backends.cpu.types import Pointer
from gpudep.data.variables import words_for


class Scratch(NamedTuple):
    runs: np.ndarray
    seen: np.ndarray
    ties: np.ndarray
    """The tied pairs of rows in x, and in y."""


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> np.ndarray:
        return np.array([measure.hybrid for measure in self.measures])

    def scratch(self) -> Scratch:
        rows = self.variables.rows
        return Scratch(
            runs=np.zeros((4, rows + 1), np.int32),
            seen=np.zeros((2, 4 * words_for(rows)), np.int64),
            ties=np.zeros(2, np.int64),
        )


@inlined
def pairs_of(count: int) -> int:
    return count * (count - 1) >> 1


@inlined
def overlap_pairs(m: int, levels: int, shares: float) -> int:
    """tau_KL's correction, from the summed shares of each level inside the range of the last."""
    return (levels - 1) * pairs_of(math.floor(m / levels * (shares / (levels - 1)) + 1e-9))


@inlined
def _seen_below(bits: Pointer, tree: Pointer, depth: int, position: int) -> int:
    """`tree` is a binary heap over the words of `bits`, and counts the points under each node."""
    node = (1 << depth) + (position >> 6)
    count = popcount(bits[position >> 6] & low_bits(position))
    for _ in range(depth):
        count += tree[node ^ 1] & -(node & 1)
        node >>= 1
    return count


@helper
def _concordance(
    x: Side, n: int, tied: bool, first: Pointer, end: Pointer, bits: Pointer, tree: Pointer
) -> int:
    depth = 64 - leading_zeros(n >> 6)
    for at in range(2 << depth):
        bits[at] = tree[at] = 0
    balance = start = 0
    while start < n:
        stop = next_bit(x.starts, start + 1)
        for at in range(start, stop):
            other = x.partner[at]
            smaller = _seen_below(bits, tree, depth, first[other] if tied else other)
            not_larger = _seen_below(bits, tree, depth, end[other]) if tied else smaller
            balance += smaller + not_larger - start
        for at in range(start, stop):
            other = np.int64(x.partner[at])
            bits[other >> 6] |= 1 << (other & 63)
            node = (1 << depth) + (other >> 6)
            for _ in range(depth):
                tree[node] += 1
                node >>= 1
        start = stop
    return balance


@helper
def _tied_pairs(starts: Pointer, n: int, first: Pointer, end: Pointer) -> int:
    if count_runs(starts, n) == n:
        return 0
    run_bounds(starts, n, first, end)
    ties = 0
    for at in range(n):
        ties += at - first[at]
    return ties


@helper
def _overlap(discrete: Side, n: int, tied: bool, first: Pointer) -> int:
    """`first` gives the other variable's ranks, where that is `tied`."""
    shares, levels, start, last_low, last_high = 0.0, 0, 0, n, -1
    while start < n:
        stop = next_bit(discrete.starts, start + 1)
        low, high, inside = n, -1, 0
        for at in range(start, stop):
            rank = first[discrete.partner[at]] if tied else discrete.partner[at]
            low, high = min(low, rank), max(high, rank)
            inside += (rank >= last_low) & (rank <= last_high)
        shares += inside / (stop - start)
        levels, start, last_low, last_high = levels + 1, stop, low, high
    return overlap_pairs(n, levels, shares)


def _score_pair(call: Call, index: int, pair: Sample, hybrid: np.ndarray, scratch: Scratch) -> None:
    runs, seen, ties = scratch
    x_first, y_first, y_end = pointer(runs[0]), pointer(runs[2]), pointer(runs[3])
    n = pair.n
    if pair.new_x:
        ties[0] = _tied_pairs(pair.x.starts, n, x_first, pointer(runs[1]))
    if pair.new_y:
        ties[1] = _tied_pairs(pair.y.starts, n, y_first, y_end)
    x_ties, y_ties = ties[0], ties[1]
    s = _concordance(pair.x, n, y_ties > 0, y_first, y_end, pointer(seen[0]), pointer(seen[1]))
    pairs, few = pairs_of(n), pairs_of(n // 50)
    for column in range(len(hybrid)):
        if s == 0:
            scale = 1.0
        elif hybrid[column] and x_ties <= few and y_ties > 0:
            scale = pairs - max(x_ties, y_ties) + _overlap(pair.y, n, x_ties > 0, x_first)
        elif hybrid[column] and y_ties <= few and x_ties > 0:
            scale = pairs - max(x_ties, y_ties) + _overlap(pair.x, n, y_ties > 0, y_first)
        else:
            scale = math.sqrt(float(pairs - x_ties) * float(pairs - y_ties))
        call.out[column, index] = max(-1.0, min(s / scale, 1.0))


_score_batch = over_pairs(_score_pair)
