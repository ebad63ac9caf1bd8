"""fastMI by the direct sum, written plainly."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, special

from gpudep.data.draws import mix64, permutation
from gpudep.errors import InputError
from gpudep.measure import Measure

STEP, EXTENT = 0.5, 47
_SHUFFLES = 8
"""Their mean adds about a third to the error that one estimate has."""
_VECTOR_EXTENT, _MOST_DIMENSIONS = 7, 5
_ROWS_AT_ONCE = 4096


def score(_: Sequence[Measure], x: np.ndarray, y: np.ndarray) -> list[float]:
    if x.min() == x.max() or y.min() == y.max():
        return [0.0]
    scores = normal_scores(np.column_stack([x, y]))
    return [Density(scores, EXTENT).mean_log() - 2 * Density(scores[:, :1], EXTENT).mean_log()]


def of_vectors(x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], float]:
    """The estimate for variables of several columns, as a function of the order of y's rows."""
    x, y = (side[:, side.min(axis=0) < side.max(axis=0)] for side in (x, y))
    if x.shape[1] + y.shape[1] > _MOST_DIMENSIONS:
        raise InputError(
            f"x and y have {x.shape[1] + y.shape[1]} columns between them, and fastmi takes at "
            f"most {_MOST_DIMENSIONS}"
        )
    if not (x.size and y.size):
        return lambda _: 0.0
    u, v = np.hsplit(normal_scores(np.hstack([x, y])), [x.shape[1]])

    def joint(order: np.ndarray) -> float:
        return Density(np.hstack([u, v[order]]), _VECTOR_EXTENT).mean_log()

    # Shuffled rows have the same two margins and no information, and nearly the same bias.
    apart = np.mean([joint(permutation(0, draw, len(x))) for draw in range(_SHUFFLES)])
    return lambda order: joint(order) - float(apart)


def normal_scores(columns: np.ndarray) -> np.ndarray:
    """Ties are broken by a hash: mid-ranks or row order would invent information."""
    n = len(columns)
    rows, scores = np.arange(n, dtype=np.uint64), np.empty(columns.shape)
    salts: list[np.uint64] = []
    for at, values in enumerate(columns.T):
        below = np.searchsorted(np.sort(values), values).astype(np.uint64)
        salt = mix64((rows << np.uint64(32)) + below).sum()
        order = np.lexsort((mix64(rows + salt + np.uint64(n * salts.count(salt))), values))
        salts.append(salt)
        scores[order, at] = special.ndtri(np.arange(1, n + 1) / (n + 1))
    return scores


class Density:
    """The self-consistent estimate of Bernacchia and Pigolotti (2011), in any dimension."""

    def __init__(self, points: np.ndarray, extent: int) -> None:
        self._points, self._frequencies = points, STEP * np.arange(-extent, extent + 1)
        n, d = points.shape
        transform = sum(left.T @ right for left, right in map(self._waves, _blocks(points))) / n
        power, threshold = np.abs(transform) ** 2, 4 * (n - 1) / n**2
        labels, _ = ndimage.label((power >= threshold).reshape((2 * extent + 1,) * d))
        region = (labels == labels[(extent,) * d]).reshape(power.shape)
        gain = np.zeros(power.shape)
        gain[region] = n / (2 * (n - 1)) * (1 + np.sqrt(1 - threshold / power[region]))
        cell = (STEP / (2 * math.pi)) ** d
        self._filtered = cell * gain * transform
        self._floor = cell / n * gain.sum()  # What a point adds to its own density.

    def _waves(self, points: np.ndarray) -> list[np.ndarray]:
        """exp(j t . point) over the frequencies of the first axes, and over those of the rest."""
        axes = [np.exp(1j * np.outer(column, self._frequencies)) for column in points.T]
        return [
            functools.reduce(
                lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(points), -1),
                half,
                np.ones((len(points), 1)),
            )
            for half in (axes[: len(axes) // 2], axes[len(axes) // 2 :])
        ]

    def at(self, points: np.ndarray) -> np.ndarray:
        parts = [
            ((left.conj() @ self._filtered) * right.conj()).sum(axis=1).real
            for left, right in map(self._waves, _blocks(points))
        ]
        return np.concatenate(parts)

    def mean_log(self) -> float:
        return float(np.log(np.maximum(self.at(self._points), self._floor)).mean())


def _blocks(points: np.ndarray) -> list[np.ndarray]:
    return np.array_split(points, len(points) // _ROWS_AT_ONCE + 1)
