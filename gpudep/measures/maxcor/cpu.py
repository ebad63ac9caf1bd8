"""The maximal correlation on the CPU, from the bases and the products of the smooth test."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.driver import over_pairs, over_tables
from gpudep.backends.cpu.jit import Compiled, inlined
from gpudep.backends.cpu.sample import Call, Sample
from gpudep.backends.cpu.simd import pointer
from gpudep.backends.cpu.sparse import Cells, Place
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.maxcor import reflections
from gpudep.measures.maxcor.cpu_blocks import best_correlation, reflect
from gpudep.measures.smooth import MOST_TERMS, cpu_sparse
from gpudep.measures.smooth import cpu as smooth
from gpudep.measures.smooth.cpu import Scratch, kept_basis
from gpudep.measures.smooth.cpu_mixture import block_tables, products


class Shared(NamedTuple):
    terms: int
    sizes: np.ndarray
    reflections: np.ndarray


class Kernel(smooth.Kernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:  # type: ignore[override]
        return Shared(self.measures[0].terms, block_tables()[0], reflections())


class SparseKernel(cpu_sparse.SparseKernel):
    def compiled(self) -> Compiled:
        return _score_cells

    def shared(self) -> tuple[cpu_sparse.Shared, Shared]:  # type: ignore[override]
        return super().shared(), Shared(self.measures[0].terms, block_tables()[0], reflections())


@inlined
def _strength(z: Pointer, n: int, x_terms: int, y_terms: int, shared: Shared) -> float:
    reflect(z, pointer(shared.reflections[x_terms]), x_terms, MOST_TERMS, 1)
    reflect(z, pointer(shared.reflections[y_terms]), y_terms, 1, MOST_TERMS)
    most = int(math.sqrt(n - 1))
    return best_correlation(z, n - 1.0, min(x_terms, most), min(y_terms, most), shared.sizes)


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    n, z = pair.n, pointer(scratch.products)
    x, x_terms = kept_basis(pair.x, 0, n, shared.terms, scratch)
    y, y_terms = kept_basis(pair.y, 1, n, shared.terms, scratch)
    call.out[0, index] = 0.0
    if not (x_terms and y_terms):
        return

    products(x, x_terms, y, y_terms, pair.x.partner, n, z)
    call.out[0, index] = _strength(z, n, x_terms, y_terms, shared)


_score_batch = over_pairs(_score_pair)


def _score_table(
    call: Call,
    index: int,
    place: Place,
    cells: Cells,
    shared: tuple[cpu_sparse.Shared, Shared],
    scratch: cpu_sparse.Scratch,
) -> None:
    levels, own = shared
    x_terms, y_terms = levels.terms[place.x], levels.terms[place.y]
    call.out[0, index] = 0.0
    if x_terms and y_terms:
        cpu_sparse.fill_products(call, place, cells, levels, scratch)
        z = pointer(scratch.products)
        call.out[0, index] = _strength(z, call.ranked.rows, x_terms, y_terms, own)


_score_cells = over_tables(_score_table)
