"""Edges from a symmetric matrix of scores.

Each function takes a `Result`, of which it uses `measure` (by default the first, and its absolute
value where it has a sign), or a square frame or array. A missing score counts as 0. Edges come as
a frame of `x`, `y` and `weight`, the heaviest first.
"""

import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpudep.errors import InputError, nearest, real_number, whole_number
from gpudep.limits import require_memory
from gpudep.results.clustering import strengths
from gpudep.results.modules import modules_of
from gpudep.results.result import Result

_CELLS_IN_CACHE = 1 << 15
_NEIGHBOURS = 15
"""Where nothing was tested, each variable keeps so many pairs."""


def mrnet(scores: Any, measure: str | None = None) -> pd.DataFrame:
    """MRNET (Meyer et al. 2007): mRMR for every target, for as long as its score is positive.

    An edge weighs the larger of its two scores.
    """
    names, matrix = _matrix(scores, measure)
    weights = np.zeros_like(matrix)
    step = max(_CELLS_IN_CACHE // max(len(matrix), 1), 1)
    for first in range(0, len(matrix), step):
        targets = np.arange(first, min(first + step, len(matrix)))
        for active, picked, gains in _selections(matrix, targets, floor=0):
            weights[active, picked] = gains
    return _edges(names, np.maximum(weights, weights.T))


def mrmr(
    scores: Any, target: Hashable, count: int | None = None, measure: str | None = None
) -> pd.Series:
    """Features for a target by minimum redundancy and maximum relevance (Peng et al. 2005).

    It gives their scores in the order picked: `count` of them, or all while the score is positive.
    """
    names, matrix = _matrix(scores, measure)
    if target not in names:
        raise InputError(f"target names no variable: {target!r}{nearest(target, names)}")
    floor = 0 if count is None else -np.inf
    count = len(names) if count is None else whole_number("count", count, 1)
    steps = zip(
        range(count), _selections(matrix, np.array([names.get_loc(target)]), floor), strict=False
    )
    picks = {names[picked[0]]: gains[0] for _, (_, picked, gains) in steps}
    return pd.Series(picks, dtype=float, name="score")


def _selections(
    matrix: np.ndarray, targets: np.ndarray, floor: float
) -> Iterator[tuple[np.ndarray, ...]]:
    """A step of mRMR at a time: the targets still going, what each picks, and its score."""
    relevance, redundancy = matrix[targets], np.zeros((len(targets), len(matrix)))
    relevance[np.arange(len(targets)), targets] = -np.inf
    for picks in range(len(matrix) - 1):
        merits = relevance - redundancy / max(picks, 1)
        rows, picked = np.arange(len(targets)), merits.argmax(axis=1)
        gains = merits[rows, picked]
        relevance[rows, picked] = -np.inf
        if not (going := gains > floor).all():
            targets, picked, gains, relevance, redundancy = (
                array[going] for array in (targets, picked, gains, relevance, redundancy)
            )
        if not len(targets):
            return
        yield targets, picked, gains
        redundancy += matrix[picked]


def aracne(scores: Any, measure: str | None = None, tolerance: float = 0) -> pd.DataFrame:
    """ARACNe (Margolin et al. 2006): drop each edge that is, by more than `tolerance`, the weakest
    of some triangle."""
    tolerance = checked_tolerance(tolerance)
    names, matrix = _matrix(scores, measure)
    weights = np.zeros_like(matrix)
    for i, own in enumerate(matrix):
        detour = np.minimum(own, matrix[i + 1 :]).max(axis=1)
        weights[i, i + 1 :] = np.where(own[i + 1 :] < detour - tolerance, 0, own[i + 1 :])
    return _edges(names, weights)


def checked_tolerance(tolerance: float) -> float:
    if real_number("tolerance", tolerance) < 0:
        raise InputError(f"tolerance must not be negative, and is {tolerance!r}")
    return float(tolerance)


def significant(
    result: Result, measure: str | None = None, fdr: float | None = None
) -> pd.DataFrame:
    """The pairs of a screen with q <= `fdr`, by default the screen's own."""
    if not isinstance(result, Result) or "q" not in result.table:
        raise InputError("significant takes the Result of a screen, which has q-values")
    own = result.info.get("parameters", {}).get("fdr", 0.05)
    kept = result.table[result.table["q"] <= real_number("fdr", own if fdr is None else fdr, 0, 1)]
    measure = _column(result, measure)
    edges = kept[["x", "y"]].assign(weight=strengths(kept, measure))
    return edges.sort_values("weight", ascending=False, kind="stable", ignore_index=True)


def modules(
    result: Result,
    measure: str | None = None,
    *,
    fdr: float | None = None,
    resolution: float = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Groups of three or more variables that go together, as `variable`, `module` and `hub`.

    Modules are numbered from 1, the largest first. `hub` is how strongly a variable is tied to its
    own module, as a share of the most central member's ties. They rest on a screen's discoveries,
    or on each variable's strongest pairs. A higher `resolution` gives smaller modules.
    """
    if not isinstance(result, Result):
        raise InputError("modules takes the Result of screen or of pairwise")
    if "q" in result.table:
        edges = significant(result, measure, fdr)
    else:
        edges = result.table[["x", "y"]].assign(
            weight=strengths(result.table, _column(result, measure))
        )
        edges = edges.dropna().sort_values("weight", ascending=False, kind="stable")
        ends = pd.Series(edges[["x", "y"]].to_numpy(object).ravel())
        earlier = ends.groupby(ends, sort=False).cumcount().to_numpy().reshape(-1, 2)
        edges = edges[earlier.min(axis=1) < _NEIGHBOURS]
    return modules_of(
        edges, real_number("resolution", resolution, 0), whole_number("seed", seed, 0)
    )


def _column(result: Result, measure: str | None) -> str:
    choices = [name for name in result.table.columns[3:] if name not in ("p", "q")]
    if measure is not None and measure not in choices:
        raise InputError(f"the result has no measure {measure!r}, only {', '.join(choices)}")
    return measure or choices[0]


def _matrix(scores: Any, measure: str | None) -> tuple[pd.Index, np.ndarray]:
    if isinstance(scores, Result):
        measure = _column(scores, measure)
        unsigned = scores.table.assign(**{measure: strengths(scores.table, measure)})
        scores = Result(unsigned, scores.info).matrix(measure)
    try:
        frame = pd.DataFrame(scores)
        require_memory("the network", 40 * frame.size, "use fewer variables")
        matrix = frame.to_numpy(np.float64, copy=True, na_value=0)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"scores must be a Result or a square matrix of numbers ({error})"
        ) from None
    unlabelled = isinstance(frame.index, pd.RangeIndex) and len(frame) == frame.shape[1]
    if not (frame.index.equals(frame.columns) or unlabelled) or not frame.columns.is_unique:
        raise InputError(
            f"scores must have the same variables, once each, as its {len(frame):,} rows and its "
            f"{frame.shape[1]:,} columns"
        )
    matrix = np.ascontiguousarray(matrix)
    np.fill_diagonal(matrix, 0)
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise InputError("scores must be finite and symmetric")
    if matrix.min(initial=0) < -0.3:
        warnings.warn(
            "negative scores give no edges; for correlations, pass abs(scores)", stacklevel=3
        )
    return frame.columns, matrix


def _edges(names: pd.Index, weights: np.ndarray) -> pd.DataFrame:
    x, y = np.nonzero(np.triu(weights > 0, 1))
    edges = pd.DataFrame({"x": names.take(x), "y": names.take(y), "weight": weights[x, y]})
    return edges.sort_values("weight", ascending=False, kind="stable", ignore_index=True)
