"""From the strata and covariates of a study to its model and its slices."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudep.arrays import near_one
from gpudep.caller import option
from gpudep.data.columns import Category, Column
from gpudep.data.fits import shifted_rows
from gpudep.data.model import Model, spline
from gpudep.data.slices import SLICE_ROWS, codes, cut_groups
from gpudep.data.variables import rank
from gpudep.errors import InputError

_FEW_VALUES = 5
"""A covariate with no more values than this gets a mean for each, which is exact."""
_MOST_SPLINE_COLUMNS = 12
_ROWS_PER_SPLINE_COLUMN = 15
"""The splines together take no more than a fifteenth of the degrees of freedom."""
_ROWS_PER_PRODUCT, _MOST_PRODUCTS = 50, 60
"""Products of two covariates are added only where they cost little power and little time."""
_NEW_DIRECTION = 1e-7
"""Of the largest singular value. A column that adds less repeats the others."""
_FEWEST_FREE_ROWS = 4
_COVARIATE_LAGS = 2
"""What a series' past predicts holds the covariates' past too, so that joins the design."""
_FEWEST_SERIES_ROWS = 20


@dataclass(frozen=True)
class Study:
    """Arrays have a value for each row."""

    known: np.ndarray
    """Whether a row has all its strata and covariates."""
    strata: np.ndarray
    numbers: dict[Hashable, np.ndarray]
    """The covariates that have many values."""
    model: Model
    slices: np.ndarray
    series: bool
    inputs: list[Column]
    """The strata and then the covariates, as they were given."""
    description: str

    @cached_property
    def orders(self) -> dict[Hashable, np.ndarray]:
        """The model's places, in the order of each of `numbers`."""
        rows = self.model.rows
        return {name: own[rows].argsort(kind="stable") for name, own in self.numbers.items()}


def plan_study(
    strata: list[Column], covariates: dict[Hashable, Column], rows: int, series: bool
) -> Study:
    given = [*strata, *covariates.values()]
    known = np.logical_and.reduce([np.ones(rows, bool), *(column.present for column in given)])
    if not known.any():
        raise InputError("no sample has a value in all of the strata and covariates")

    stratum = np.zeros(rows, int)
    for column in strata:
        stratum = codes(stratum * rows + _labels(column, known))
    _require_rows(np.bincount(stratum[known]), series)

    factors, numbers = [], {}
    for name, column in covariates.items():
        labels = _labels(column, known)
        if isinstance(column, Category) or labels.max() < _FEW_VALUES:
            factors.append(labels)
        else:
            numbers[name] = _floats(name, column, known)

    curved = list(numbers.values())
    if series:
        known, pasts = _with_pasts(known, stratum, [*curved, *factors])
        factors += pasts[len(curved) * _COVARIATE_LAGS :]
        curved = [_times(stratum), *curved, *pasts[: len(curved) * _COVARIATE_LAGS]]

    model = _model(stratum, factors, curved, known)
    if known.sum() - model.rank < _FEWEST_FREE_ROWS and len(model.columns) + len(factors):
        raise InputError(
            f"this design needs {model.rank + _FEWEST_FREE_ROWS} samples, and there are "
            f"{known.sum()}; use fewer covariates"
        )
    slices = _slices(stratum, factors, curved)
    description = f"{len(strata)} strata, {len(factors)} factors, series: {series}"
    return Study(known, stratum, numbers, model, slices, series, given, description)


def _labels(column: Column, known: np.ndarray) -> np.ndarray:
    labels = np.zeros(len(known), int)
    labels[known] = codes(column.values[known])
    return labels


def _floats(name: Hashable, column: Column, known: np.ndarray) -> np.ndarray:
    values = rank([column], len(known), with_values=True).column(0, rank_only=False)
    if np.isinf(values[known]).any():
        raise InputError(f"the covariate {name!r} has infinite values; make them missing")
    return np.where(known, values, np.median(values[known]))


def _times(strata: np.ndarray) -> np.ndarray:
    """Each row's number in its own series."""
    order, times = np.argsort(strata, kind="stable"), np.empty(len(strata))
    times[order] = np.arange(len(strata)) - np.searchsorted(strata[order], strata[order])
    return times


def _with_pasts(
    known: np.ndarray, strata: np.ndarray, covariates: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rows whose covariates have a past, and that past."""
    if not covariates:
        return known, []
    earlier = [shifted_rows(strata, -lag) for lag in range(1, _COVARIATE_LAGS + 1)]
    with_past = np.logical_and.reduce([known, *((rows >= 0) & known[rows] for rows in earlier)])
    return with_past, [covariate[rows] for covariate in covariates for rows in earlier]


def _require_rows(sizes: np.ndarray, series: bool) -> None:
    if np.count_nonzero(sizes) > 1 and 2 * sizes[sizes > 1].sum() < sizes.sum():
        raise InputError(
            "most strata have a single sample, which can be compared with no other; use fewer "
            f"strata, or give a number such as age as a covariate ({option('covariates')})"
        )
    if series and np.median(np.repeat(sizes, sizes)) < _FEWEST_SERIES_ROWS:
        raise InputError(
            f"a series needs {_FEWEST_SERIES_ROWS} rows to show how it follows its own past; for "
            f"a few measurements of each subject, use {option('strata')} alone"
        )


def _model(
    strata: np.ndarray, factors: list[np.ndarray], numbers: list[np.ndarray], known: np.ndarray
) -> Model:
    # Groups cost nothing however many they are, so without strata the largest factor makes them.
    factors = sorted(factors, key=lambda labels: -labels.max())
    groups, *factors = [strata, *factors] if strata.any() or not factors else factors
    n = int(known.sum())

    # A smooth curve's best number of knots grows as a low power of n.
    size = min(1.5 * n**0.25, n / _ROWS_PER_SPLINE_COLUMN / max(len(numbers), 1))
    splines = [spline(near_one(x), int(np.clip(size, 1, _MOST_SPLINE_COLUMNS))) for x in numbers]
    dummies = [_dummies(labels) for labels in factors]
    parts = [np.zeros((0, len(groups))), *splines, *dummies]

    plain = [lines[:1] for lines in splines] + dummies
    widths = [*map(len, plain), groups.max()]
    products = sum(a * b for a, b in itertools.combinations(widths, 2))
    if 0 < products <= min(n / _ROWS_PER_PRODUCT, _MOST_PRODUCTS):
        pairs = itertools.combinations([*plain, _dummies(groups)], 2)
        parts += [(a[:, None] * b).reshape(-1, len(groups)) for a, b in pairs]

    rows = np.argsort(groups, kind="stable")
    means_only = Model(rows, codes(groups[rows]), parts[0])
    lines = np.vstack(parts)[:, rows]
    centred = means_only.residuals(lines, np.broadcast_to(known[rows], lines.shape))
    return Model(rows, means_only.groups, _span(centred, np.linalg.norm(lines, axis=1)))


def _dummies(labels: np.ndarray) -> np.ndarray:
    return 1.0 * (labels == np.arange(1, labels.max() + 1)[:, None])


def _span(lines: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Orthonormal lines that span the given ones, which had these lengths before centring."""
    if not len(lines):
        return lines
    scaled = lines / np.where(lengths > 0, lengths, 1)[:, None]
    _, values, directions = np.linalg.svd(scaled, full_matrices=False)
    return np.ascontiguousarray(directions[values > _NEW_DIRECTION])


def _slices(strata: np.ndarray, factors: list[np.ndarray], numbers: list[np.ndarray]) -> np.ndarray:
    """The strata, cut by the covariates for as long as the slices stay large."""
    slices = strata
    for labels in factors:
        finer = codes(slices * len(slices) + labels)
        if not slices.any() or len(finer) >= SLICE_ROWS * (finer.max() + 1):
            slices = finer
    for left, values in zip(range(len(numbers), 0, -1), numbers, strict=True):
        # What a slice can give is shared among the covariates that are left.
        parts = (np.bincount(slices) // SLICE_ROWS) ** (1 / left) + 1e-9
        slices = cut_groups(slices, values, np.maximum(parts, 1).astype(int))
    return slices
