"""The smooth test, written plainly."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from gpudep.measures.smooth import (
    FEWEST_ROWS,
    LEAST_EXCESS,
    SIGNAL,
    Smooth,
    SmoothGuard,
    block_sizes,
    most_terms,
)


def score(measures: Sequence[Smooth], x: np.ndarray, y: np.ndarray) -> list[float]:
    n, (u, v) = len(x), (basis(values, measures[0].terms) for values in (x, y))
    if not (len(u) and len(v)):
        return [0.0] * len(measures)
    z = math.sqrt(n - 1) / n * u @ v.T
    if not isinstance(measures[0], SmoothGuard):
        return [mixture(z)[0]]

    contributions = ((mixture(z)[1].T @ u) * v).sum(axis=0)
    # Normal data with a correlation of r give a variance of 1 + r^2, and have no heavy tail.
    factor = guard_factor(contributions.var() - contributions.mean() ** 2)
    coincidences = n / ((u[0] ** 4).mean() * (v[0] ** 4).mean())
    return [mixture(z * math.sqrt(factor))[0], len(u), len(v), coincidences]


def mixture(
    z: np.ndarray, sizes: tuple[Sequence[int], ...] | None = None
) -> tuple[float, np.ndarray]:
    """The logarithm of the Bayes factor, and the unit direction of z in which it rises fastest."""
    a, b = (np.array(own) for own in sizes or map(block_sizes, z.shape))
    d = np.outer(a, b)
    slopes = SIGNAL / (SIGNAL + d) / 2
    squares = (z**2).cumsum(axis=0).cumsum(axis=1)[np.ix_(a - 1, b - 1)]
    prior = (1 / d) / (1 / d).sum()
    logs = np.log(prior) + squares * slopes - d / 2 * np.log1p(SIGNAL / d)
    total = float(np.logaddexp.reduce(logs, axis=None))

    # Each z takes the slopes of the blocks that hold it, by their weights.
    in_rows, in_columns = np.arange(z.shape[0])[:, None] < a, b[:, None] > np.arange(z.shape[1])
    gradient = z * (in_rows @ (np.exp(logs - total) * slopes) @ in_columns)
    return total, gradient / (np.linalg.norm(gradient) or 1)


def guard_factor(variance: float) -> float:
    """What multiplies z^2: the exponent of Bennett's (1962) bound over that of the normal tail."""
    excess = max(variance - 1, LEAST_EXCESS)
    return 2 * ((1 + excess) * math.log1p(excess) - excess) / excess**2


def basis(values: np.ndarray, terms: int) -> np.ndarray:
    """Orthonormal rows with a mean square of 1, from the mean of each cosine over each run."""
    _, run, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return _on_runs(sizes.tobytes(), terms)[:, run]


@functools.lru_cache(maxsize=4)
def _on_runs(lengths: bytes, terms: int) -> np.ndarray:
    """All variables without ties have the same."""
    sizes = np.frombuffer(lengths, np.intp)
    n = int(sizes.sum())
    most = most_terms(terms, n, int(sizes.max()), len(sizes))
    kept = np.zeros((0, len(sizes)))
    for j in range(1, terms + 1):
        if len(kept) == most:
            break
        edges = np.pi * j * np.append(0, np.cumsum(sizes)) / n
        term = np.diff(np.sin(edges)) / np.diff(edges)
        term = term - (kept @ (sizes * term) / n) @ kept
        square = sizes @ term**2
        broad = not len(kept) or square**2 >= (FEWEST_ROWS - 1e-6) * (sizes @ term**4)
        if square >= 1e-8 * n and broad:
            kept = np.vstack([kept, term * math.sqrt(n / square)])
    return kept
