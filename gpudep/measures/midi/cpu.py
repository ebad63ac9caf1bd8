"""MIDI on the CPU. Bins are ranges of positions, so a pair's table is a few popcounts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, kernel
from gpudep.backends.cpu.levels import count_by_levels, list_marks, mark_levels
from gpudep.backends.cpu.sample import (
    Call,
    Ranked,
    Sample,
    count_runs,
    ranked_arrays,
)
from gpudep.backends.cpu.simd import advance, pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.data.variables import words_for

_COARSE = 9
"""A variable's bins are stored as the ends of its coarse bins, and then bits for the fine ones."""


class Shared(NamedTuple):
    powers: np.ndarray
    bins: np.ndarray
    """Of each variable on its own rows."""
    entropy: np.ndarray


class Scratch(NamedTuple):
    fresh: np.ndarray
    """The bins of x and of y, where a pair lacks some of their rows."""
    levels: np.ndarray
    ends: np.ndarray


class Kernel(CpuKernel):
    reusable = False

    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        powers, counts = self.measures[0].powers(self.variables), np.arange(self.variables.rows + 1)
        bins = np.zeros((len(self.variables), _COARSE + words_for(self.variables.rows)), np.int64)
        _bin_all(ranked_arrays(self.variables), powers, bins)
        return Shared(powers=powers, bins=bins, entropy=xlogy(counts, counts))

    def scratch(self) -> Scratch:
        rows, words = self.variables.rows, words_for(self.variables.rows)
        return Scratch(
            fresh=np.zeros((2, _COARSE + words), np.int64),
            levels=np.zeros(_COARSE * words + 4, np.int64),
            ends=np.zeros((_COARSE + 1) * (rows + 2) + words + 4, np.int32),
        )


@helper
def _coarse_count(n: int) -> int:
    k, limit = 3, 10_000
    while n >= limit:
        k, limit = k + 1, 10 * limit
    return k


@helper
def _bin(values: Pointer, n: int, power: float, bins: Pointer) -> None:
    k, marks = _coarse_count(n), advance(bins, _COARSE)
    for word in range((n >> 6) + 1):
        marks[word] = 0
    marks[0] = 1
    marks[n >> 6] |= 1 << (n & 63)
    for level in range(k + 1):
        bins[level] = n if level else 0
    scale = 2.0**-64 if max(abs(values[0]), abs(values[n - 1])) > 1e290 else 1.0
    low, gap = values[0] * scale, 0.0
    span = values[n - 1] * scale - low
    if span == 0:
        return
    for at in range(1, n):
        gap = max(gap, values[at] * scale - values[at - 1] * scale)
    width = power * gap
    last_fine, fine, coarse = math.ceil(span / width) - 1, 0, 0
    for at in range(1, n):
        offset = values[at] * scale - low
        previous, fine = fine, min(int(offset / width), last_fine)
        marks[at >> 6] |= (fine != previous) << (at & 63)
        while coarse + 1 < offset / span * k:
            coarse += 1
            bins[coarse] = at


@kernel
def _bin_all(ranked: Ranked, powers: np.ndarray, bins: np.ndarray) -> None:
    count, values = ranked[0], ranked[4]
    for v in range(len(count)):
        if count[v]:
            _bin(pointer(values[v]), np.int64(count[v]), powers[count[v]], pointer(bins[v]))


@helper
def _directed(
    partner: Pointer,
    n: int,
    own: Pointer,
    other: Pointer,
    f: Pointer,
    levels: Pointer,
    ends: Pointer,
) -> float:
    marks, k = advance(own, _COARSE), _coarse_count(n)
    m = count_runs(marks, n)
    if m < 2 or other[1] == n:
        return 0.0
    stride, counts = m + 1, advance(ends, m + 1)
    list_marks(marks, n, ends)
    mark_levels(partner, n, other, k, levels)
    count_by_levels(levels, n, k, ends, m, advance(counts, (k + 1) * stride), counts, stride)
    h_fine = h_coarse = h_joint = f[n]
    for t in range(m):
        h_fine -= f[ends[t + 1] - ends[t]]
    for level in range(k):
        row = advance(counts, level * stride)
        h_coarse -= f[row[m]]
        for t in range(m):
            h_joint -= f[row[t + 1] - row[t]]
    return min(max((h_fine + h_coarse - h_joint) / min(h_fine, h_coarse), 0.0), 1.0)


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    powers, stored, entropy = shared
    fresh, levels, ends = scratch.fresh, pointer(scratch.levels), pointer(scratch.ends)
    n = pair.n
    x = pointer(stored[pair.x_index]) if pair.x.whole else pointer(fresh[0])
    y = pointer(stored[pair.y_index]) if pair.y.whole else pointer(fresh[1])
    if pair.new_x and not pair.x.whole:
        _bin(pair.x.values, n, powers[n], x)
    if pair.new_y and not pair.y.whole:
        _bin(pair.y.values, n, powers[n], y)
    call.out[0, index] = max(
        _directed(pair.x.partner, n, x, y, pointer(entropy), levels, ends),
        _directed(pair.y.partner, n, y, x, pointer(entropy), levels, ends),
    )


_score_batch = over_pairs(_score_pair)
