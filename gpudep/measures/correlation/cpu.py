"""Correlations on the CPU: a matrix product for blocks of complete variables, else pair by pair.

The product is our own because BLAS rounds differently for each shape of batch, and a result must
not depend on how the work was cut.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpudep.cpu import simd
from gpudep.cpu.base import CpuKernel
from gpudep.cpu.jit import inlined, kernel
from gpudep.cpu.sample import before_first, next_sample, ranked_arrays
from gpudep.cpu.simd import add, load, multiply, pointer
from gpudep.cpu.values import mid_ranks, standardise
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables

_WIDTH = 8


class Kernel(CpuKernel):
    def compiled(self) -> Any:
        return _score_batch

    def shared(self) -> Any:
        return self.measures[0].rank_based

    def scratch(self) -> Any:
        return np.zeros((2, self.variables.rows))

    def __call__(self, batch: Batch, key: int, least: int, stop: np.ndarray) -> np.ndarray:
        pair_by_pair = functools.partial(super().__call__, key=key, least=least, stop=stop)
        return by_product_where_complete(self.variables, batch, least, self._multiply, pair_by_pair)

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        return standardised(self.variables, self.measures[0].rank_based)

    def _multiply(self, batch: Batch, out: np.ndarray) -> None:
        _multiply_blocks(self._matrix, batch.arrays, out)


def by_product_where_complete(
    variables: Variables,
    batch: Batch,
    least: int,
    product: Callable[[Batch, np.ndarray], None],
    pair_by_pair: Callable[[Batch], np.ndarray],
) -> np.ndarray:
    complete = variables.count == variables.rows
    if not batch.regular or variables.rows < least or not complete.any():
        return pair_by_pair(batch)
    out = np.empty((1, len(batch)))
    product(batch, out[0])
    if not complete.all():
        x, y, _ = batch.expand()
        gappy = ~(complete[x] & complete[y])
        out[:, gappy] = pair_by_pair(Batch.of(x[gappy], y[gappy]))
    return out


def standardised(variables: Variables, by_rank: bool) -> np.ndarray:
    """A row of unit length for each complete variable, padded with zeros to whole vectors."""
    rows = variables.rows
    matrix = np.zeros((len(variables), rows + -rows % _WIDTH))
    _standardise_all(ranked_arrays(variables), by_rank, np.empty(rows), matrix)
    return matrix


@inlined
def _standardise_side(starts: Any, values: Any, n: int, by_rank: bool, out: Any) -> None:
    if by_rank:
        mid_ranks(starts, n, out)
    standardise(out if by_rank else values, n, out)


@inlined
def _clipped(r: float) -> float:
    return 1.0 if r > 1 else -1.0 if r < -1 else r


@kernel
def _standardise_all(ranked: Any, by_rank: bool, ascending: Any, matrix: Any) -> None:
    count, order, _, starts, values = ranked
    n = order.shape[1]
    for v in range(len(count)):
        if count[v] == n:
            _standardise_side(
                pointer(starts[v]), pointer(values[v]), n, by_rank, pointer(ascending)
            )
            for at in range(n):
                matrix[v, order[v, at]] = ascending[at]


@kernel
def _multiply_blocks(matrix: Any, batch: Any, out: Any) -> None:
    """Four segments at a time share each load of y."""
    xs, ys, _, offsets = batch
    last = len(xs) - 1
    for first in range(0, len(xs), 4):
        a, b = pointer(matrix[xs[first]]), pointer(matrix[xs[min(first + 1, last)]])
        c, d = pointer(matrix[xs[min(first + 2, last)]]), pointer(matrix[xs[min(first + 3, last)]])
        low, high = len(matrix), 0
        for s in range(first, min(first + 4, len(xs))):
            low, high = min(low, ys[s]), max(high, ys[s] + offsets[s + 1] - offsets[s])
        for y in range(low, high):
            other = pointer(matrix[y])
            with_a = with_b = with_c = with_d = simd.fill(load(other, 0, _WIDTH), 0.0)
            for at in range(0, matrix.shape[1], _WIDTH):
                values = load(other, at, _WIDTH)
                with_a = add(with_a, multiply(load(a, at, _WIDTH), values))
                with_b = add(with_b, multiply(load(b, at, _WIDTH), values))
                with_c = add(with_c, multiply(load(c, at, _WIDTH), values))
                with_d = add(with_d, multiply(load(d, at, _WIDTH), values))
            sums = simd.total(with_a), simd.total(with_b), simd.total(with_c), simd.total(with_d)
            for s in range(first, min(first + 4, len(xs))):
                if 0 <= y - ys[s] < offsets[s + 1] - offsets[s]:
                    out[offsets[s] + y - ys[s]] = _clipped(sums[s - first])


@kernel
def _score_batch(
    ranked: Any,
    batch: Any,
    key: int,
    least: int,
    stop: Any,
    buffers: Any,
    by_rank: bool,
    scratch: Any,
    out: Any,
) -> None:
    a, b = pointer(scratch[0]), pointer(scratch[1])
    pair = before_first(ranked, buffers)
    for index in range(out.shape[1]):
        pair = next_sample(ranked, batch, key, buffers, index, pair)
        n = pair.n
        if stop[0]:
            return
        if n and pair.new_x:
            _standardise_side(pair.x.starts, pair.x.values, n, by_rank, a)
        if n and pair.new_y:
            _standardise_side(pair.y.starts, pair.y.values, n, by_rank, b)
        if n >= least:
            product = 0.0
            for at in range(n):
                product += a[at] * b[pair.x.partner[at]]
            out[0, index] = _clipped(product)
