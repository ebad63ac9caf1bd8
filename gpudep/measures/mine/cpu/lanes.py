"""Packs short pairs into lanes, and unpacks their statistics. Pairs are grouped by n."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import Call, Sample, Side
from gpudep.backends.cpu.simd import LANES, advance, load, pointer, store
from gpudep.backends.cpu.types import Pointer
from gpudep.measures.mine.cpu import lane_pass
from gpudep.measures.mine.cpu.lane_pass import ROOM
from gpudep.measures.mine.cpu.plan import (
    Shared,
    cuts_at,
    cuts_of,
    lay_out,
    pass_limits,
    table_size,
    tables_for,
)
from gpudep.measures.mine.cpu.statistics import enter, report
from gpudep.measures.mine.grids import Grids


class Scratch(NamedTuple):
    sides: np.ndarray
    waiting: np.ndarray
    """For each n, the pairs in its lanes, and then their number."""
    memory: np.ndarray
    rows_and_cuts: np.ndarray
    entries: np.ndarray
    by_cells: np.ndarray


def scratch(grids: Grids, rows: int) -> Scratch:
    most_bins = grids.largest_budget(rows) // 2
    # A side's partners, its runs' starts, the two halves of those as bits, and its cuts.
    side = 2 * ROOM + LANES * (2 + table_size(most_bins))
    return Scratch(
        sides=np.zeros((rows + 1, 2, side), np.int32),
        waiting=np.zeros((rows + 1, LANES + 1), np.int64),
        memory=np.zeros((most_bins + 7) * ROOM, np.int32),
        rows_and_cuts=np.zeros((2, most_bins + 3), np.int32),
        entries=np.zeros((LANES, grids.most_entries(rows))),
        by_cells=np.zeros(2 * most_bins + 2),
    )


@inlined
def _pack(
    side: Side,
    variable: int,
    n: int,
    budget: int,
    stored: np.ndarray,
    fresh: Pointer,
    lane: Pointer,
) -> None:
    for at in range(n):
        lane[at * LANES] = side.partner[at]
    lane[2 * ROOM], lane[2 * ROOM + LANES] = side.starts[0], side.starts[0] >> 32
    for bins in range(2, budget // 2 + 1):
        cuts = cuts_of(side, variable, n, bins, stored, fresh)
        own = advance(lane, 2 * ROOM + LANES * (2 + cuts_at(bins)))
        q = own[0] = cuts[0]
        for cut in range(1, bins + 1):
            own[(cut + 1) * LANES] = cuts[1 + min(cut, q)]


@helper
def _flush(n: int, shared: Shared, scratch: Scratch, out: np.ndarray) -> None:
    logs, c, squares, wanted = shared.inverse_logs, shared.c, shared.squares, shared.wanted
    sides, waiting, memory, rows_and_cuts, entries, by_cells = scratch
    budget, f, unit = tables_for(shared, n)
    lanes, row_at = waiting[n, LANES], pointer(rows_and_cuts[0])
    steps, gains, work = (
        pointer(memory),
        advance(pointer(memory), ROOM),
        advance(pointer(memory), 2 * ROOM),
    )
    for at in range(0, n, LANES):
        store(steps, at, simd.subtract(load(f, at + 1, LANES), load(f, at, LANES)))
    size = lay_out(budget, row_at)
    for lane in range(lanes):
        for at in range(size):
            entries[lane, at] = 0.0
    for split in range(2):
        u, v = pointer(sides[n, split]), advance(pointer(sides[n, 1 - split]), 2 * ROOM + 2 * LANES)
        for t in range(n):
            flags = simd.mask(load(u, 2 * ROOM + (t >> 5) * LANES, LANES), 1 << (t & 31))
            store(u, ROOM + t * LANES, simd.toggle(simd.equal(flags, 0), -1))
        for bins in range(2, budget // 2 + 1):
            widest, most = pass_limits(budget, bins, split == 0, c, squares)
            if widest < 2:
                continue
            q = advance(v, LANES * cuts_at(bins))
            cuts, most = advance(q, LANES), min(most, n)
            if widest <= 3 and lane_pass.counts_fit(cuts, bins):
                lane_pass.few_bins_pass(u, n, cuts, bins, widest, most, f, steps, work, gains)
            else:
                lane_pass.axis_pass(u, n, cuts, bins, widest, most, f, steps, work, gains)
            for k in range(2, widest + 1):
                for lane in range(lanes):
                    value = gains[k * LANES + lane] * unit * pointer(logs)[min(k, q[lane])]
                    enter(pointer(entries[lane]), row_at, bins, k, split == 0, value)
    for lane in range(lanes):
        report(pointer(entries[lane]), row_at, budget, wanted, by_cells, out, waiting[n, lane])
    waiting[n, LANES] = 0


def _pack_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    budgets, stored = shared.budgets, shared.cuts
    sides, waiting, fresh = scratch.sides, scratch.waiting, pointer(scratch.rows_and_cuts[1])
    n = pair.n
    lane, budget = waiting[n, LANES], np.int64(budgets[n])
    _pack(pair.x, pair.x_index, n, budget, stored, fresh, advance(pointer(sides[n, 0]), lane))
    _pack(pair.y, pair.y_index, n, budget, stored, fresh, advance(pointer(sides[n, 1]), lane))
    waiting[n, lane], waiting[n, LANES] = index, lane + 1
    if lane + 1 == LANES:
        _flush(n, shared, scratch, call.out)


@inlined
def _finish(call: Call, shared: Shared, scratch: Scratch) -> None:
    for n in range(len(scratch.waiting)):
        if scratch.waiting[n, LANES]:
            _flush(n, shared, scratch, call.out)


score_batch = over_pairs(_pack_pair, _finish)
