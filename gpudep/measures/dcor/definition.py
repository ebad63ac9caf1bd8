"""Distance correlation, written plainly in O(n^2)."""

import math
from collections.abc import Sequence

import numpy as np

from gpudep.measure import Measure
from gpudep.measures.correlation.definition import centred

_DISTANCES_AT_ONCE = 1 << 21


def score(_: Sequence[Measure], x: np.ndarray, y: np.ndarray) -> list[float]:
    if x.min() == x.max() or y.min() == y.max():
        return [0.0]
    x, y = centred(x), centred(y)
    squared = _covariance(x, y) / math.sqrt(_covariance(x, x) * _covariance(y, y))
    return [math.sqrt(min(max(squared, 0), 1))]


def _covariance(x: np.ndarray, y: np.ndarray) -> float:
    """The mean product of the doubly centred distances."""
    products, x_means, y_means = [], [], []
    for rows in np.array_split(np.arange(len(x)), len(x) ** 2 // _DISTANCES_AT_ONCE + 1):
        a, b = np.abs(x[rows, None] - x), np.abs(y[rows, None] - y)
        products.append((a * b).mean(axis=1))
        x_means.append(a.mean(axis=1))
        y_means.append(b.mean(axis=1))
    a, b = np.concatenate(x_means), np.concatenate(y_means)
    return float(np.concatenate(products).mean() - 2 * (a * b).mean() + a.mean() * b.mean())
