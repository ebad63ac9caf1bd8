"""What the tail of a correlation must know of each variable, on a pair's complete rows."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from gpudep.arrays import Integers
from gpudep.data.fits import Fits, block_size
from gpudep.data.table import Table
from gpudep.data.variables import run_ends, unpack_bits
from gpudep.inference.tails.saddlepoint import Points
from gpudep.measure import Measure
from gpudep.measures.adjusted import first_terms
from gpudep.threads import Once, Watch

POINTS = 8
"""A variable is summed up by so many values, which have its first 15 moments."""

_VALUES_AT_ONCE = 1 << 16
"""Few enough to stay in a processor's cache."""
_SPENT = 1e-10
"""A smaller variance is rounding: the variable has no further values."""
_LEAST_SHARE = 1e-20
"""Stands for none, and has a logarithm."""


class Sorted(NamedTuple):
    """A line for each variable, with its values in ascending order."""

    values: np.ndarray
    weights: np.ndarray
    """How many complete rows each stands for. Flags will do."""


class Distribution(NamedTuple):
    """A line for each variable, in units of its standard deviation."""

    values: np.ndarray
    shares: np.ndarray
    step: np.ndarray
    """The usual distance between neighbouring values, where the wide ones count the most."""
    kurtosis: np.ndarray

    @property
    def points(self) -> Points:
        return Points(self.values, self.shares)

    def take(self, lines: np.ndarray) -> "Distribution":
        return Distribution(*(part[lines] for part in self))


class Sides:
    """The variables of some pairs. One stands once for each set of rows that its partners have."""

    def __init__(self, table: Table, x: np.ndarray, y: np.ndarray) -> None:
        self._table = table
        patterns = len(table.presence)
        keys = np.append(x, y).astype(np.int64) * patterns + table.pattern[np.append(y, x)]
        keys, lines = np.unique(keys, return_inverse=True)
        self._variables, self._patterns = np.divmod(keys, patterns)
        self.x_lines, self.y_lines = lines.reshape(2, -1)

    def distributions(self, by_rank: bool) -> tuple[Distribution, Distribution]:
        """Of each pair's x, and of its y."""
        return self._by_pair([distribution(part) for part in self._sorted(by_rank)])

    def of_residuals(self, test: Measure) -> tuple[Distribution, Distribution]:
        """The same for the test's first terms, given the table's design."""
        fits = self._table.fits
        assert fits is not None
        size = block_size(fits.model)
        # A variable that keeps all its rows is the same in every pair, and costs a fit.
        whole: dict[int, Distribution] = fits.cached((Distribution, test), dict)
        describe = self._of_atoms if fits.is_merged else self._of_rows

        def make(own: Integers) -> None:
            whole.update(zip(own.tolist(), describe(fits, test, own, 0 * own), strict=True))

        once = fits.cached((Once, test), lambda: Once(len(fits), size))
        once.ensure(self._variables[self._patterns == 0], make, Watch.new())

        found = [whole.get(variable) for variable in self._variables.tolist()]
        partial = np.flatnonzero(self._patterns)
        for first in range(0, len(partial), size):
            own = partial[first : first + size]
            lines = self._of_rows(fits, test, self._variables[own], self._patterns[own])
            for at, line in zip(own.tolist(), lines, strict=True):
                found[at] = line
        return self._by_pair(cast(list[Distribution], found))

    def _of_rows(
        self, fits: Fits, test: Measure, variables: Integers, patterns: Integers
    ) -> Iterator[Distribution]:
        variables, lines = np.unique(variables, return_inverse=True)
        fitted, table = fits.fitted(variables), self._table
        present = unpack_bits(table.presence[patterns], table.rows)[:, fits.model.rows]
        kept = fitted.present[lines] & present

        firsts = fitted.at_places(first_terms(test, fitted))
        residuals = np.where(kept, _rounded(fits.model.residuals(firsts[lines], kept)), np.inf)
        residuals.sort(axis=1)
        block = distribution(Sorted(residuals, np.isfinite(residuals)))
        return (block.take(np.array([at])) for at in range(len(lines)))

    def _of_atoms(
        self, fits: Fits, test: Measure, variables: Integers, _: Integers
    ) -> Iterator[Distribution]:
        """Of variables that keep all their rows, which they do not write out."""
        fitted, model = fits.fitted(variables), fits.model.merged
        atoms = fitted.atoms
        firsts = np.where(atoms.weights > 0, first_terms(test, fitted), 0)
        explained = model.solve(atoms.by_kind(atoms.weights), atoms.by_kind(firsts * atoms.weights))
        residuals = _rounded(firsts - atoms.of_kinds(model.predict(explained)))

        # One at a time, since the padding of a block would change the last digits.
        for values, weights in zip(residuals, atoms.weights, strict=True):
            order = np.argsort(values, kind="stable")
            order = order[(weights[order] > 0) & np.isfinite(values[order])]
            yield distribution(
                Sorted(np.append(values[order], 0)[None], np.append(weights[order], 0)[None])
            )

    def _by_pair(self, parts: list[Distribution]) -> tuple[Distribution, Distribution]:
        whole = Distribution(*map(np.concatenate, zip(*parts, strict=True)))
        return whole.take(self.x_lines), whole.take(self.y_lines)

    def ties(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair's x, and for its y: the ordered pairs and triples of rows that are tied."""
        parts = [np.zeros((2, 0))]
        for _, kept, starts in self._parts():
            below, up_to = run_ends(kept, starts)
            others = up_to - below - 1.0
            pairs = (others * kept).sum(axis=1)
            triples = (others * (others - 1) * kept).sum(axis=1)
            parts.append(np.array([pairs, triples]))
        whole = np.hstack(parts)
        return whole[:, self.x_lines], whole[:, self.y_lines]

    def _sorted(self, by_rank: bool) -> Iterator[Sorted]:
        for values, kept, starts in self._parts():
            yield Sorted(np.add(*run_ends(kept, starts)) / 2 if by_rank else values, kept)

    def _parts(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By position: the values, which of them are kept, and where runs of equal ones start."""
        table = self._table
        size = max(_VALUES_AT_ONCE // table.rows, 1)
        for first in range(0, len(self._variables), size):
            part = table.take(self._variables[first : first + size])
            kept = np.arange(table.rows) < part.count[:, None]
            if table.has_missing:
                present = table.presence[self._patterns[first : first + size]]
                kept &= np.take_along_axis(unpack_bits(present, table.rows), part.order, axis=1)
            yield part.values, kept, unpack_bits(part.starts, table.rows)


def _rounded(residuals: np.ndarray) -> np.ndarray:
    """In float32, the rounding of a block's shape is lost, so no p depends on the batch."""
    return residuals.astype(np.float32).astype(np.float64)


def distribution(variables: Sorted) -> Distribution:
    weights, kept = variables.weights, variables.weights > 0
    n = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    values = _standardised(variables.values, weights, n)

    # A row that is left out repeats the value before it, and so makes no step.
    lowest = np.where(kept, values, np.inf).min(axis=1, keepdims=True, initial=0)
    steps = np.diff(np.maximum.accumulate(np.where(kept, values, lowest), axis=1))
    below = weights.cumsum(axis=1)[:, :-1] / n
    weighted = steps * below * (1 - below)
    step = np.einsum("pi,pi->p", weighted, steps) / np.maximum(weighted.sum(axis=1), _SPENT)

    squares = values * values
    kurtosis = np.einsum("pi,pi->p", squares * weights, squares) / n[:, 0]
    return Distribution(*_gauss_points(values, np.sqrt(weights / n)), step, kurtosis)


def _standardised(values: np.ndarray, weights: np.ndarray, n: np.ndarray) -> np.ndarray:
    """With zeros where they have no weight, and for a constant."""
    kept = weights > 0
    values = np.where(kept, values, 0)
    # A power of two loses nothing, and keeps the squares from overflowing or vanishing.
    values = np.ldexp(values, -np.frexp(np.abs(values).max(axis=1, keepdims=True))[1])
    first = np.take_along_axis(values, kept.argmax(axis=1, keepdims=True), axis=1)
    values = (values - first) * kept
    values = (values - (values * weights).sum(axis=1, keepdims=True) / n) * kept
    deviation = np.sqrt(np.einsum("pi,pi->p", values * weights, values)[:, None] / n)
    return values / np.where(deviation > 0, deviation, 1)


def _gauss_points(values: np.ndarray, root_shares: np.ndarray) -> Points:
    """Gauss's quadrature, from the recurrence of the orthogonal polynomials (Golub and Welsch
    1969). A variable with no more than `POINTS` different values keeps them."""
    recurrence = np.zeros((len(values), POINTS, POINTS))
    current, before = root_shares, np.zeros_like(values)
    for degree in range(POINTS):
        following = values * current
        mean = np.einsum("pi,pi->p", following, current)
        recurrence[:, degree, degree] = mean
        if degree == POINTS - 1:
            break
        following -= mean[:, None] * current
        following -= before
        variance = np.einsum("pi,pi->p", following, following)
        deviation = np.sqrt(variance * (variance > _SPENT))
        recurrence[:, degree + 1, degree] = deviation
        before = current * deviation[:, None]
        current = following / np.where(deviation > 0, deviation, np.inf)[:, None]

    points, vectors = np.linalg.eigh(recurrence)
    return Points(points, np.maximum(vectors[:, 0] ** 2, _LEAST_SHARE))
