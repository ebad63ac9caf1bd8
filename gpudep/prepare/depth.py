"""How deeply each sample of a table of counts was measured."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from gpudep.caller import option
from gpudep.data.columns import AnyColumn, Category, SparseColumn
from gpudep.errors import InputError

FEWEST_VARIABLES = 10
"""With fewer, each is so much of the total that the others seem to fall as it rises."""
UNEVEN = 1.5
"""Depths are uneven where the ninth decile is this many times the first."""

_LOOKED_AT = 200
_MOST_ALLELES, _LONGEST_SCALE = 2, 10
_CLEAR_Z = 5.0
_STEEPEST = 20.0
"""In the logarithm of a total, for each standard deviation of a covariate."""


class Depth(NamedTuple):
    relative: np.ndarray
    """Each sample's depth over the mean depth."""
    covariate: Hashable | None
    """The one that it was recognised in."""


def stored(column: AnyColumn) -> tuple[np.ndarray | slice, np.ndarray]:
    """The rows that may not be zero, and their values as floats, with NaN where missing."""
    values = column.values.astype(np.float64)
    if isinstance(column, SparseColumn):
        return column.rows, values
    return slice(None), values if column.missing is None else np.where(
        column.missing, np.nan, values
    )


def totals(columns: Iterable[AnyColumn], rows: int) -> tuple[np.ndarray, float]:
    """Each sample's total, scaled up for its missing values, and the variance that totals would
    have if the variables were independent."""
    total, lacking, usual, variance = np.zeros(rows), np.zeros(rows), 0.0, 0.0
    for column in columns:
        where, values = stored(column)
        missing = np.isnan(values)
        values, present = np.where(missing, 0, values), max(rows - int(missing.sum()), 1)
        mean = values.sum() / present
        total[where] += values
        lacking[where] += missing * mean
        usual, variance = usual + mean, variance + (values * values).sum() / present - mean**2
    return total * usual / np.maximum(usual - lacking, 1e-9 * usual + 1e-300), variance


def is_count(column: AnyColumn) -> bool:
    if isinstance(column, Category) or column.values.dtype.kind not in "iuf":
        return False
    values = stored(column)[1]
    return not ((values < 0).any() or np.isinf(values).any() or (values[values > 0] % 1).any())


def look_like_counts(columns: Sequence[AnyColumn], rows: int) -> bool:
    """Genotypes and the answers of a survey are whole numbers too, but on a short scale."""
    values = [stored(column)[1] for column in columns[:: len(columns) // _LOOKED_AT + 1]]
    largest = max((np.fmax.reduce(own, initial=0) for own in values), default=0)
    mostly_zeros = sum(np.count_nonzero(own) for own in values) < rows * len(values) / 2
    return largest > (_MOST_ALLELES if mostly_zeros else _LONGEST_SCALE)


def table_depth(columns: dict[Hashable, AnyColumn], rows: int) -> np.ndarray:
    """Each sample's total, for `depth=True`."""
    counts = {name: column for name, column in columns.items() if not isinstance(column, Category)}
    for name, column in counts.items():
        if ((values := stored(column)[1]) < 0).any() or np.isinf(values).any():
            raise InputError(
                f"depth is for counts, and {name!r} has negative or infinite values; leave it out, "
                f"or give each sample's depth as a covariate ({option('covariates')})"
            )
    if len(counts) < FEWEST_VARIABLES:
        raise InputError(
            f"depth needs at least {FEWEST_VARIABLES} variables, or their total makes them look "
            f"related; give each sample's depth as a covariate ({option('covariates')})"
        )
    return totals(counts.values(), rows)[0]


def relative_depth(total: np.ndarray) -> Depth:
    """An empty sample counts as the shallowest of the others."""
    depth = np.maximum(total, total[total > 0].min(initial=np.inf) if total.any() else 1)
    return Depth(depth / depth.mean(), None)


def depth_among(
    covariates: dict[Hashable, np.ndarray], columns: Iterable[AnyColumn]
) -> Depth | None:
    """The covariate that is the counts' total or its logarithm, if one is. It is known by the
    table's own totals, which rise with it several times over."""
    if not covariates:
        return None
    rows = len(next(iter(covariates.values())))
    counts = [column for column in columns if is_count(column)]
    if len(counts) < 2 or not look_like_counts(counts, rows):
        return None

    total, best, found = totals(counts, rows)[0], _CLEAR_Z, None
    for name, values in covariates.items():
        for logarithm in (values, np.log(values)) if values.min() > 0 else (values,):
            means, z = _poisson_regression(total, logarithm)
            low, high = np.quantile(means, [0.1, 0.9])
            if z > best and high > UNEVEN * low:
                best, found = z, Depth(means / means.mean(), name)
    return found


def _poisson_regression(counts: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float]:
    """The fitted means where they rise with x, and the z of their correlation with the counts."""
    x = (x - x.mean()) / (x.std() or 1)

    def means(slope: float) -> np.ndarray:
        return softmax(slope * x) * counts.sum()

    def gradient(slope: float) -> float:
        return float((counts - means(slope)) @ x)

    if not gradient(0) > 0 > gradient(_STEEPEST):
        return np.ones(len(x)), 0.0
    fitted = means(brentq(gradient, 0, _STEEPEST))
    return fitted, float(np.corrcoef(fitted, counts)[0, 1] * np.sqrt(len(x)))
