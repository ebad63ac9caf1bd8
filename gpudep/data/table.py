"""The variables of one job, with what the engine must know of each."""

import copy
import hashlib
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from gpudep.data.columns import Column, SparseColumn
from gpudep.data.variables import (
    Variables,
    bytes_per_variable,
    pack_bits,
    rank,
    unpack_bits,
    words_for,
)
from gpudep.limits import require_memory, require_size

_CELLS_PER_SURVEY = 1 << 21
_WORDS_PER_STEP = 1 << 18


class Table:
    """Dense columns are ranked once and held. Sparse ones are ranked a tile at a time."""

    count: np.ndarray
    distinct: np.ndarray
    longest_run: np.ndarray
    infinite: np.ndarray

    def __init__(
        self,
        names: Sequence[Hashable],
        columns: Sequence[Column | SparseColumn],
        rows: int,
        with_values: bool,
        threads: int = 1,
    ) -> None:
        require_size(rows, len(columns))
        self.names = list(names)
        self.rows = rows
        self.with_values = with_values
        self.variable_bytes = bytes_per_variable(rows, with_values)
        self.resident: Variables | None = None
        self._columns: Sequence[Column | SparseColumn] = ()
        if any(isinstance(column, SparseColumn) for column in columns):
            self._columns = columns
        else:
            require_memory(
                "ranking the table",
                len(columns) * self.variable_bytes,
                "pass it as a sparse matrix, or screen it in parts with other= (--other)",
            )
            self.resident = rank(columns, rows, with_values, threads)
        self._survey()

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: np.ndarray) -> Variables:
        if self.resident is not None:
            return self.resident.take(indices)
        return rank([self._columns[at] for at in indices], self.rows, self.with_values)

    def subset(self, indices: np.ndarray) -> "Table":
        part = copy.copy(self)
        part.names = [self.names[at] for at in indices]
        if self.resident is None:
            part._columns = [self._columns[at] for at in indices]
        else:
            part.resident = self.resident.take(indices)
        part._survey()
        return part

    def complete(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For each pair, the number of rows where both values are present."""
        if not self.has_gaps:
            return np.full(len(x), self.rows, np.int64)
        counts = np.empty(len(x), np.int64)
        step = max(_WORDS_PER_STEP // self._present.shape[1], 1)
        for at in range(0, len(x), step):
            span = slice(at, at + step)
            both = self._present[self._pattern[x[span]]] & self._present[self._pattern[y[span]]]
            counts[span] = np.bitwise_count(both).sum(axis=1)
        return counts

    def digest(self) -> str:
        """Changes with anything in the data that could change a score."""
        digest = hashlib.sha256(repr((self.rows, [str(name) for name in self.names])).encode())
        for part in self.parts():
            for array in part.arrays:
                digest.update(array.tobytes())
        return digest.hexdigest()

    def parts(self) -> Iterator[Variables]:
        """Every variable, a few at a time."""
        step = max(_CELLS_PER_SURVEY // max(self.rows, 1), 1)
        for first in range(0, len(self), step):
            yield self.take(np.arange(first, min(first + step, len(self))))

    def _survey(self) -> None:
        """Note each variable's gaps and ties."""
        facts, patterns = [], [pack_bits(np.ones((1, self.rows), bool), words_for(self.rows))]
        for part in self.parts():
            distinct = part.distinct
            longest, tied = np.minimum(distinct, 1), distinct < part.count
            if tied.any():
                variable, position = np.nonzero(unpack_bits(part.starts[tied], self.rows + 1))
                firsts = np.searchsorted(variable, np.arange(tied.sum()))
                longest[tied] = np.maximum.reduceat(np.diff(position, append=0), firsts)
            infinite = np.isinf(part.values).any(axis=1)
            facts.append(np.stack([part.count, distinct, longest, infinite]))
            gappy = part.count < self.rows
            present = part.position[gappy] < part.count[gappy, None]
            patterns.append(pack_bits(present, words_for(self.rows)))
        self.count, self.distinct, self.longest_run, self.infinite = (
            np.concatenate(facts, axis=1) if facts else np.zeros((4, 0), np.int64)
        )
        gappy = self.count < self.rows
        self.has_gaps = bool(gappy.any())
        self._present = np.concatenate(patterns)
        self._pattern = np.cumsum(gappy) * gappy
