"""Kraskov's estimator on the CPU. A point's neighbours are sought outwards along x."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, inlined
from gpudep.backends.cpu.sample import Call, Sample, count_runs, has_bit
from gpudep.backends.cpu.simd import advance, load, maximum, pointer, subtract
from gpudep.backends.cpu.types import Pointer, Vector
from gpudep.backends.cpu.values import standardise
from gpudep.measures.ksg import MOST_NEIGHBOURS, SAME_DISTANCE, digammas

_STEP = 8
"""Points that are looked at together. So many infinities lie before and after each array."""


class Shared(NamedTuple):
    k: int
    digammas: np.ndarray


class Scratch(NamedTuple):
    columns: np.ndarray
    nearest: np.ndarray
    integers: np.ndarray


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        return Shared(k=self.measures[0].k, digammas=digammas(self.variables.rows))

    def scratch(self) -> Scratch:
        rows = self.variables.rows
        return Scratch(
            columns=np.full((4, rows + 2 * _STEP), -np.inf),
            nearest=np.zeros(MOST_NEIGHBOURS + _STEP),
            integers=np.zeros((2, rows + 1), np.int32),
        )


@inlined
def _distances(values: Pointer, first: int, own: float) -> Vector:
    difference = subtract(load(values, first, _STEP), own)
    return maximum(difference, simd.multiply(difference, -1.0))


@inlined
def _offer(x: Pointer, y: Pointer, first: int, at: int, k: int, nearest: Pointer) -> None:
    """Keep the k least distances, in ascending order."""
    distances = maximum(_distances(x, first, x[at]), _distances(y, first, y[at]))
    closer = simd.bits_below(distances, nearest[k - 1])
    if closer:
        simd.store(nearest, MOST_NEIGHBOURS, distances)
    while closer:
        distance, closer = (
            nearest[MOST_NEIGHBOURS + simd.trailing_zeros(closer)],
            closer & (closer - 1),
        )
        for place in range(k):
            nearest[place], distance = min(nearest[place], distance), max(nearest[place], distance)


@helper
def _radius(x: Pointer, y: Pointer, at: int, n: int, k: int, nearest: Pointer) -> float:
    for place in range(k):
        nearest[place] = np.inf
    low, high, going = at, at + 1, True
    while going:
        going = False
        if x[at] - x[low - 1] < nearest[k - 1]:
            low, going = low - _STEP, True
            _offer(x, y, low, at, k, nearest)
            low = max(low, 0)
        if x[high] - x[at] < nearest[k - 1]:
            _offer(x, y, high, at, k, nearest)
            high, going = min(high + _STEP, n), True
    return nearest[k - 1] * (1 - SAME_DISTANCE)


@helper
def _count_within(
    values: Pointer, centres: Pointer, radii: Pointer, n: int, low: Pointer, high: Pointer
) -> None:
    """Leave in high - low how many values lie within each radius. All searches step together."""
    for at in range(n):
        low[at] = high[at] = 0
    size = n
    while size:
        half = max(size >> 1, 1)
        for at in range(n):
            low[at] += half * (centres[at] - values[low[at] + half - 1] > radii[at])
            high[at] += half * (values[high[at] + half - 1] - centres[at] <= radii[at])
        size -= half


@inlined
def _along_x(pair: Sample, y: Pointer, ordered: Pointer, first: Pointer, filled: Pointer) -> None:
    """The y of each point in x's order, and ascending among equal x, so copies stand together."""
    start = 0
    for at in range(pair.n):
        start = at if has_bit(pair.x.starts, at) else start
        first[at], filled[at] = start, at
    for at in range(pair.n):
        start = first[pair.y.partner[at]]
        ordered[filled[start]], filled[start] = y[at], filled[start] + 1


@helper
def _information(pair: Sample, k: int, digamma: Pointer, scratch: Scratch) -> float:
    n, (columns, nearest, integers) = pair.n, scratch
    x, y = advance(pointer(columns[0]), _STEP), advance(pointer(columns[1]), _STEP)
    ordered, radii = advance(pointer(columns[2]), _STEP), pointer(columns[3])
    low, high = pointer(integers[0]), pointer(integers[1])
    standardise(pair.x.values, n, x)
    standardise(pair.y.values, n, y)
    _along_x(pair, y, ordered, low, high)
    for at in range(n, n + _STEP):
        x[at] = np.inf
    total, at = 0.0, 0
    while at < n:
        end = at + 1
        while x[end] == x[at] and ordered[end] == ordered[at]:
            end += 1
        radius = 0.0 if end - at > k else _radius(x, ordered, at, n, k, pointer(nearest))
        total += (end - at) * digamma[max(k, end - at)]
        for copy in range(at, end):
            radii[copy] = radius
        at = end
    for side in range(2):
        _count_within(y if side else x, ordered if side else x, radii, n, low, high)
        for at in range(n):
            total -= digamma[high[at] - low[at]]
    return digamma[n] + total / n


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    n = pair.n
    if n > shared.k:
        varies = min(count_runs(pair.x.starts, n), count_runs(pair.y.starts, n)) > 1
        call.out[0, index] = (
            _information(pair, shared.k, pointer(shared.digammas), scratch) if varies else 0.0
        )


_score_batch = over_pairs(_score_pair)
