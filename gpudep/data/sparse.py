"""Variables that mostly hold one value, ranked once at the cost of their other values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpudep.data.columns import Column, SparseColumn
from gpudep.data.pairs import offsets_of
from gpudep.data.variables import Variables, as_floats, blank_variables, pack_bits, sort_column
from gpudep.threads import in_parallel

_COLUMNS_PER_STEP = 64


class _Ranked(NamedTuple):
    others: np.ndarray
    edges: np.ndarray
    values: np.ndarray
    mode: int


class SparseVariables(NamedTuple):
    """A *level* is a run of equal values. The rows of one level, the *mode*, are not stored."""

    rows: int
    mode: np.ndarray
    first_other: np.ndarray
    """Where each variable begins in `others`."""
    others: np.ndarray
    """The rows outside the mode, in ascending order of value, and then the missing ones."""
    first_level: np.ndarray
    """Where each variable begins in `edges` and `values`, which hold one more than its levels."""
    edges: np.ndarray
    """The position at which each level begins, and then the number of values."""
    values: np.ndarray

    @property
    def distinct(self) -> np.ndarray:
        return np.diff(self.first_level) - 1

    @property
    def present(self) -> np.ndarray:
        return self.edges[self.first_level[1:] - 1]

    def member(self, at: int) -> _Ranked:
        levels = slice(self.first_level[at], self.first_level[at + 1])
        others = self.others[self.first_other[at] : self.first_other[at + 1]]
        return _Ranked(others, self.edges[levels], self.values[levels], self.mode[at])

    def take(self, indices: np.ndarray) -> "SparseVariables":
        return joined([self.member(at) for at in indices], self.rows)

    def dense(self, indices: np.ndarray, with_values: bool) -> Variables:
        """These variables with every row written out, which takes no sorting."""
        ranked = blank_variables(len(indices), self.rows, with_values)
        positions = np.arange(self.rows, dtype=ranked.order.dtype)
        for at, index in enumerate(indices):
            others, edges, values, mode = self.member(index)
            unstored, starts = np.ones(self.rows, bool), np.zeros((1, self.rows + 1), bool)
            unstored[others], starts[0, edges] = False, True
            below, above = others[: edges[mode]], others[edges[mode] :]
            order = np.concatenate([below, np.flatnonzero(unstored), above])
            ranked.count[at], ranked.order[at] = edges[-1], order
            ranked.position[at, order] = positions
            ranked.starts[at] = pack_bits(starts, ranked.starts.shape[1])
            if with_values:
                ranked.values[at] = np.repeat(values, np.diff(edges, append=self.rows))
        return ranked


def rank_sparse(
    columns: Sequence[Column | SparseColumn], rows: int, threads: int = 1
) -> SparseVariables:
    def rank_from(first: int) -> list[_Ranked]:
        return [rank_column(column, rows) for column in columns[first : first + _COLUMNS_PER_STEP]]

    steps = in_parallel(rank_from, range(0, len(columns), _COLUMNS_PER_STEP), threads)
    return joined([member for step in steps for member in step], rows)


def rank_column(column: Column | SparseColumn, rows: int) -> _Ranked:
    if isinstance(column, Column):
        order, ascending = sort_column(column)
    else:
        stored = column.values != 0
        values = column.values[stored]
        missing = values != values
        order, ascending = sort_column(Column(values, missing if missing.any() else None))
        order = column.rows[stored][order]
    firsts = np.flatnonzero(np.append(len(ascending) > 0, ascending[1:] != ascending[:-1]))
    levels, sizes = ascending[firsts], np.diff(firsts, append=len(ascending))
    if zeros := rows - len(order):
        mode = int(np.count_nonzero(levels < 0))
        levels = np.concatenate([levels[:mode], np.zeros(1, levels.dtype), levels[mode:]])
        sizes = np.concatenate([sizes[:mode], [zeros], sizes[mode:]])
    elif len(sizes):
        mode = int(sizes.argmax())
        order = np.delete(order, slice(firsts[mode], firsts[mode] + sizes[mode]))
    else:
        mode = 0
    return _Ranked(order.astype(np.int32), offsets_of(sizes), np.append(as_floats(levels), 0), mode)


def joined(members: list[_Ranked], rows: int) -> SparseVariables:
    nothing = np.zeros(0, np.int32)
    return SparseVariables(
        rows,
        np.array([member.mode for member in members], np.int64),
        offsets_of(np.array([len(member.others) for member in members], int)),
        np.concatenate([nothing, *(member.others for member in members)]),
        offsets_of(np.array([len(member.edges) for member in members], int)),
        np.concatenate([nothing, *(member.edges for member in members)], dtype=np.int32),
        np.concatenate([nothing, *(member.values for member in members)], dtype=np.float64),
    )
