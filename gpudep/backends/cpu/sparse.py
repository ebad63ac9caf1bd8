"""One pair of sparse variables, read at the cost of their stored values.

All that a measure of two complete variables needs is their contingency table. Its cells outside
both modes are few, and the rest follow from the margins.
"""

from typing import Any, NamedTuple

import numpy as np

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import PADDING, Call, draw_targets, mix64
from gpudep.backends.cpu.simd import advance, pointer
from gpudep.backends.cpu.types import Pointer, Whole
from gpudep.data.pairs import GIVEN, OBSERVED
from gpudep.data.sparse import SparseVariables


class SparseCpuKernel(CpuKernel):
    """Scores batches of `SparseVariables` that have no missing values."""

    def ranked(self) -> SparseVariables:
        return self.variables

    def buffers(self) -> tuple[np.ndarray, ...]:
        stored = int(np.diff(self.variables.first_other).max()) + 3
        return np.zeros((2, self.variables.rows + PADDING), np.int32), np.zeros(
            (5, stored), np.int32
        )


class Levels(NamedTuple):
    """One variable. `edges` and `rows` are pointers."""

    size: int
    mode: int
    edges: Pointer
    rows: Pointer


class Cells(NamedTuple):
    """Pointers. Level l has the cells `first[l]` to `first[l + 1]`, none of them in a mode."""

    first: Pointer
    other: Pointer
    """The other variable's level."""
    points: Pointer


class Place(NamedTuple):
    """Where in a batch the reading stands."""

    segment: int
    x: Whole
    y: int
    by_row: bool


@inlined
def levels_of(variables: SparseVariables, at: int) -> Levels:
    first = variables.first_level[at]
    edges = advance(pointer(variables.edges), first)
    rows = advance(pointer(variables.others), variables.first_other[at])
    return Levels(variables.first_level[at + 1] - first - 1, variables.mode[at], edges, rows)


@inlined
def _stored(side: Levels, level: int) -> tuple[Whole, ...]:
    """A level's first position and its end, and how far those lie ahead of its stored rows."""
    skipped = side.edges[side.mode + 1] - side.edges[side.mode] if level > side.mode else 0
    first = np.int64(side.edges[level])
    return first, first if level == side.mode else np.int64(side.edges[level + 1]), skipped


@helper
def _spread(x: Levels, by_row: bool, factor: int, deck: Pointer) -> None:
    """Write one more than the level, times `factor`, at each of x's stored rows or positions."""
    for level in range(x.size):
        first, end, skipped = _stored(x, level)
        for at in range(first, end):
            deck[x.rows[at - skipped] if by_row else at] = (level + 1) * factor


@inlined
def start(call: Call) -> Place:
    """What to give `next_cells` for a batch's first pair."""
    for at in range(call.ranked.rows):
        call.buffers[0][0, at] = 0
    zero: Any = np.int64(0)
    return Place(zero, zero - 1, zero, call.out.size < 0)


@helper
def next_cells(call: Call, index: int, last: Place) -> tuple[Place, Cells]:
    """The place of pair `index`, and its cells for each level of y. Read the pairs in order."""
    batch, segment, n = call.batch, last.segment, call.ranked.rows
    while index >= batch.offsets[segment + 1]:
        segment += 1
    step, draw = index - batch.offsets[segment], batch.draw[segment]
    observed = draw == OBSERVED
    here = Place(segment, np.int64(batch.x[segment]), batch.y[segment] + step * observed, observed)
    deck, targets, lists = pointer(call.buffers[0][0]), pointer(call.buffers[0][1]), call.buffers[1]
    if here.x != last.x or here.by_row != last.by_row:
        if last.x >= 0:
            _spread(levels_of(call.ranked, last.x), last.by_row, np.int64(0), deck)
        _spread(levels_of(call.ranked, here.x), observed, np.int64(1), deck)
    y = levels_of(call.ranked, here.y)
    # A draw's swaps, made from the last to the first, settle y's highest positions first.
    lowest = n if draw < 0 else np.int64(y.edges[1]) if y.mode == 0 else 0
    for first in range(lowest & -8, n if lowest < n else 0, 8):
        draw_targets(mix64(call.key + draw + step), first, targets)
    for at in range(n - 1, lowest - 1, -1):
        deck[at], deck[targets[at]] = deck[targets[at]], deck[at]
    cells = Cells(pointer(lists[0]), pointer(lists[1]), pointer(lists[2]))
    met, tally, found = pointer(lists[3]), pointer(lists[4]), 0
    for level in range(y.size):
        first, end, skipped = _stored(y, level)
        cells.first[level], hits = found, 0
        if observed:
            for at in range(first - skipped, end - skipped):
                met[hits] = own = deck[y.rows[at]]
                hits += own != 0
        else:
            for at in range(first, end):
                met[hits] = own = deck[
                    at if draw >= 0 else batch.matchings[draw - GIVEN + step, at]
                ]
                hits += own != 0
        for hit in range(hits):
            own = met[hit]
            cells.other[found] = own - 1
            found += tally[own] == 0
            tally[own] += 1
        for cell in range(cells.first[level], found):
            cells.points[cell], tally[cells.other[cell] + 1] = tally[cells.other[cell] + 1], 0
    cells.first[y.size] = found
    for at in range(lowest, n):
        deck[at], deck[targets[at]] = deck[targets[at]], deck[at]
    return here, cells


@helper
def transpose(cells: Cells, y_levels: int, x_levels: int, turned: Cells) -> None:
    """The same cells, for each level of x."""
    for level in range(x_levels + 2):
        turned.first[level] = 0
    for cell in range(cells.first[y_levels]):
        turned.first[cells.other[cell] + 2] += 1
    for level in range(x_levels):
        turned.first[level + 2] += turned.first[level + 1]
    for level in range(y_levels):
        for cell in range(cells.first[level], cells.first[level + 1]):
            at = turned.first[cells.other[cell] + 1]
            turned.other[at], turned.points[at] = level, cells.points[cell]
            turned.first[cells.other[cell] + 1] += 1
