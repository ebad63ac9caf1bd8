"""A study's design as a linear model: a mean for each group of rows, and further columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_RIDGE = 1e-10
"""Keeps a fit solvable where a variable's missing values leave a column without any use."""
_LEAST_WEIGHT = 1e-300
"""Of a group in which a variable has no value."""


_FEWEST_ROWS_TO_MERGE, _ROWS_PER_KIND = 1000, 3
"""With fewer rows, or fewer of each kind, merging them saves less than it costs."""
_SAME_DIGITS = 8
"""Two rows whose standardised columns agree so far have the same design."""


class RowKinds(NamedTuple):
    """Rows of one *kind* have the same design, as cells with the same total count do."""

    model: "Model"
    """With a place for each kind. Its columns are not orthonormal."""
    of_place: np.ndarray
    sizes: np.ndarray
    places: np.ndarray
    """One place of each kind."""


class Coefficients(NamedTuple):
    """A line for each variable."""

    of_groups: np.ndarray
    of_columns: np.ndarray

    def take(self, variables: np.ndarray | slice) -> "Coefficients":
        return Coefficients(self.of_groups[variables], self.of_columns[variables])


@dataclass(frozen=True, eq=False)
class Model:
    """It lists the table's rows group by group. A *place* is a position in that list."""

    rows: np.ndarray
    """The row at each place."""
    groups: np.ndarray
    """The group at each place, counted from 0."""
    columns: np.ndarray
    """Orthonormal lines with a value for each place, whose mean in each group is 0."""

    @cached_property
    def places(self) -> np.ndarray:
        """The place of each row."""
        return np.argsort(self.rows)

    @cached_property
    def starts(self) -> np.ndarray:
        """The place at which each group begins."""
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    @property
    def rank(self) -> int:
        return len(self.starts) + len(self.columns)

    @cached_property
    def kinds(self) -> RowKinds | None:
        """Where there are few enough."""
        n = len(self.rows)
        if n < _FEWEST_ROWS_TO_MERGE:
            return None
        of_place = self.groups
        for column in self.columns:
            values = np.unique((column * np.sqrt(n)).round(_SAME_DIGITS), return_inverse=True)[1]
            of_place = np.unique(of_place * n + values, return_inverse=True)[1]
        _, places, sizes = np.unique(of_place, return_index=True, return_counts=True)
        if _ROWS_PER_KIND * len(places) > n:
            return None
        columns = np.ascontiguousarray(self.columns[:, places])
        merged = Model(self.rows[places], self.groups[places], columns)
        return RowKinds(merged, of_place.astype(np.int32), sizes, places)

    @property
    def merged(self) -> "Model":
        """The smallest model that gives the same fits."""
        return self if self.kinds is None else self.kinds.model

    def solve(self, weights: np.ndarray, weighted: np.ndarray) -> Coefficients:
        """Weighted least squares of many variables at once. `weighted` is weights times values.

        The groups' means are eliminated first, so that hundreds of groups cost little.
        """
        weighted_columns = weights[:, None, :] * self.columns
        group_weights = np.maximum(self._sums(weights), _LEAST_WEIGHT)
        column_sums = self._sums(weighted_columns)
        column_means = column_sums / group_weights[:, None, :]
        group_sums = self._sums(weighted)

        squares = weighted_columns @ self.columns.T - column_means @ column_sums.swapaxes(1, 2)
        squares += _RIDGE * np.eye(len(self.columns))
        products = weighted @ self.columns.T - np.einsum("vcg,vg->vc", column_means, group_sums)
        of_columns = np.linalg.solve(squares, products[:, :, None])[:, :, 0]

        of_groups = group_sums / group_weights - np.einsum("vcg,vc->vg", column_means, of_columns)
        return Coefficients(of_groups, of_columns)

    def predict(self, coefficients: Coefficients) -> np.ndarray:
        return coefficients.of_groups[:, self.groups] + coefficients.of_columns @ self.columns

    def residuals(self, values: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Of least squares on each line's own places, and 0 at the others."""
        values = np.where(present, values, 0)
        # On all the places, the columns are orthonormal as they stand.
        sizes = np.diff(self.starts, append=len(self.rows))
        found = Coefficients(self._sums(values) / sizes, values @ self.columns.T)
        if len(lacking := np.flatnonzero(~present.all(axis=1))):
            solved = self.solve(present[lacking] * 1.0, values[lacking])
            found.of_groups[lacking], found.of_columns[lacking] = solved
        return (values - self.predict(found)) * present

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1)


def knot_positions(n: int, size: int) -> np.ndarray:
    """Beyond the outer knots a spline is straight: for ten rows, and at most 2% of them."""
    edge = min(0.02, 10 / n)
    return np.linspace(edge * n, (1 - edge) * n, size + 1).astype(int)


def spline(values: np.ndarray, size: int) -> np.ndarray:
    """Up to `size` lines that span a natural cubic spline with knots at quantiles. The first is the
    standardised values (Hastie, Tibshirani and Friedman 2009, section 5.2.1)."""
    x = (values - values.mean()) / (values.std() or 1)
    if size == 1:
        return x[None]
    knots = np.unique(np.sort(x)[knot_positions(len(x), size)])
    beyond = np.maximum(x - knots[:, None], 0)
    cubes = beyond * beyond * beyond
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([x, slopes[:-1] - slopes[-1:]])
