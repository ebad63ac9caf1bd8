"""Correlations, written plainly."""

from collections.abc import Sequence

import numpy as np

from gpudep.arrays import near_one
from gpudep.measure import Measure


def score(measures: Sequence[Measure], x: np.ndarray, y: np.ndarray) -> list[float]:
    if measures[0].rank_based:
        x, y = _mid_ranks(x), _mid_ranks(y)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return [np.nan]
    if x.min() == x.max() or y.min() == y.max():
        return [0.0]
    x, y = centred(x), centred(y)
    return [float(np.clip((x * y).sum() / np.sqrt((x * x).sum() * (y * y).sum()), -1, 1))]


def centred(values: np.ndarray) -> np.ndarray:
    """Values about their mean, on a scale whose squares neither overflow nor vanish."""
    scaled = near_one(values)
    scaled -= scaled.min()
    return scaled - scaled.mean()


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    _, run, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[run]
