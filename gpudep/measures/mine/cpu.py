"""The characteristic matrix on the CPU."""

import math
from typing import Any

import numpy as np

from gpudep.cpu.base import CpuKernel
from gpudep.cpu.jit import helper, kernel
from gpudep.cpu.levels import count_by_levels, list_marks, mark_levels
from gpudep.cpu.sample import PADDING, before_first, count_runs, next_sample, ranked_arrays
from gpudep.cpu.simd import LANES, advance, divide, pointer
from gpudep.data.variables import words_for
from gpudep.measures.mine import cpu_pieces as pieces
from gpudep.measures.mine import cpu_splits as splits
from gpudep.measures.mine.cpu_statistics import statistic
from gpudep.measures.mine.fixed_point import make_tables, needs_64_bits
from gpudep.measures.mine.grids import Squares, Statistic

_ONE_WAY, _BOTH_WAYS, _EVERY_GRID = map(int, Squares)

_STORED_CUTS = 1 << 24
"""The most equipartition cuts that are worked out once for each variable and kept."""

_LEVEL_WORDS = 1 << 17
"""The most words of bit sets in one pass. Past the cache, labelling each point is quicker."""

_LEVEL_BINS = 24


class Kernel(CpuKernel):
    def compiled(self) -> Any:
        return _score_batch

    def shared(self) -> Any:
        self.grids, rows = self.measures[0].grids, self.variables.rows
        self.tables = tables = make_tables(self.grids, rows, needs_64_bits(self.grids, rows))
        self.most_bins = int(tables.budgets.max()) // 2
        room = _cuts_at(self.most_bins + 1)
        stored = len(self.variables) if len(self.variables) * room <= _STORED_CUTS else 0
        cuts = np.zeros((stored, room), np.int32)
        _store_cuts(ranked_arrays(self.variables), tables.budgets, cuts)
        wanted = np.array([measure.statistic for measure in self.measures], np.float64)
        only_largest = bool((wanted[:, 0] == Statistic.LARGEST).all())
        return (
            (tables.budgets, tables.bits, tables.origins, tables.entropy, tables.inverse_logs),
            (float(self.grids.c), int(self.grids.squares), only_largest),
            cuts,
            wanted,
        )

    def scratch(self) -> Any:
        rows, scores = self.variables.rows, self.tables.entropy.dtype
        words, ends = words_for(rows), self.grids.most_pieces(rows) + PADDING
        table = self.grids.most_counts(rows, LANES + 1) + PADDING
        one_pass = (
            np.zeros(min(words * _LEVEL_BINS, _LEVEL_WORDS) + 2 * words, np.int64),
            np.zeros((2, rows + PADDING), np.int16),
            np.zeros(table + ends + words + 2 * self.most_bins, np.int32),
            np.zeros(self.grids.most_layers(rows, LANES + 1) + ends * (LANES + 1), scores),
            np.zeros(self.most_bins + 1, np.int64),
        )
        return (
            one_pass,
            np.zeros((2, self.most_bins + 2), np.int32),
            np.zeros(self.grids.most_entries(rows)),
            np.zeros(2 * self.most_bins + 2),
        )

    def matrix(self) -> np.ndarray:
        """The entries, row after row, of the last pair that this thread scored."""
        return self._local.memory[1][2]


def _cuts_at(bins: int) -> int:
    """Where the cuts for `bins` begin: each number of bins has q and then ends[0..bins]."""
    return (bins - 2) * (bins + 5) // 2


_compiled_cuts_at = helper(_cuts_at)


@kernel
def _store_cuts(ranked: Any, budgets: Any, cuts: Any) -> None:
    count, starts = ranked[0], ranked[3]
    for variable in range(len(cuts)):
        n = np.int64(count[variable])
        for bins in range(2, budgets[n] // 2 + 1 if n else 0):
            own = advance(pointer(cuts[variable]), _compiled_cuts_at(bins))
            own[0] = pieces.equipartition(pointer(starts[variable]), n, bins, advance(own, 1))


@helper
def _axis_pass(
    side: Any,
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
    changes, label_lookup, labels, ends, scores, gains = memory
    words = (n >> 6) + 1
    clumps, levels = advance(changes, words), advance(changes, 2 * words)
    by_levels = q <= _LEVEL_BINS and q * words <= _LEVEL_WORDS
    if by_levels:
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
        w = advance(layers, (deepest + 1) * stride)
        splits.fill_layers(f, counts, stride, q, p, deepest, layers, w)
    gain = 0
    for k in range(2, widest + 1):
        if k <= p:
            gain = splits.best_join(advance(layers, (k - 1) * stride), suffix, p) - whole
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
    (bit_sets, labels, integers, scores, gains), rows_and_cuts, entries, by_cells = scratch
    memory = (
        pointer(bit_sets),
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
        size = 0
        for r in range(2, budget // 2 + 1):
            row_at[r] = size - 2
            size += divide(budget, r) - 1
        row_at[budget // 2 + 1] = size - 2
        for at in range(size):
            matrix[at] = 0.0
        best = 0.0
        for orientation in range(2):
            optimise_x = orientation == 1
            u, v = (pair.x, pair.y) if optimise_x else (pair.y, pair.x)
            v_index = pair.y_index if optimise_x else pair.x_index
            tied = count_runs(u.starts, n) < n
            for bins in range(2, budget // 2 + 1):
                if stop[0]:
                    return
                widest = divide(budget, bins)
                most = max(math.floor(c * widest), 1)
                if squares != _EVERY_GRID:
                    widest = min(widest, bins - (optimise_x and squares == _ONE_WAY))
                if widest < 2 or (only_largest and best == 1):
                    continue
                if v.whole and len(stored_cuts):
                    cuts = advance(pointer(stored_cuts[v_index]), _compiled_cuts_at(bins) + 1)
                    q = np.int64(cuts[-1])
                else:
                    cuts = fresh_cuts
                    q = pieces.equipartition(v.starts, n, bins, cuts)
                if q < 2:
                    continue
                to_beat = best / unit if only_largest else 0.0
                done = _axis_pass(u, tied, n, cuts, q, widest, most, f, to_beat, logs, memory)
                for k in range(2, done + 1):
                    at = row_at[bins] + k if optimise_x else row_at[k] + bins
                    value = min(gains[k] * unit * logs[min(k, q)], 1.0)
                    matrix[at] = max(matrix[at], value)
                    best = max(best, value)
        for column in range(len(wanted)):
            which, parameter = int(wanted[column, 0]), wanted[column, 1]
            out[column, index] = statistic(
                matrix, row_at, budget, which, parameter, pointer(by_cells)
            )
