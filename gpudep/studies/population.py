"""MIC*, the population value that MICe estimates (Reshef et al. 2016)."""

import math
from typing import Any

import numpy as np

from gpudep.errors import InputError, real_number, whole_number
from gpudep.measures.mine.definition import best_splits

_DENSITY_POINTS = 2048


def mic_star(
    distribution: Any,
    *,
    x_range: tuple[float, float] = (0, 1),
    y_range: tuple[float, float] = (0, 1),
    largest_k: int = 20,
    cells: int = 200,
) -> float:
    """MIC* of a 2-D table of masses, or of a density(x, y) that takes arrays, over these ranges.

    Neither need sum to 1. One axis is cut into at most `largest_k` bins, at `cells` places near its
    quantiles, and the other is kept four times finer. Larger values can only raise the result.
    """
    largest_k, cells = (
        whole_number("largest_k", largest_k, 2, 1000),
        whole_number("cells", cells, 2, 2000),
    )
    masses = _masses(distribution, x_range, y_range)
    best = 0.0
    for table in (masses, masses.T):
        coarse = _near_quantiles(_near_quantiles(table.T, 4 * cells).T, cells)
        information, _ = best_splits(coarse, largest_k)
        best = max(best, *(value / math.log(k) for k, value in information.items()))
    return min(best, 1.0)


def _masses(distribution: Any, x_range: Any, y_range: Any) -> np.ndarray:
    kind = "density" if callable(distribution) else "table of masses"
    axes = [_midpoints("x_range", x_range), _midpoints("y_range", y_range)]
    try:
        if callable(distribution):
            x, y = np.meshgrid(*axes, indexing="ij")
            distribution = np.broadcast_to(distribution(x, y), x.shape)
        masses = np.asarray(distribution, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {kind} must give a 2-D array of numbers ({error})") from None
    if masses.ndim != 2 or not masses.size:
        raise InputError(f"the {kind} must be 2-D, but has shape {masses.shape}")
    for fault, wrong in (("not finite", ~np.isfinite(masses)), ("negative", masses < 0)):
        if wrong.any():
            raise InputError(f"the {kind} is {fault} in places")
    if not masses.any():
        raise InputError(f"the {kind} is zero everywhere")
    masses = masses / masses.max()
    return masses / masses.sum()


def _midpoints(name: str, limits: Any) -> np.ndarray:
    if np.shape(limits) != (2,):
        raise InputError(f"{name} must be (low, high), not {limits!r}")
    low = real_number(f"the low of {name}", limits[0])
    high = real_number(f"the high of {name}", limits[1], low)
    return low + (high - low) * (np.arange(_DENSITY_POINTS) + 0.5) / _DENSITY_POINTS


def _near_quantiles(masses: np.ndarray, rows: int) -> np.ndarray:
    """Merge neighbouring rows into at most this many, of about equal mass."""
    masses = masses[masses.any(axis=1)]
    if len(masses) <= rows:
        return masses
    totals = masses.sum(axis=1)
    merged = np.floor((np.cumsum(totals) - totals / 2) * rows)
    return np.add.reduceat(masses, np.flatnonzero(np.diff(merged, prepend=-1)))
