"""Packs pairs of one cell budget into bundles, and unpacks their statistics."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import Call, Sample, count_runs
from gpudep.backends.cpu.simd import advance, pointer
from gpudep.data.variables import words_for
from gpudep.measures.mine.cpu import bundle_pass
from gpudep.measures.mine.cpu.bundle_pass import PAIRS
from gpudep.measures.mine.cpu.plan import Shared, cuts_of, lay_out, pass_limits
from gpudep.measures.mine.cpu.statistics import enter, report
from gpudep.measures.mine.grids import Grids

_LANES, _BUDGET, _TIED = range(3)


class Scratch(NamedTuple):
    sets: np.ndarray
    """For each side, its runs' starts, and then the points below each cut of each pass."""
    bins_made: np.ndarray
    sizes: np.ndarray
    waiting: np.ndarray
    memory: np.ndarray
    rows_and_cuts: np.ndarray
    entries: np.ndarray
    by_cells: np.ndarray
    bundle: np.ndarray
    """Its filled lanes, its budget of grid cells, and whether any of its pairs has ties."""


def scratch(grids: Grids, rows: int) -> Scratch:
    most_bins, words = grids.largest_budget(rows) // 2, 2 * words_for(rows)
    tables = words * (4 + 2 * most_bins) + grids.most_counts(rows) + grids.most_layers(rows)
    return Scratch(
        sets=np.zeros((2, 1 + most_bins * (most_bins - 1) // 2, words * PAIRS), np.int32),
        bins_made=np.zeros((2, most_bins + 1, PAIRS), np.int32),
        sizes=np.zeros((2, PAIRS), np.int32),
        waiting=np.zeros(PAIRS, np.int64),
        memory=np.zeros((most_bins + 1 + tables) * PAIRS, np.int32),
        rows_and_cuts=np.zeros((2, most_bins + 3), np.int32),
        entries=np.zeros((PAIRS, grids.most_entries(rows))),
        by_cells=np.zeros(2 * most_bins + 2),
        bundle=np.zeros(3, np.int64),
    )


@inlined
def _pack(
    pair: Sample, split: int, lane: int, budget: int, shared: Shared, scratch: Scratch
) -> None:
    squares, stored = shared.squares, shared.cuts
    sets, bins_made, fresh = scratch.sets, scratch.bins_made, pointer(scratch.rows_and_cuts[1])
    u, v = (pair.x, pair.y) if split == 0 else (pair.y, pair.x)
    v_index, room = pair.y_index if split == 0 else pair.x_index, sets.shape[2]
    own, words = advance(pointer(sets[split]), lane), (pair.n >> 5) + 1
    for word in range(simd.divide(room, PAIRS)):
        own[word * PAIRS] = u.starts[word >> 1] >> ((word & 1) << 5) if word < words else 0
    for bins in range(2, budget // 2 + 1):
        # Only the pass of two bins can be left out, so the others need no division.
        if bins == 2 and pass_limits(budget, 2, split == 0, 1.0, squares)[0] < 2:
            own = advance(own, room)
            continue
        cuts = cuts_of(v, v_index, pair.n, bins, stored, fresh)
        q = pointer(bins_made[split])[bins * PAIRS + lane] = cuts[0]
        for cut in range(1, bins):
            own, edge = advance(own, room), cuts[1 + min(cut, q)]
            for word in range(words):
                own[word * PAIRS] = simd.bits_below(simd.load(u.partner, word << 5, 32), edge)


@inlined
def _repeat_first_lane(vectors: np.ndarray, lane: int) -> None:
    for at in range(0, vectors.size, PAIRS):
        pointer(vectors)[at + lane] = pointer(vectors)[at]


@helper
def _flush(
    lanes: int, budget: int, tied: bool, shared: Shared, scratch: Scratch, out: np.ndarray
) -> None:
    bits, logs, wanted = shared.bits, shared.inverse_logs, shared.wanted
    c, squares, (doubles, _, width) = shared.c, shared.squares, shared.doubles
    sets, bins_made, sizes, waiting, memory, rows_and_cuts, entries, by_cells, _ = scratch
    row_at, gains, room = pointer(rows_and_cuts[0]), pointer(memory), sets.shape[2]
    work = advance(gains, bins_made.shape[1] * PAIRS)
    f = (pointer(doubles), advance(pointer(doubles), len(doubles) >> 1), width)
    for at in range(entries.size):
        pointer(entries)[at] = 0.0
    lay_out(budget, row_at)
    # What an earlier pair left in a spare lane may not be a pair of this budget.
    for lane in range(lanes, PAIRS):
        _repeat_first_lane(sets, lane)
        _repeat_first_lane(sizes, lane)
    for split in range(2):
        starts = pointer(sets[split])
        for bins in range(2, budget // 2 + 1):
            widest, most = pass_limits(budget, bins, split == 0, c, squares)
            if widest < 2:
                continue
            levels = advance(starts, (1 + (bins - 1) * (bins - 2) // 2) * room)
            bundle_pass.axis_pass(
                levels, starts, room, pointer(sizes), tied, bins, widest, most, f, work, gains
            )
            for lane in range(lanes):
                n, q = np.int64(pointer(sizes)[lane]), pointer(bins_made[split, bins])[lane]
                unit, matrix = 1.0 / (n << pointer(bits)[n]), pointer(entries[lane])
                for k in range(2, widest + 1):
                    value = gains[k * PAIRS + lane] * unit * pointer(logs)[min(k, q)]
                    enter(matrix, row_at, bins, k, split == 0, value)
    for lane in range(lanes):
        report(pointer(entries[lane]), row_at, budget, wanted, by_cells, out, waiting[lane])


def _pack_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    n, bundle, sizes = pair.n, scratch.bundle, pointer(scratch.sizes)
    budget = np.int64(shared.budgets[n])
    if bundle[_LANES] == PAIRS or bundle[_BUDGET] != budget:
        _finish(call, shared, scratch)

    lane = bundle[_LANES]
    sizes[lane] = n
    sizes[PAIRS + lane] = shared.doubles[1][shared.bits[n]]
    scratch.waiting[lane] = index
    for split in range(2):
        _pack(pair, split, lane, budget, shared, scratch)

    bundle[_LANES] = lane + 1
    bundle[_BUDGET] = budget
    bundle[_TIED] |= count_runs(pair.x.starts, n) + count_runs(pair.y.starts, n) < 2 * n


@inlined
def _finish(call: Call, shared: Shared, scratch: Scratch) -> None:
    bundle = scratch.bundle
    if bundle[_LANES]:
        _flush(bundle[_LANES], bundle[_BUDGET], bundle[_TIED] != 0, shared, scratch, call.out)
    bundle[_LANES] = bundle[_TIED] = 0


score_batch = over_pairs(_pack_pair, _finish)
