"""What the tail of a correlation must know of a variable."""

from typing import NamedTuple

import numpy as np

from gpudep.arrays import near_one
from gpudep.inference.tails.saddlepoint import Points

POINTS = 8
"""A variable is summed up by so many values, which have its first 15 moments."""
NUMBERS = 2 * POINTS + 2
"""Of a distribution."""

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

    @property
    def numbers(self) -> np.ndarray:
        return np.column_stack(self)

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Distribution":
        values, shares, (step, kurtosis) = (
            numbers[:, :POINTS],
            numbers[:, POINTS : 2 * POINTS],
            numbers[:, 2 * POINTS : NUMBERS].T,
        )
        return cls(values, shares, step, kurtosis)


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
    values = near_one(np.where(kept, values, 0))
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
