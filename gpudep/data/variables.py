"""Variables ranked once, in the layout that the kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpudep.data.columns import Column, SparseColumn
from gpudep.threads import in_parallel

NARROW_ROWS = 32_000
"""Up to here a rank fits 16 bits."""

_CELLS_PER_STEP = 1 << 16
_CELLS_WORTH_A_THREAD = 1 << 17
_MOST_CELLS_AT_ONCE = 1 << 22
"""Bounds the memory of sorting on many threads."""


@dataclass(frozen=True, eq=False)
class Variables:
    """One row of each array for each variable. A *position* is a place in ascending order."""

    count: np.ndarray
    """How many values are present. They take the first positions."""
    order: np.ndarray
    """The row at each position. Equal values keep the order of their rows."""
    position: np.ndarray
    """The position of each row."""
    starts: np.ndarray
    """Bit t is set where a run of equal values starts at position t, and so is bit `count`."""
    values: np.ndarray
    """The value at each position. It has no columns unless a measure needs more than ranks."""

    def __len__(self) -> int:
        return len(self.count)

    @property
    def rows(self) -> int:
        return self.order.shape[1]

    @property
    def distinct(self) -> np.ndarray:
        """How many different values each variable has."""
        return np.bitwise_count(self.starts).sum(axis=1, dtype=np.int64) - 1

    @property
    def present(self) -> np.ndarray:
        """Whether each variable has a value in each row."""
        return self.position < self.count[:, None]

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.count, self.order, self.position, self.starts, self.values

    def take(self, indices: np.ndarray) -> "Variables":
        return Variables(*(array[indices] for array in self.arrays))

    def run_starts(self, index: int) -> np.ndarray:
        """Whether each present position starts a run of equal values."""
        return unpack_bits(self.starts[index], self.count[index])

    def runs(self, index: int, other: int) -> np.ndarray:
        """The lengths of a variable's runs of equal values, on the rows that `other` has too."""
        level = np.cumsum(self.run_starts(index))
        shared = self.position[other, self.order[index, : len(level)]] < self.count[other]
        lengths = np.bincount(level[shared])
        return lengths[lengths > 0]

    def column(self, index: int, rank_only: bool) -> np.ndarray:
        """One variable in row order, with NaN if missing: its values, or their runs' numbers."""
        return self.take(np.array([index])).columns(rank_only)[0]

    def columns(self, rank_only: bool) -> np.ndarray:
        """The same for all of them, with a line for each."""
        ascending = unpack_bits(self.starts, self.rows).cumsum(axis=1) if rank_only else self.values
        columns = np.take_along_axis(ascending, self.position, axis=1)
        return np.where(self.present, columns, np.nan)


def words_for(rows: int) -> int:
    """64-bit words in a set of positions that has room for the end mark."""
    return rows // 64 + 1


def bytes_per_variable(rows: int, with_values: bool) -> int:
    return rows * ((4 if rows <= NARROW_ROWS else 8) + 8 * with_values) + 8 * words_for(rows) + 4


def pack_bits(flags: np.ndarray, words: int) -> np.ndarray:
    packed = np.zeros((len(flags), 8 * words), np.uint8)
    packed[:, : (flags.shape[1] + 7) // 8] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack_bits(words: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count, bitorder="little").view(bool)


def run_ends(kept: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each position, the kept values below its run, and those up to the run's end."""
    up_to = kept.cumsum(axis=1, dtype=np.int32)
    below = np.maximum.accumulate((up_to - kept) * starts, axis=1)
    is_last = np.roll(starts, -1, axis=1)
    ends = np.where(is_last, up_to, kept.shape[1])
    return below, np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]


def blank_variables(width: int, rows: int, with_values: bool) -> Variables:
    index_type = np.int16 if rows <= NARROW_ROWS else np.int32
    return Variables(
        np.empty(width, np.int32),
        np.empty((width, rows), index_type),
        np.empty((width, rows), index_type),
        np.empty((width, words_for(rows)), np.uint64),
        np.empty((width, rows if with_values else 0), np.float64),
    )


def rank(
    columns: Sequence[Column | SparseColumn], rows: int, with_values: bool, threads: int = 1
) -> Variables:
    width = len(columns)
    ranked = blank_variables(width, rows, with_values)
    step = max(_CELLS_PER_STEP // max(rows, 1), 1)

    def rank_from(first: int) -> None:
        _rank_into(ranked, first, [column.dense() for column in columns[first : first + step]])

    worth, fitting = width * rows // _CELLS_WORTH_A_THREAD, _MOST_CELLS_AT_ONCE // (step * rows + 1)
    in_parallel(rank_from, range(0, width, step), min(threads, worth, fitting))
    return ranked


def _rank_into(ranked: Variables, first: int, columns: list[Column]) -> None:
    rows, span = ranked.rows, slice(first, first + len(columns))
    part = Variables(*(array[span] for array in ranked.arrays))
    starts = np.zeros((len(columns), rows + 1), bool)
    is_float = np.array([column.values.dtype == np.float64 for column in columns], bool)
    if len(floats := np.flatnonzero(is_float)):
        part.count[floats], part.order[floats], starts[floats, :rows], values = _sort_floats(
            [columns[at] for at in floats.tolist()], bool(part.values.size)
        )
        part.values[floats] = values
    for at in np.flatnonzero(~is_float):
        part.order[at], ascending = sort_column(columns[at])
        part.count[at] = count = len(ascending)
        np.not_equal(ascending[1:], ascending[:-1], out=starts[at, 1 : max(count, 1)])
        if part.values.size:
            part.values[at, :count] = as_floats(ascending)
            part.values[at, count:] = 0
    starts[:, 0] = starts[np.arange(len(columns)), part.count] = True
    part.starts[:] = pack_bits(starts, words_for(rows))
    places = part.order + rows * np.arange(len(columns))[:, None]
    part.position.ravel()[places.ravel()] = np.tile(np.arange(rows), len(columns))


def _sort_floats(columns: list[Column], with_values: bool) -> tuple[np.ndarray, ...]:
    """Counts, orders, starts of runs and values. Many at once, as Python's part holds the GIL."""
    values = np.array([column.values for column in columns])
    for own, column in enumerate(columns):
        if column.missing is not None:
            values[own, column.missing] = np.nan
    order, ascending = _stable_sort(values)
    starts = ascending == ascending
    count = starts.sum(axis=1)
    kept = np.where(starts, ascending, 0) if with_values else values[:, :0]
    starts[:, 1:] &= ascending[:, 1:] != ascending[:, :-1]
    return count, order, starts, kept


def _stable_sort(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each line's order and sorted values, NaN last. Sorting integers is several times as fast as
    finding an order, so a value's place rides in the last bits of an integer that sorts like it."""
    width, length = values.shape
    last_bits, largest = (1 << length.bit_length()) - 1, np.iinfo(np.int64).max
    keys = (values + 0.0).view(np.int64)  # The sum turns -0 into 0.
    keys ^= (keys >> 63) & largest
    keys[np.isnan(values)] = largest
    keys &= ~last_bits
    keys |= np.arange(length)
    keys.sort(axis=1)
    order, firsts = keys & last_bits, length * np.arange(width)[:, None]
    ascending = values.take(order + firsts)
    if not (ascending[:, 1:] < ascending[:, :-1]).any():
        return order, ascending
    # Some values differ only in those bits. This sort is quick where little is out of place.
    mended = ascending.argsort(axis=1, kind="stable") + firsts
    return order.take(mended), ascending.take(mended)


def mid_ranks(lines: np.ndarray) -> np.ndarray:
    """Of each value in its line, counted from 1/2. NaN comes last."""
    order, ascending = _stable_sort(lines)
    starts = np.ones(lines.shape, bool)
    starts[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    by_position = np.arange(lines.shape[1]) + 0.5
    if not starts.all():
        by_position = np.add(*run_ends(np.ones(lines.shape, bool), starts)) / 2
    ranks = np.empty(lines.shape)
    np.put_along_axis(ranks, order, by_position, axis=1)
    return ranks


def sort_column(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Rows in ascending order with the missing ones last, and the present values in that order."""
    if column.missing is None:
        order = column.values.argsort(kind="stable")
        return order, column.values[order]
    present = np.flatnonzero(~column.missing)
    order = present[column.values[present].argsort(kind="stable")]
    return np.concatenate([order, np.flatnonzero(column.missing)]), column.values[order]


def as_floats(ascending: np.ndarray) -> np.ndarray:
    # No measure depends on an offset, and without it huge integers keep their differences.
    if len(ascending) and ascending.dtype.kind in "iuO":
        low, high = ascending[[0, -1]].tolist()
        if max(abs(low), abs(high)) >= 2**53:
            shifted = ascending - ascending[0]
            ascending = shifted if shifted.dtype.kind == "O" else shifted.view(np.uint64)
    return ascending.astype(np.float64)
