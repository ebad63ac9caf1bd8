"""The smooth test on the CPU: a small matrix product for each pair, and the mixture.

A basis in the order of positions depends only on the lengths of the runs. So all variables without
ties share one, which stays in cache, and the product runs near the processor's peak. BLAS would be
no quicker, and would round differently for each shape of batch.
"""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, inlined
from gpudep.backends.cpu.sample import Call, Sample, Side, mix64
from gpudep.backends.cpu.simd import advance, load, multiply, pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.smooth import GUARD_PARTS, MOST_TERMS
from gpudep.measures.smooth.cpu_basis import WORK_ROWS, fill_basis
from gpudep.measures.smooth.cpu_mixture import (
    DIRECTION,
    ROOM,
    block_tables,
    find_direction,
    guard_factor,
    kurtosis,
    lowered_score,
    mixture,
    products,
    turned,
)
from gpudep.measures.smooth.cpu_sparse import SparseKernel

__all__ = ["Kernel", "SparseKernel"]

_T = MOST_TERMS
_KEPT_BYTES, _MOST_KEPT = 32 << 20, 2048


class Shared(NamedTuple):
    terms: int
    blocks: tuple[np.ndarray, ...]


class Scratch(NamedTuple):
    bases: np.ndarray
    """Those that are kept, for x and for y."""
    held: np.ndarray
    """The hash of the runs and the number of terms of each."""
    work: np.ndarray
    products: np.ndarray


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        return Shared(terms=self.measures[0].terms, blocks=block_tables())

    def scratch(self) -> Scratch:
        rows = self.variables.rows
        slots = 1 if self.alone else min(max(_KEPT_BYTES // (8 * _T * rows), 1), _MOST_KEPT)
        return Scratch(
            bases=np.zeros((2, slots, rows, _T), np.float32),
            held=np.zeros((2, slots, 2), np.int64),
            work=np.zeros((WORK_ROWS, rows + 8)),
            products=np.zeros(ROOM, np.float32),
        )


@inlined
def kept_basis(side: Side, which: int, n: int, terms: int, scratch: Scratch) -> tuple[Pointer, int]:
    """A side's basis and its number of terms. It is kept under a hash of the runs."""
    bases, held, mark = scratch.bases, scratch.held, mix64(n)
    for word in range((n >> 6) + 1):
        mark = mix64(mark + side.starts[word])
    slot = simd.shift_right(mark, 32) * held.shape[1] >> 32
    basis = pointer(bases[which, slot])
    if held[which, slot, 0] != mark:
        held[which, slot, 1] = fill_basis(side.starts, n, terms, scratch.work, basis)
        held[which, slot, 0] = mark
    return basis, held[which, slot, 1]


@helper
def _variance_along(
    x: Pointer, x_terms: int, y: Pointer, partner: Pointer, n: int, direction: Pointer
) -> float:
    """The mean square of the rows' contributions to the direction."""
    total = 0.0
    for at in range(n):
        own = turned(advance(x, at * _T), x_terms, direction)
        total += np.float64(simd.total(multiply(own, load(y, np.int64(partner[at]) * _T, _T)))) ** 2
    return n * total


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    z = pointer(scratch.products)
    n = pair.n
    x, x_terms = kept_basis(pair.x, 0, n, shared.terms, scratch)
    y, y_terms = kept_basis(pair.y, 1, n, shared.terms, scratch)
    for part in range(len(call.out)):
        call.out[part, index] = 0.0
    if not (x_terms and y_terms):
        return

    products(x, x_terms, y, y_terms, pair.x.partner, n, z)
    freedom, tables = n - 1.0, shared.blocks
    if len(call.out) != GUARD_PARTS:
        call.out[0, index] = mixture(z, freedom, x_terms, y_terms, tables)
        return

    mean = find_direction(z, freedom, x_terms, y_terms, tables)
    square = _variance_along(x, x_terms, y, pair.x.partner, n, advance(z, DIRECTION))
    freedom *= guard_factor(square - 2 * mean * mean)
    call.out[0, index] = lowered_score(z, freedom, x_terms, y_terms, tables)
    call.out[1, index] = x_terms
    call.out[2, index] = y_terms
    call.out[3, index] = n / (kurtosis(x, n) * kurtosis(y, n))


_score_batch = over_pairs(_score_pair)
