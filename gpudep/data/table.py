"""The variables of one job, with what the engine must know of each."""

import copy
import hashlib
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpudep.caller import option
from gpudep.data.columns import Column, SparseColumn
from gpudep.data.draws import mix64
from gpudep.data.fits import Fits
from gpudep.data.sparse import SparseVariables, joined, rank_column, rank_sparse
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
_LONG = 1000
"""A kernel keeps the bases of shorter variables, whatever their ties."""


class Blocks(NamedTuple):
    """For the pairs that are tested in blocks of their own shape."""

    fits: Fits
    """The table's own, or those on no design."""
    categories: np.ndarray
    """Whether each variable is a whole category."""
    groups: int
    """If groups are compared, how many. The variables are followed by a copy for each."""

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.categories[x] | self.categories[y] | (self.groups > 0)


class Table:
    """Dense columns are ranked once and held. A table with sparse ones is held in sparse form."""

    count: np.ndarray
    distinct: np.ndarray
    longest_run: np.ndarray
    infinite: np.ndarray
    ties: np.ndarray
    """A number that variables share where their runs of equal values have the same lengths."""
    presence: np.ndarray
    """Sets of rows as bits. `pattern` says which of them each variable has values in."""
    pattern: np.ndarray
    strata: np.ndarray | None = None
    """A number for each row, where draws may only exchange rows of one number."""
    fits: Fits | None = None
    """With a design. The table itself then holds the variables in their conditional order."""
    blocks: Blocks | None = None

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
        self.sparse: SparseVariables | None = None
        if any(isinstance(column, SparseColumn) for column in columns):
            self.sparse = rank_sparse(columns, rows, threads)
        else:
            require_memory(
                "ranking the table",
                len(columns) * self.variable_bytes,
                f"pass it as a sparse matrix, or screen it in parts with {option('other')}",
            )
            self.resident = rank(columns, rows, with_values, threads)
        self._survey()

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: np.ndarray) -> Variables:
        if self.sparse is not None:
            return self.sparse.dense(indices, self.with_values)
        assert self.resident is not None
        return self.resident.take(indices)

    @property
    def mostly_one_value(self) -> SparseVariables | None:
        """The table in sparse form, if it is held so, or is long and would mostly vanish."""
        if self.resident is None or self.rows < _LONG:
            return self.sparse
        if 2 * self.longest_run.sum() <= self.rows * len(self):
            return None
        columns = (Column(self.resident.column(at, rank_only=True)) for at in range(len(self)))
        return joined([rank_column(column, self.rows) for column in columns], self.rows)

    def subset(self, indices: np.ndarray) -> "Table":
        part = copy.copy(self)
        part.names = [self.names[at] for at in indices]
        if self.sparse is not None:
            part.sparse = self.sparse.take(indices)
        else:
            part.resident = self.take(indices)
        part.fits = None if self.fits is None else self.fits.subset(indices)
        part._survey()
        return part

    def with_design(self, slices: np.ndarray | None, fits: Fits) -> "Table":
        designed = copy.copy(self)
        designed.strata = slices
        designed.fits = fits
        return designed

    def with_blocks(self, blocks: Blocks) -> "Table":
        blocked = copy.copy(self)
        blocked.blocks = blocks
        return blocked

    def complete(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For each pair, the number of rows where both values are present."""
        if not self.has_missing:
            return np.full(len(x), self.rows, np.int64)
        counts = np.empty(len(x), np.int64)
        step = max(_WORDS_PER_STEP // self.presence.shape[1], 1)
        for at in range(0, len(x), step):
            span = slice(at, at + step)
            both = self.presence[self.pattern[x[span]]] & self.presence[self.pattern[y[span]]]
            counts[span] = np.bitwise_count(both).sum(axis=1)
        return counts

    def digest(self) -> str:
        """Changes with anything in the data that could change a score."""
        digest = hashlib.sha256(repr((self.rows, [str(name) for name in self.names])).encode())
        parts = self.parts()
        if self.fits is not None:
            # What was fitted differs in its last digits between machines.
            parts = (rank([column], self.rows, True) for column in self.fits.inputs)
            digest.update(self.fits.description.encode() + self.fits.lags.astype("<i8").tobytes())
        if self.blocks is not None:
            digest.update(self.blocks.categories.tobytes() + b"%d groups" % self.blocks.groups)
        for part in parts:
            for array in part.arrays:
                digest.update(array.tobytes())
        return digest.hexdigest()

    @property
    def in_place(self) -> np.ndarray:
        """Whether each variable still holds the design's effect, as its ties are heavy."""
        if self.fits is None:
            return np.zeros(len(self), bool)
        return self.fits.in_place[self.fits.sources]

    def parts(self) -> Iterator[Variables]:
        """Every variable, a few at a time."""
        step = max(_CELLS_PER_SURVEY // max(self.rows, 1), 1)
        for first in range(0, len(self), step):
            yield self.take(np.arange(first, min(first + step, len(self))))

    def _survey(self) -> None:
        """Note each variable's missing values and ties."""
        if self.sparse is None:
            surveyed = [_survey_dense(part) for part in self.parts()]
        else:
            surveyed = [_survey_sparse(self.sparse)] if len(self) else []
        facts = np.hstack([np.zeros((5, 0), np.int64), *(facts for facts, _ in surveyed)])
        self.count, self.distinct, self.longest_run, self.infinite = facts[:4]
        self.ties = np.unique(facts[4], return_inverse=True)[1]
        incomplete = self.count < self.rows
        self.has_missing = bool(incomplete.any())
        every_row = pack_bits(np.ones((1, self.rows), bool), words_for(self.rows))
        self.presence = np.concatenate([every_row, *(bits for _, bits in surveyed)])
        self.pattern = np.cumsum(incomplete) * incomplete


def _survey_dense(part: Variables) -> tuple[np.ndarray, np.ndarray]:
    """The facts of each variable, and the present rows of those that lack some."""
    distinct, incomplete = part.distinct, part.count < part.rows
    longest, tied = np.minimum(distinct, 1), distinct < part.count
    ties = np.cumsum(mix64(np.arange(part.rows + 1, dtype=np.uint64))).view(np.int64)[part.count]
    if tied.any():
        variable, edges = np.nonzero(unpack_bits(part.starts[tied], part.rows + 1))
        longest[tied], ties[tied] = _runs(edges, np.searchsorted(variable, np.arange(tied.sum())))
    present = part.position[incomplete] < part.count[incomplete, None]
    facts = np.stack([part.count, distinct, longest, np.isinf(part.values).any(axis=1), ties])
    return facts, pack_bits(present, words_for(part.rows))


def _survey_sparse(sparse: SparseVariables) -> tuple[np.ndarray, np.ndarray]:
    count, firsts, words = sparse.present, sparse.first_level[:-1], words_for(sparse.rows)
    longest, ties = _runs(sparse.edges, firsts)
    infinite = np.logical_or.reduceat(np.isinf(sparse.values), firsts)
    patterns = [np.zeros((0, words), np.uint64)]
    for at in np.flatnonzero(count < sparse.rows).tolist():
        present = np.ones((1, sparse.rows), bool)
        present[0, sparse.member(at).others[count[at] - sparse.rows :]] = False
        patterns.append(pack_bits(present, words))
    facts = np.stack([count, sparse.distinct, np.maximum(longest, 0), infinite, ties])
    return facts, np.concatenate(patterns)


def _runs(edges: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each variable's edges of runs, its longest run and a hash of them all."""
    hashes = np.add.reduceat(mix64(edges.astype(np.uint64)), firsts)
    return np.maximum.reduceat(np.diff(edges, append=0), firsts), hashes.view(np.int64)
