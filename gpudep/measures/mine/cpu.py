"""The characteristic matrix on the CPU."""

from typing import Any

import numpy as np

from gpudep.cpu.base import CpuKernel
from gpudep.cpu.jit import helper, kernel
from gpudep.cpu.levels import count_by_levels, list_marks, mark_levels
from gpudep.cpu.sample import PADDING, before_first, count_runs, next_sample
from gpudep.cpu.simd import LANES, advance, leading_zeros, pointer
from gpudep.data.variables import words_for
from gpudep.measures.mine import cpu_medium, cpu_plan
from gpudep.measures.mine import cpu_pieces as pieces
from gpudep.measures.mine import cpu_splits as splits
from gpudep.measures.mine.cpu_choice import choose_packer
from gpudep.measures.mine.cpu_plan import cuts_of, lay_out, pass_limits
from gpudep.measures.mine.cpu_statistics import enter, report
from gpudep.measures.mine.fixed_point import make_double_tables, make_tables, needs_64_bits
from gpudep.measures.mine.grids import Statistic

_STORED_CUTS = 1 << 24
"""The most equipartition cuts that are worked out once for each variable and kept."""

# With more bins or words than these, labelling each point is quicker than a bit set for each bin.
_LEVEL_BINS, _SNAPSHOT_BINS, _LEVEL_WORDS = 24, 80, 1 << 17
# Snapshots repay their making for long columns with many passes, while they stay in cache.
_SNAPSHOT_ROWS, _SNAPSHOT_BUDGET, _SNAPSHOTS = (1500, 200_000), 24, 256


class Kernel(CpuKernel):
    def compiled(self) -> Any:
        return self.packer.score_batch if self.packer else _score_batch

    def shared(self) -> Any:
        self.grids, rows = self.measures[0].grids, self.variables.rows
        self.tables = tables = make_tables(self.grids, rows, needs_64_bits(self.grids, rows))
        self.most_bins = int(tables.budgets.max()) // 2
        room = cpu_plan.table_size(self.most_bins)
        stored = len(self.variables) if len(self.variables) * room <= _STORED_CUTS else 0
        cuts = np.zeros((stored, room), np.int32)
        cpu_plan.store_cuts(
            self.variables.count, self.variables.starts.view(np.int64), tables.budgets, cuts
        )
        wanted = np.array([measure.statistic for measure in self.measures], np.float64)
        only_largest = bool((wanted[:, 0] == Statistic.LARGEST).all())
        self.packer = choose_packer(self.grids, self.variables)
        common = (
            (tables.budgets, tables.bits, tables.origins, tables.entropy, tables.inverse_logs),
            (float(self.grids.c), int(self.grids.squares), only_largest),
            cuts,
            wanted,
        )
        if self.packer is not cpu_medium:
            return common
        gaps = bool((self.variables.count < rows).any())
        return *common, make_double_tables(self.grids, rows, gaps)

    def scratch(self) -> Any:
        rows, scores = self.variables.rows, self.tables.entropy.dtype
        if self.packer:
            return self.packer.scratch(self.grids, rows)
        words, ends = words_for(rows), self.grids.most_pieces(rows) + PADDING
        table = self.grids.most_counts(rows, LANES + 1) + PADDING
        levels = min(words * min(self.most_bins, _SNAPSHOT_BINS), _LEVEL_WORDS)
        snapshots = words_for(min(rows, _SNAPSHOT_ROWS[1])) * (_SNAPSHOTS + 3)
        one_pass = (
            np.zeros(levels + 2 * words + 16, np.int64),
            np.zeros(snapshots if rows >= _SNAPSHOT_ROWS[0] else 0, np.int64),
            np.zeros((2, rows + PADDING), np.int16),
            np.zeros(table + ends + words + 2 * self.most_bins, np.int32),
            np.zeros(self.grids.most_layers(rows, LANES + 1) + ends * (LANES + 1), scores),
            np.zeros(self.most_bins + 1, np.int64),
        )
        return (
            one_pass,
            np.zeros((2, self.most_bins + 3), np.int32),
            np.zeros(self.grids.most_entries(rows)),
            np.zeros(2 * self.most_bins + 2),
        )

    def matrix(self) -> np.ndarray:
        """The entries, row after row, of the last pair that this thread scored in 64 bits."""
        return self._local.memory[1][2]


@helper
def _axis_pass(
    side: Any,
    other: Any,
    spacing: int,
    tied: bool,
    n: int,
    cuts: Any,
    q: int,
    widest: int,
    most: int,
    f: Any,
    to_beat: float,
    inverse_logs: Any,
    memory: Any,
) -> int:
    """Fill gains[2..k] with n I_k in fixed point, and return k. Wider splits cannot matter."""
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

    suffix, layers = scores, scores  # Row 0 of the layers is free.
    splits.score_edges(f, counts, stride, q, p, advance(layers, stride), suffix)
    whole = np.int64(suffix[0])
    if to_beat > 0 and widest > 2:
        # The margin covers the rounding of every table entry in the bound and in a split.
        reach = splits.information_bound(f, counts, stride, q, p) - whole + (p + 1) * (q + 1)
        while widest > 2 and reach * inverse_logs[min(widest, q)] < to_beat:
            widest -= 1
    deepest = min(widest, p) - 1
    if deepest > 1:
        w = advance(layers, ((deepest + 1) * stride + LANES - 1) & -LANES)
        splits.fill_layers(f, counts, stride, q, p, deepest, layers, w)
    gain = 0
    for k in range(2, widest + 1):
        if k <= p:
            gain = max(gain, splits.best_join(advance(layers, (k - 1) * stride), suffix, p) - whole)
        gains[k] = gain
    return widest


@kernel
def _score_batch(
    ranked: Any,
    batch: Any,
    key: int,
    least: int,
    stop: Any,
    buffers: Any,
    shared: Any,
    scratch: Any,
    out: Any,
) -> None:
    (budgets, bits, origins, entropy, inverse_logs), options, stored_cuts, wanted = shared
    c, squares, only_largest = options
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
    matrix, logs = pointer(entries), pointer(inverse_logs)
    pair = before_first(ranked, buffers)
    for index in range(out.shape[1]):
        pair = next_sample(ranked, batch, key, buffers, index, pair)
        n = pair.n
        if n < least:
            continue
        budget = np.int64(budgets[n])
        f = advance(pointer(entropy), origins[bits[n]])
        unit = 1.0 / (n << bits[n])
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
                if stop[0]:
                    return
                widest, most = pass_limits(budget, bins, splits_x, c, squares)
                if widest < 2 or (only_largest and best == 1):
                    continue
                found = cuts_of(v, v_index, n, bins, stored_cuts, fresh_cuts)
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
        report(matrix, row_at, budget, wanted, by_cells, out, index)
