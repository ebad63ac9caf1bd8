"""The characteristic matrix of one pair at a time, of any length."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import helper
from gpudep.backends.cpu.levels import count_by_levels, list_marks, mark_levels
from gpudep.backends.cpu.sample import PADDING, Call, Sample, Side, count_runs
from gpudep.backends.cpu.simd import LANES, advance, leading_zeros, pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.data.variables import words_for
from gpudep.measures.mine.cpu import pieces, splits
from gpudep.measures.mine.cpu.plan import Shared, cuts_of, lay_out, pass_limits, tables_for
from gpudep.measures.mine.cpu.statistics import enter, report
from gpudep.measures.mine.grids import Grids

_WATCHED_ROWS = 2_000
# With more bins or words than these, labelling each point is quicker than a bit set for each bin.
_LEVEL_BINS, _SNAPSHOT_BINS, _LEVEL_WORDS = 24, 80, 1 << 17
# Snapshots repay their making for long columns with many passes, while they stay in cache.
_SNAPSHOT_ROWS, _SNAPSHOT_BUDGET, _SNAPSHOTS = (1500, 200_000), 24, 256


class Scratch(NamedTuple):
    one_pass: tuple[np.ndarray, ...]
    rows_and_cuts: np.ndarray
    entries: np.ndarray
    by_cells: np.ndarray


def scratch(grids: Grids, rows: int) -> Scratch:
    most_bins, words = grids.largest_budget(rows) // 2, words_for(rows)
    levels = min(words * min(most_bins, _SNAPSHOT_BINS), _LEVEL_WORDS)
    snapshots = words_for(min(rows, _SNAPSHOT_ROWS[1])) * (_SNAPSHOTS + 3)
    one_pass: tuple[np.ndarray, ...] = (
        np.zeros(levels + 2 * words + 16, np.int64),
        np.zeros(snapshots if rows >= _SNAPSHOT_ROWS[0] else 0, np.int64),
        np.zeros((2, rows + PADDING), np.int16),
        *splits.scratch(grids, rows, words),
    )
    return Scratch(
        one_pass=one_pass,
        rows_and_cuts=np.zeros((2, most_bins + 3), np.int32),
        entries=np.zeros(grids.most_entries(rows)),
        by_cells=np.zeros(2 * most_bins + 2),
    )


@helper
def _axis_pass(
    side: Side,
    other: Pointer,
    spacing: int,
    tied: bool,
    n: int,
    cuts: Pointer,
    q: int,
    widest: int,
    most: int,
    f: Pointer,
    to_beat: float,
    inverse_logs: Pointer,
    memory: tuple[Pointer, ...],
) -> int:
    """Cut one axis into pieces, count each bin of the other along them, and fill `gains`."""
    changes, snapshots, label_lookup, labels, ends, scores, gains = memory
    words = (n >> 6) + 1
    clumps, levels = advance(changes, words), advance(changes, 2 * words + 4)
    by_levels = q <= (_SNAPSHOT_BINS if spacing else _LEVEL_BINS) and q * words <= _LEVEL_WORDS
    if by_levels:
        if spacing:
            pieces.levels_from_snapshots(other, n, spacing, snapshots, cuts, q, levels)
        else:
            mark_levels(side.partner, n, cuts, q, levels)
        pieces.mark_level_changes(levels, n, q, changes)
    else:
        pieces.mark_labels(side.partner, n, cuts, q, label_lookup, labels, changes)
    p = pieces.mark_clumps(changes, side.starts, tied, n, clumps)
    if p > most:
        p = pieces.equipartition(clumps, n, most, ends)
    else:
        list_marks(clumps, n, ends)
    stride = p + LANES + 1
    counts = advance(ends, p + 1)
    spare = advance(counts, (q + 1) * stride)
    if by_levels:
        count_by_levels(levels, n, q, ends, p, spare, counts, stride)
    else:
        pieces.count_by_labels(labels, q, ends, p, spare, counts, stride)
    return splits.fill_gains(f, counts, stride, q, p, widest, to_beat, inverse_logs, scores, gains)


def _score_pair(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    c, squares, only_largest = shared.c, shared.squares, shared.only_largest
    (bit_sets, snapshots, labels, integers, scores, gains), rows_and_cuts, entries, by_cells = (
        scratch
    )
    memory = (
        pointer(bit_sets),
        pointer(snapshots),
        pointer(labels[0]),
        pointer(labels[1]),
        pointer(integers),
        pointer(scores),
        pointer(gains),
    )
    row_at, fresh_cuts = pointer(rows_and_cuts[0]), pointer(rows_and_cuts[1])
    matrix, logs = pointer(entries), pointer(shared.inverse_logs)
    n = pair.n
    budget, f, unit = tables_for(shared, n)
    for at in range(lay_out(budget, row_at)):
        matrix[at] = 0.0
    best, spacing = 0.0, 0
    if _SNAPSHOT_ROWS[0] <= n <= _SNAPSHOT_ROWS[1] and budget >= _SNAPSHOT_BUDGET:
        spacing = max(64 - leading_zeros(n // _SNAPSHOTS), 5)
    for orientation in range(2):
        splits_x = orientation == 1
        u, v = (pair.x, pair.y) if splits_x else (pair.y, pair.x)
        v_index = pair.y_index if splits_x else pair.x_index
        tied = count_runs(u.starts, n) < n
        if spacing:
            pieces.take_snapshots(v.partner, n, spacing, pointer(snapshots))
        for bins in range(2, budget // 2 + 1):
            if call.watch.stop[0]:
                return
            if n > _WATCHED_ROWS:
                # The passes of few bins have the most pieces, and take the longest.
                call.watch.share[0] = (orientation + np.log(bins - 1) / np.log(budget / 2)) / 2
            widest, most = pass_limits(budget, bins, splits_x, c, squares)
            if widest < 2 or (only_largest and best == 1):
                continue
            found = cuts_of(v, v_index, n, bins, shared.cuts, fresh_cuts)
            q, cuts = np.int64(found[0]), advance(found, 1)
            if q < 2:
                continue
            to_beat = best / unit if only_largest else 0.0
            done = _axis_pass(
                u, v.partner, spacing, tied, n, cuts, q, widest, most, f, to_beat, logs, memory
            )
            for k in range(2, done + 1):
                value = gains[k] * unit * logs[min(k, q)]
                best = max(best, enter(matrix, row_at, bins, k, splits_x, value))
    report(matrix, row_at, budget, shared.wanted, by_cells, call.out, index)


score_batch = over_pairs(_score_pair)
