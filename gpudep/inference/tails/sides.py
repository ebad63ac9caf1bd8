"""The distributions of pairs' variables. A *side* is a variable on its partner's rows."""

import functools
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.data.atoms import take_each
from gpudep.data.fits import Fits, block_size
from gpudep.data.table import Table
from gpudep.data.variables import run_ends, unpack_bits
from gpudep.errors import TooManyVariables
from gpudep.inference.tails.distributions import NUMBERS, Distribution, Sorted, distribution
from gpudep.measure import Measure
from gpudep.measures.adjusted import NOT_ROUNDING, first_terms
from gpudep.threads import Once, Watch

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

_VALUES_AT_ONCE = 1 << 16
"""Few enough to stay in a processor's cache."""
_MOST_KEPT_TERMS = 1 << 25
"""Up to 256 MB of first terms are kept, since each variable's cost a fit."""


class Form(IntEnum):
    VALUES = 0
    RANKS = 1
    RESIDUALS = 2


Describe = Callable[[Integers, Integers], Floats]
"""From some sides' variables and their partners' patterns, a line of numbers for each."""


class Description(NamedTuple):
    form: Form
    lines: Callable[[Integers], Floats]
    """Of variables, with NaN where they are missing: by row, or for residuals by place."""
    on_host: Describe
    wanted: slice = slice(NUMBERS)
    """Of the numbers that a GPU gives: those of the distribution, and then the two of the ties."""


class Sides:
    """The variables of some pairs. One stands once for each set of rows that its partners have."""

    def __init__(self, table: Table, x: Integers, y: Integers, device: "Device | None") -> None:
        self._table, self._device = table, device
        patterns = len(table.presence)
        keys = np.append(x, y).astype(np.int64) * patterns + table.pattern[np.append(y, x)]
        keys, lines = np.unique(keys, return_inverse=True)
        self._variables, self._patterns = np.divmod(keys, patterns)
        self._x_lines, self._y_lines = lines.reshape(2, -1)

    def distributions(self, by_rank: bool) -> tuple[Distribution, Distribution]:
        """Of each pair's x, and of its y."""
        description = Description(
            Form.RANKS if by_rank else Form.VALUES,
            functools.partial(self._columns, by_rank),
            functools.partial(self._of_columns, by_rank),
        )
        return self._by_pair(self._described(description, self._variables, self._patterns))

    def ties(self) -> tuple[Floats, Floats]:
        """For each pair's x, and for its y: the ordered pairs and triples of rows that are tied."""
        lines = functools.partial(self._columns, True)
        description = Description(Form.RANKS, lines, self._ties, slice(NUMBERS, None))
        found = self._described(description, self._variables, self._patterns)
        return found[self._x_lines].T, found[self._y_lines].T

    def of_residuals(self, test: Measure) -> tuple[Distribution, Distribution]:
        """The distributions of the test's first terms, given the table's design."""
        fits = self._table.fits
        assert fits is not None
        lines = functools.partial(_first_terms, fits, test)
        if self._table.has_missing and len(fits) * self._table.rows <= _MOST_KEPT_TERMS:
            lines = functools.partial(_kept, fits, ("first terms", test), self._table.rows, lines)
        description = Description(Form.RESIDUALS, lines, functools.partial(self._of_rows, lines))

        def of_whole(variables: Integers) -> Floats:
            if fits.is_merged:
                return _of_atoms(fits, test, variables)
            return self._described(description, variables, 0 * variables)

        # A variable that keeps all its rows is the same in every pair.
        found, whole = np.empty((len(self._variables), NUMBERS)), self._patterns == 0
        found[whole] = _kept(fits, (Distribution, test), NUMBERS, of_whole, self._variables[whole])
        if not whole.all():
            own = self._variables[~whole], self._patterns[~whole]
            found[~whole] = self._described(description, *own)
        return self._by_pair(found)

    def _by_pair(self, numbers: Floats) -> tuple[Distribution, Distribution]:
        return Distribution.of(numbers[self._x_lines]), Distribution.of(numbers[self._y_lines])

    def _described(
        self, description: Description, variables: Integers, patterns: Integers
    ) -> Floats:
        if self._device is not None:
            from gpudep.inference.tails import cuda_sides

            with suppress(TooManyVariables):
                if len(variables) and self._table.rows <= cuda_sides.MOST_ROWS:
                    describer = cuda_sides.Describer(self._device, self._table, description)
                    return describer(variables, patterns)

        size = max(_VALUES_AT_ONCE // self._table.rows, 1)
        if description.form == Form.RESIDUALS and self._table.fits is not None:
            size = block_size(self._table.fits.model)
        parts = (slice(first, first + size) for first in range(0, max(len(variables), 1), size))
        return np.vstack([description.on_host(variables[own], patterns[own]) for own in parts])

    def _columns(self, by_rank: bool, variables: Integers) -> Floats:
        return self._table.take(variables).columns(by_rank)

    def _of_columns(self, by_rank: bool, variables: Integers, patterns: Integers) -> Floats:
        values, kept, starts = self._by_position(variables, patterns)
        values = np.add(*run_ends(kept, starts)) / 2 if by_rank else values
        return distribution(Sorted(values, kept)).numbers

    def _ties(self, variables: Integers, patterns: Integers) -> Floats:
        _, kept, starts = self._by_position(variables, patterns)
        below, up_to = run_ends(kept, starts)
        others = up_to - below - 1.0
        pairs = (others * kept).sum(axis=1)
        triples = (others * (others - 1) * kept).sum(axis=1)
        return np.column_stack([pairs, triples])

    def _by_position(self, variables: Integers, patterns: Integers) -> tuple[np.ndarray, ...]:
        """The values, which of them are kept, and where runs of equal ones start."""
        table = self._table
        part = table.take(variables)
        kept = np.arange(table.rows) < part.count[:, None]
        if table.has_missing:
            present = unpack_bits(table.presence[patterns], table.rows)
            kept &= np.take_along_axis(present, part.order, axis=1)
        return part.values, kept, unpack_bits(part.starts, table.rows)

    def _of_rows(
        self, lines_of: Callable[[Integers], Floats], variables: Integers, patterns: Integers
    ) -> Floats:
        table = self._table
        assert table.fits is not None
        model = table.fits.model
        variables, lines = np.unique(variables, return_inverse=True)
        firsts = lines_of(variables)[lines]
        kept = unpack_bits(table.presence[patterns], table.rows)[:, model.rows] & ~np.isnan(firsts)

        firsts = np.where(kept, firsts, 0)
        residuals = model.residuals(firsts, kept)
        residuals[np.vecdot(residuals, residuals) <= NOT_ROUNDING * np.vecdot(firsts, firsts)] = 0
        residuals = np.where(kept, _rounded(residuals), np.inf)
        residuals.sort(axis=1)
        return distribution(Sorted(residuals, np.isfinite(residuals))).numbers


def _kept(
    fits: Fits, key: Hashable, width: int, make: Callable[[Integers], Floats], variables: Integers
) -> Floats:
    """A line for each variable, which is made when it is first wanted."""
    lines, once = fits.cached(
        key, lambda: (np.zeros((len(fits), width)), Once(len(fits), block_size(fits.model)))
    )

    def fill(own: Integers) -> None:
        lines[own] = make(own)

    once.ensure(variables, fill, Watch.new())
    return lines[variables]


def _first_terms(fits: Fits, test: Measure, variables: Integers) -> Floats:
    size = block_size(fits.model)
    blocks = (fits.fitted(variables[at : at + size]) for at in range(0, len(variables), size))
    return np.vstack(
        [np.where(own.present, own.at_places(first_terms(test, own)), np.nan) for own in blocks]
    )


def _of_atoms(fits: Fits, test: Measure, variables: Integers) -> Floats:
    """Of variables that keep all their rows, which they do not write out."""
    fitted, model = fits.fitted(variables), fits.model.merged
    atoms = fitted.atoms
    firsts = np.where(atoms.weights > 0, first_terms(test, fitted), 0)
    explained = model.solve(atoms.by_kind(atoms.weights), atoms.by_kind(firsts * atoms.weights))
    residuals = _rounded(firsts - atoms.of_kinds(model.predict(explained)))

    # The padding of a block would change the last digits, so each is padded by its own length.
    weights = np.where(np.isfinite(residuals), atoms.weights, 0)
    order = np.argsort(np.where(weights > 0, residuals, np.inf), axis=1, kind="stable")
    lengths = 2 ** np.frexp(np.count_nonzero(weights, axis=1))[1].astype(int)
    beyond = (0, 0), (0, max(lengths.max() - order.shape[1], 0))
    values, weights = (np.pad(take_each(own, order), beyond) for own in (residuals, weights))

    found = np.empty((len(variables), NUMBERS))
    for length in np.unique(lengths).tolist():
        own = lengths == length
        found[own] = distribution(Sorted(values[own, :length], weights[own, :length])).numbers
    return found


def _rounded(residuals: Floats) -> Floats:
    """In float32, the rounding of a block's shape is lost, so no p depends on the batch."""
    return residuals.astype(np.float32).astype(np.float64)
