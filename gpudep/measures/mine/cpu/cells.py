"""The characteristic matrix of a sparse pair, from the cells of its contingency table."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.driver import over_tables
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import Call
from gpudep.backends.cpu.simd import LANES, advance, pointer
from gpudep.backends.cpu.sparse import Cells, Levels, Place, levels_of, transpose
from gpudep.backends.cpu.types import Pointer
from gpudep.data.sparse import SparseVariables
from gpudep.measures.mine.cpu import splits
from gpudep.measures.mine.cpu.plan import Shared, lay_out, pass_limits, tables_for
from gpudep.measures.mine.cpu.statistics import enter, report
from gpudep.measures.mine.grids import Grids


class Scratch(NamedTuple):
    one_pass: tuple[np.ndarray, ...]
    lists: np.ndarray
    small: np.ndarray
    entries: np.ndarray
    by_cells: np.ndarray


def scratch(grids: Grids, variables: SparseVariables) -> Scratch:
    most_bins = grids.largest_budget(variables.rows) // 2
    return Scratch(
        one_pass=splits.scratch(grids, variables.rows, 0),
        lists=np.zeros((6, int(np.diff(variables.first_other).max()) + 4), np.int32),
        small=np.zeros((4, most_bins + 3), np.int32),
        entries=np.zeros(grids.most_entries(variables.rows)),
        by_cells=np.zeros(2 * most_bins + 2),
    )


@helper
def _equipartition(edges: Pointer, groups: int, bins: int, firsts: Pointer) -> int:
    """As `pieces.equipartition`, with marks in a list. `firsts` gets each bin's first group."""
    n, at, q = np.int64(edges[groups]), 0, 0
    firsts[0] = 0
    for left in range(bins, 1, -1):
        begin = np.int64(edges[at])
        target = begin + (n - begin) // left
        while edges[at + 1] <= target:
            at += 1
        twice = 2 * begin + (2 * (n - begin) + left - 1) // left
        at += not (edges[at] + edges[at + 1] >= twice and edges[at] > begin)
        if at == groups:
            break
        q += 1
        firsts[q] = at
    firsts[q + 1] = groups
    return q + 1


@inlined
def _label(
    u: Levels, cells: Cells, v: Levels, firsts: Pointer, q: int, labels: Pointer, in_mode: Pointer
) -> None:
    """Each level of v gets its bin, and `in_mode` each bin's points in the mode of u."""
    for label in range(q):
        in_mode[label] = v.edges[firsts[label + 1]] - v.edges[firsts[label]]
        for level in range(firsts[label], firsts[label + 1]):
            labels[level] = label
    stored = u.edges[u.size] - u.edges[u.mode + 1] + u.edges[u.mode]
    for cell in range(cells.first[u.size]):
        in_mode[labels[cells.other[cell]]] -= cells.points[cell]
        stored -= cells.points[cell]
    in_mode[labels[v.mode]] -= stored


@inlined
def _clumps(
    u: Levels,
    cells: Cells,
    usual: int,
    labels: Pointer,
    in_mode: Pointer,
    q: int,
    lists: np.ndarray,
) -> int:
    """List each clump's first level and first position. `usual` is the bin of v's mode."""
    first_levels, edges = pointer(lists[4]), pointer(lists[5])
    clumps, before = 0, -1
    for level in range(u.size):
        rest, lowest, highest = np.int64(u.edges[level + 1] - u.edges[level]), q, -1
        for cell in range(cells.first[level], cells.first[level + 1]):
            label = int(labels[cells.other[cell]])
            rest, lowest, highest = (
                rest - cells.points[cell],
                min(lowest, label),
                max(highest, label),
            )
        if level == u.mode:
            for label in range(q):
                if in_mode[label]:
                    lowest, highest = min(lowest, label), label
        elif rest:
            lowest, highest = min(lowest, usual), max(highest, usual)
        only = lowest if lowest == highest else -1
        first_levels[clumps], edges[clumps] = level, u.edges[level]
        clumps += only < 0 or only != before
        before = only
    first_levels[clumps], edges[clumps] = u.size, u.edges[u.size]
    return clumps


@helper
def _count(
    u: Levels,
    cells: Cells,
    v: Levels,
    q: int,
    most: int,
    lists: np.ndarray,
    small: np.ndarray,
    ends: Pointer,
) -> tuple[int, bool]:
    """Fill the counts, which follow `ends`. Gives the pieces, and whether clumps were merged."""
    labels, first_levels = pointer(lists[3]), pointer(lists[4])
    in_mode, running = pointer(small[2]), pointer(small[3])
    _label(u, cells, v, pointer(small[1]), q, labels, in_mode)
    usual = np.int64(labels[v.mode])
    p = clumps = _clumps(u, cells, usual, labels, in_mode, q, lists)
    if clumps > most:
        p = _equipartition(pointer(lists[5]), clumps, most, ends)
    for t in range(p + 1):
        ends[t] = first_levels[ends[t] if clumps > most else t]
    counts, stride = advance(ends, p + 1), p + LANES + 1
    for label in range(q + 1):
        running[label] = counts[label * stride] = 0
    for t in range(1, p + 1):
        for cell in range(cells.first[ends[t - 1]], cells.first[ends[t]]):
            running[labels[cells.other[cell]]] += cells.points[cell]
        has_mode, total = ends[t - 1] <= u.mode < ends[t], 0
        for label in range(q):
            running[label] += in_mode[label] * has_mode
            counts[label * stride + t] = running[label]
            total += running[label]
        counts[usual * stride + t] += u.edges[ends[t]] - total
        counts[q * stride + t] = u.edges[ends[t]]
    return p, clumps > most


def _score_table(
    call: Call, index: int, place: Place, by_y: Cells, shared: Shared, scratch: Scratch
) -> None:
    (integers, scores, all_gains), lists, small, entries, by_cells = scratch
    n, ends, gains = call.ranked.rows, pointer(integers), pointer(all_gains)
    budget, f, unit = tables_for(shared, n)
    matrix, logs, row_at = pointer(entries), pointer(shared.inverse_logs), pointer(small[0])
    by_x = Cells(pointer(lists[0]), pointer(lists[1]), pointer(lists[2]))
    size = lay_out(budget, row_at)
    x, y = levels_of(call.ranked, place.x), levels_of(call.ranked, place.y)
    transpose(by_y, y.size, x.size, by_x)
    for at in range(size):
        matrix[at] = 0.0
    best = 0.0
    for orientation in range(2):
        splits_x, searched = orientation == 1, 1
        u, cells, v = (x, by_x, y) if splits_x else (y, by_y, x)
        for bins in range(2, budget // 2 + 1):
            if call.watch.stop[0]:
                return
            widest, most = pass_limits(budget, bins, splits_x, shared.c, shared.squares)
            q = _equipartition(v.edges, v.size, bins, pointer(small[1]))
            # Once every level has a bin, more bins give the same grids again.
            if widest < 2 or q < 2 or (q == v.size and widest <= searched):
                continue
            p, merged = _count(u, cells, v, q, most, lists, small, ends)
            if shared.only_largest and q == v.size and not merged:
                searched = widest
            to_beat = best / unit if shared.only_largest else 0.0
            counts, stride = advance(ends, p + 1), p + LANES + 1
            done = splits.fill_gains(
                f, counts, stride, q, p, widest, to_beat, logs, pointer(scores), gains
            )
            for k in range(2, done + 1):
                value = gains[k] * unit * logs[min(k, q)]
                best = max(best, enter(matrix, row_at, bins, k, splits_x, value))
    report(matrix, row_at, budget, shared.wanted, by_cells, call.out, index)


score_batch = over_tables(_score_table)
