"""Variables as a fit sees them. An *atom* stands for all the rows with one value and one design.

Where a model has few kinds of row, a sparse variable has far fewer atoms than rows. Otherwise each
of the model's places is an atom. Arrays have a line for each variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.data.columns import AnyColumn
from gpudep.data.model import Model, RowKinds
from gpudep.data.sparse import rank_column
from gpudep.data.variables import rank, unpack_bits


def take_each(lines: np.ndarray, places: Integers) -> np.ndarray:
    """From each line, its own places. It is several times as quick as `take_along_axis`."""
    return lines.take(places + lines.shape[1] * np.arange(len(lines))[:, None])


class Merging(NamedTuple):
    kinds: Integers
    """Of each atom, ascending."""
    atoms: Integers
    """Of each place. Those without a value have an atom of no weight."""
    of_mode: Integers
    """For each kind, its atom of the variable's commonest value, or of its zeros."""


@dataclass(frozen=True, eq=False)
class Atoms:
    model: Model
    values: Floats
    levels: Integers
    """Counted from 0 for a variable's lowest value."""
    weights: Floats
    """How many rows each stands for: 0 where the value is missing."""
    edges: Integers
    """For each level, how many values lie below it. They end in the number of all values."""
    merging: Merging | None

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def counts(self) -> Integers:
        return self.edges[:, -1]

    @cached_property
    def runs(self) -> Integers:
        """The rows of each level."""
        return np.diff(self.edges)

    @cached_property
    def shares(self) -> Floats:
        return self.edges / np.maximum(self.counts, 1)[:, None]

    @cached_property
    def present(self) -> np.ndarray:
        """At each place."""
        return self.at_places(self.weights > 0)

    def take(self, lines: Integers) -> "Atoms":
        merging = self.merging and Merging(*(part[lines] for part in self.merging))
        return Atoms(
            self.model,
            self.values[lines],
            self.levels[lines],
            self.weights[lines],
            self.edges[lines],
            merging,
        )

    def at_places(self, of_atoms: np.ndarray) -> np.ndarray:
        return of_atoms if self.merging is None else take_each(of_atoms, self.merging.atoms)

    def of_kinds(self, lines: np.ndarray) -> np.ndarray:
        """Each atom's value, from lines with one for each place of the merged model."""
        return lines if self.merging is None else take_each(lines, self.merging.kinds)

    def by_kind(self, of_atoms: Floats) -> Floats:
        """The sums at each place of the merged model."""
        if self.merging is None:
            return of_atoms
        kinds = len(self.model.merged.rows)
        keys = self.merging.kinds + kinds * np.arange(len(self))[:, None]
        sums = np.bincount(keys.ravel(), of_atoms.ravel(), kinds * len(self))
        return sums.reshape(-1, kinds).astype(np.float64, copy=False)

    def totals(self, of_atoms: Floats) -> Floats:
        """Over each variable's rows, as a column. A line's padding changes no digit of it."""
        return self.by_kind(of_atoms * self.weights).sum(axis=1, keepdims=True)


def observe(columns: Sequence[AnyColumn], model: Model) -> Atoms:
    if model.kinds is not None:
        return _merged(columns, model, model.kinds)

    rows = len(model.rows)
    ranked = rank(columns, rows, with_values=True)
    starts = unpack_bits(ranked.starts, rows + 1)
    edges = np.sort(np.where(starts, np.arange(rows + 1), ranked.count[:, None]), axis=1)
    levels = np.minimum(starts[:, :-1].cumsum(axis=1), np.maximum(ranked.distinct, 1)[:, None]) - 1

    positions = ranked.position[:, model.rows]
    return Atoms(
        model,
        values=take_each(ranked.values, positions),
        levels=take_each(levels, positions),
        weights=1.0 * (positions < ranked.count[:, None]),
        edges=edges[:, : max(ranked.distinct.max(), 1) + 1],
        merging=None,
    )


class _Merged(NamedTuple):
    values: Floats
    levels: Integers
    weights: Floats
    kinds: Integers
    edges: Integers
    atoms: Integers
    of_mode: Integers


def _merged(columns: Sequence[AnyColumn], model: Model, kinds: RowKinds) -> Atoms:
    found = [_merge(column, model, kinds) for column in columns]

    def padded(lines: list[np.ndarray], repeat_last: bool = True) -> np.ndarray:
        matrix = np.zeros((len(lines), max(2, *map(len, lines))), lines[0].dtype)
        for row, line in zip(matrix, lines, strict=True):
            row[: len(line)] = line
            row[len(line) :] = line[-1] * repeat_last
        return matrix

    merging = Merging(
        kinds=padded([own.kinds for own in found]),
        atoms=np.array([own.atoms for own in found]),
        of_mode=np.array([own.of_mode for own in found]),
    )
    return Atoms(
        model,
        values=padded([own.values for own in found]),
        levels=padded([own.levels for own in found]),
        weights=padded([own.weights for own in found], repeat_last=False),
        edges=padded([own.edges for own in found]),
        merging=merging,
    )


def _merge(column: AnyColumn, model: Model, kinds: RowKinds) -> _Merged:
    others, edges, values, mode = rank_column(column, len(model.rows))
    # The missing rows come last, as one more level.
    runs = np.diff(edges, append=len(model.rows))
    runs[mode] *= len(runs) == 1
    places = model.places[others]
    keys = kinds.of_place[places] * np.int64(len(runs)) + np.repeat(np.arange(len(runs)), runs)

    # Each kind has an atom of the mode, even one of no weight.
    of_mode = np.arange(len(kinds.sizes)) * len(runs) + mode
    keys, atom = np.unique(np.append(of_mode, keys), return_inverse=True)
    of_mode, atom = atom[: len(of_mode)], atom[len(of_mode) :]
    kind, level = np.divmod(keys, len(runs))

    weights = np.bincount(atom, minlength=len(keys)) * 1.0
    weights[of_mode] = kinds.sizes - np.bincount(kinds.of_place[places], minlength=len(of_mode))
    missing = level == len(runs) - 1
    weights[missing], level[missing] = 0, 0

    atoms = of_mode.astype(np.int32).take(kinds.of_place)
    atoms[places] = atom
    return _Merged(values[level], level, weights, kind, edges, atoms, of_mode)
