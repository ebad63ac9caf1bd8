"""The smooth test of two sparse variables, from their contingency table.

Each level has a row of terms, which is stored once, less the row of the variable's mode. So only
the cells outside both modes add to the products.
"""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.driver import over_tables
from gpudep.backends.cpu.jit import Compiled, helper, inlined, kernel
from gpudep.backends.cpu.sample import Call
from gpudep.backends.cpu.simd import add, load, multiply, pointer, store
from gpudep.backends.cpu.sparse import Cells, Levels, Place, SparseCpuKernel, levels_of
from gpudep.backends.cpu.types import Pointer
from gpudep.data.sparse import SparseVariables
from gpudep.measures.smooth import GUARD_PARTS, MOST_TERMS
from gpudep.measures.smooth.cpu_basis import WORK_ROWS, fill_terms
from gpudep.measures.smooth.cpu_mixture import (
    DIRECTION,
    ROOM,
    block_tables,
    find_direction,
    guard_factor,
    lowered_score,
    mixture,
    turned,
)

_T = MOST_TERMS


class Shared(NamedTuple):
    rows: np.ndarray
    """Of terms, for each level of each variable. That of a mode is stored as it is."""
    terms: np.ndarray
    blocks: tuple[np.ndarray, ...]


class Scratch(NamedTuple):
    sums: np.ndarray
    products: np.ndarray
    left: np.ndarray
    """Of each level of x, the rows that lie in y's mode."""
    direction: np.ndarray


class SparseKernel(SparseCpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> Shared:
        variables = self.variables
        shared = Shared(
            np.zeros((len(variables.edges), _T)), np.zeros(len(variables.mode), int), block_tables()
        )
        work = np.zeros((WORK_ROWS, variables.distinct.max() + 8))
        _store_levels(variables, self.measures[0].terms, work, shared.rows, shared.terms)
        return shared

    def scratch(self) -> Scratch:
        left = np.zeros(self.variables.distinct.max())
        return Scratch(np.zeros((_T, _T)), np.zeros(ROOM, np.float32), left, np.zeros(_T * _T))


@kernel
def _store_levels(
    variables: SparseVariables, tried: int, work: np.ndarray, rows: np.ndarray, terms: np.ndarray
) -> None:
    for variable in range(len(terms)):
        side, first = levels_of(variables, variable), variables.first_level[variable]
        for level in range(side.size):
            work[-1, level] = side.edges[level + 1] - side.edges[level]
        terms[variable] = fill_terms(side.size, variables.rows, tried, work)
        for level in range(side.size):
            for j in range(terms[variable]):
                rows[first + level, j] = work[j, level] - work[j, side.mode] * (level != side.mode)


@inlined
def _mode_row(shared: Shared, variables: SparseVariables, variable: int) -> Pointer:
    return pointer(shared.rows[variables.first_level[variable] + variables.mode[variable]])


@helper
def fill_products(call: Call, place: Place, cells: Cells, shared: Shared, scratch: Scratch) -> None:
    variables, sums = call.ranked, pointer(scratch.sums)
    x = pointer(shared.rows[variables.first_level[place.x]])
    y = pointer(shared.rows[variables.first_level[place.y]])
    x_terms = shared.terms[place.x]

    # Each term adds up to 0, which settles what the modes' rows and columns give.
    x_mode, y_mode = _mode_row(shared, variables, place.x), _mode_row(shared, variables, place.y)
    for j in range(_T):
        store(sums, j * _T, multiply(load(y_mode, 0, _T), -variables.rows * x_mode[j]))
    for level in range(levels_of(variables, place.y).size):
        column = simd.fill(load(x, 0, _T), 0.0)
        for cell in range(cells.first[level], cells.first[level + 1]):
            column = add(column, multiply(load(x, cells.other[cell] * _T, _T), cells.points[cell]))
        store(pointer(scratch.direction), 0, column)
        for j in range(x_terms):
            more = multiply(load(y, level * _T, _T), scratch.direction[j])
            store(sums, j * _T, add(load(sums, j * _T, _T), more))
    for at in range(_T * _T):
        scratch.products[at] = sums[at]


@inlined
def _row_of(rows: Pointer, side: Levels, level: int, out: Pointer) -> Pointer:
    mode = load(rows, side.mode * _T, _T)
    store(out, 0, mode if level == side.mode else add(load(rows, level * _T, _T), mode))
    return out


@inlined
def _size(side: Levels, level: int) -> float:
    return 1.0 * (side.edges[level + 1] - side.edges[level])


@helper
def _variance_along(
    call: Call, place: Place, cells: Cells, shared: Shared, scratch: Scratch
) -> float:
    """The mean square of the rows' contributions to the direction, cell by cell."""
    variables, left, direction = call.ranked, scratch.left, pointer(scratch.direction)
    x, y = levels_of(variables, place.x), levels_of(variables, place.y)
    x_rows = pointer(shared.rows[variables.first_level[place.x]])
    y_rows = pointer(shared.rows[variables.first_level[place.y]])
    u, v, terms = pointer(scratch.sums[0]), pointer(scratch.sums[1]), shared.terms[place.x]
    for at in range(_T * _T):
        direction[at] = scratch.products[DIRECTION + at]
    for level in range(x.size):
        left[level] = _size(x, level)

    total = 0.0
    for turn in range(y.size):
        # The mode of y comes last, and takes what is left of each level of x.
        level = (y.mode + 1 + turn) % y.size
        of_y, in_mode = load(_row_of(y_rows, y, level, v), 0, _T), _size(y, level)
        first, stop = np.int64(cells.first[level]), np.int64(cells.first[level + 1])
        for entry in range(x.size if level == y.mode else stop - first + 1):
            own, points = np.int64(entry), left[min(entry, x.size - 1)]
            if level != y.mode:
                stored = first + entry < stop
                own = np.int64(cells.other[first + entry]) if stored else x.mode
                points = 1.0 * cells.points[first + entry] if stored else in_mode
                in_mode -= points
                left[own] -= points
            of_x = turned(_row_of(x_rows, x, own, u), terms, direction)
            total += points * simd.total(multiply(of_x, of_y)) ** 2
    return variables.rows * total


@inlined
def _kurtosis(variables: SparseVariables, variable: int, shared: Shared, room: Pointer) -> float:
    side, total = levels_of(variables, variable), 0.0
    rows = pointer(shared.rows[variables.first_level[variable]])
    for level in range(side.size):
        total += _size(side, level) * _row_of(rows, side, level, room)[0] ** 4
    return variables.rows * total


def _score_table(
    call: Call, index: int, place: Place, cells: Cells, shared: Shared, scratch: Scratch
) -> None:
    x_terms, y_terms = shared.terms[place.x], shared.terms[place.y]
    for part in range(len(call.out)):
        call.out[part, index] = 0.0
    if not (x_terms and y_terms):
        return

    fill_products(call, place, cells, shared, scratch)
    z, n, tables = pointer(scratch.products), call.ranked.rows, shared.blocks
    if len(call.out) != GUARD_PARTS:
        call.out[0, index] = mixture(z, n - 1.0, x_terms, y_terms, tables)
        return

    mean = find_direction(z, n - 1.0, x_terms, y_terms, tables)
    factor = guard_factor(_variance_along(call, place, cells, shared, scratch) - 2 * mean * mean)
    call.out[0, index] = lowered_score(z, (n - 1.0) * factor, x_terms, y_terms, tables)
    call.out[1, index], call.out[2, index] = x_terms, y_terms
    room = pointer(scratch.sums)
    of_x = _kurtosis(call.ranked, place.x, shared, room)
    call.out[3, index] = n / (of_x * _kurtosis(call.ranked, place.y, shared, room))


_score_batch = over_tables(_score_table)
