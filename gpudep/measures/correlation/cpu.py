"""Correlations on the CPU: matrix products for blocks of variables, and otherwise pair by pair."""

import numpy as np

from gpudep.arrays import near_one
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs, over_tables
from gpudep.backends.cpu.jit import Compiled, inlined, kernel
from gpudep.backends.cpu.product import PANEL, multiply, panels
from gpudep.backends.cpu.sample import (
    Call,
    Ranked,
    Sample,
    ranked_arrays,
)
from gpudep.backends.cpu.simd import advance, pointer
from gpudep.backends.cpu.sparse import Cells, Place, SparseCpuKernel, levels_of
from gpudep.backends.cpu.types import Pointer
from gpudep.backends.cpu.values import mid_ranks, standardise
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables
from gpudep.measures.correlation.products import Products
from gpudep.threads import Watch


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> bool:
        by_rank = self.measures[0].rank_based
        self._products = Products(
            self.variables, by_rank, lambda: standardised(self.variables, by_rank), multiply
        )
        return by_rank

    def scratch(self) -> np.ndarray:
        return np.zeros((2, self.variables.rows))

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        each = super().__call__
        return self._products(batch, least, lambda rest: each(rest, key, least, watch))


class SparseKernel(SparseCpuKernel):
    def compiled(self) -> Compiled:
        return _score_cells

    def shared(self) -> tuple[np.ndarray, np.ndarray]:
        """Each level's distance from the mode, and each variable's mean of that, both in units of
        the variable's length about its mean."""
        variables = self.variables
        levels, means = np.zeros(len(variables.values)), np.zeros(len(variables.mode))
        for at, first in enumerate(variables.first_level[:-1]):
            _, edges, values, mode = variables.member(at)
            if len(edges) > 2:
                own = edges[:-1] / 2 + edges[1:] / 2 if self.measures[0].rank_based else values[:-1]
                own = near_one(own)
                own, sizes = own - own[mode], np.diff(edges)
                mean = (own * sizes).sum() / variables.rows
                length = np.sqrt(((own - mean) ** 2 * sizes).sum())
                levels[first : first + len(own)], means[at] = own / length, mean / length
        return levels, means


def standardised(variables: Variables, by_rank: bool) -> np.ndarray:
    """Panels of the variables, each centred and of unit length, with 0 where missing."""
    matrix = panels(len(variables), variables.rows)
    _standardise_all(ranked_arrays(variables), by_rank, np.empty(variables.rows), matrix)
    return matrix


@inlined
def _standardise_side(
    starts: Pointer, values: Pointer, n: int, by_rank: bool, out: Pointer
) -> None:
    if by_rank:
        mid_ranks(starts, n, out)
    standardise(out if by_rank else values, n, out)


@inlined
def _clipped(r: float) -> float:
    return 1.0 if r > 1 else -1.0 if r < -1 else r


@kernel
def _standardise_all(
    ranked: Ranked, by_rank: bool, ascending: np.ndarray, matrix: np.ndarray
) -> None:
    for v in range(len(ranked.present)):
        n, own = np.int64(ranked.present[v]), advance(pointer(matrix[v // PANEL]), v % PANEL)
        if n:
            starts, values = pointer(ranked.starts[v]), pointer(ranked.values[v])
            _standardise_side(starts, values, n, by_rank, pointer(ascending))
        for at in range(n):
            own[np.int64(ranked.order[v, at]) * PANEL] = ascending[at]


def _score_table(
    call: Call, index: int, place: Place, cells: Cells, shared: tuple[np.ndarray, ...], _: tuple[()]
) -> None:
    (levels, means), variables = shared, call.ranked
    x, y = variables.first_level[place.x], variables.first_level[place.y]
    product = -variables.rows * means[place.x] * means[place.y]
    for level in range(levels_of(variables, place.y).size):
        for cell in range(cells.first[level], cells.first[level + 1]):
            product += cells.points[cell] * levels[x + cells.other[cell]] * levels[y + level]
    call.out[0, index] = _clipped(product)


_score_cells = over_tables(_score_table)


def _score_pair(call: Call, index: int, pair: Sample, by_rank: bool, scratch: np.ndarray) -> None:
    a, b = pointer(scratch[0]), pointer(scratch[1])
    n = pair.n
    if pair.new_x:
        _standardise_side(pair.x.starts, pair.x.values, n, by_rank, a)
    if pair.new_y:
        _standardise_side(pair.y.starts, pair.y.values, n, by_rank, b)
    product = 0.0
    for at in range(n):
        product += a[at] * b[pair.x.partner[at]]
    call.out[0, index] = _clipped(product)


_score_batch = over_pairs(_score_pair)
