"""Conditional ranks, from an ordinal logistic regression of each variable on the design.

The model is P(value <= v | row) = expit(cut(v) - index(row)), with an index that is linear in the
design (McCullagh 1980). It uses only the order of the values. Arrays have a line for each variable,
and a value for each atom. An index has one for each place of the merged model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtr, ndtri

from gpudep.data.atoms import Atoms, take_each
from gpudep.data.model import Coefficients

_MOST_STEPS = 6
"""Of Newton's method. Where the design separates the values, more would only drift."""
_SETTLED = 0.25
"""A step of under half a standard error is the last, as the next would be far smaller."""
_LONGEST_STEP = 3.0
"""In logits, for any row."""
_LOGITS_PER_DEVIATION = 1.7
"""The logistic curve is then within 0.01 of the normal one."""
_LEAST_NOISE = 0.02
"""Of the spread of the normal scores, so that a variable without noise has a finite start."""
_LEAST_WEIGHT = 0.002
"""Keeps a step short where the fit is already sure of a row."""

_BIN_EDGES = ndtr(np.linspace(-4.5, 4.5, 65))
"""The rows' indices are summed up in bins, which are finest at the two ends."""
_GRID_POINTS, _GRID_MARGIN = 24, 8.0
"""The cuts are sought at the bins, and at so many further points that reach so far beyond them."""
_WIDEST_INDEX = 300.0
"""Twice this is the most that exp can take."""
_LEAST_SHARE = 1e-15


class ConditionalRanks(NamedTuple):
    """The share of the values below each one, and at or below it, among rows of the same design."""

    low: np.ndarray
    high: np.ndarray
    expected: np.ndarray
    """The logit of the rank that the design predicts."""
    lowest: np.ndarray
    """The chance of the variable's lowest value."""


def fit(atoms: Atoms) -> Coefficients:
    model, found = atoms.model.merged, _start(atoms)
    moving = np.arange(len(atoms))
    for _ in range(_MOST_STEPS):
        index = model.predict(found.take(moving))
        low, high = conditional_ranks(index, atoms, whole=False)[:2]
        weights = (low * (1 - low) + high * (1 - high) + _LEAST_WEIGHT) * atoms.weights
        weights = atoms.by_kind(weights)
        step = model.solve(weights, atoms.by_kind((low + high - 1) * atoms.weights))

        change = model.predict(step) * (weights > 0)
        longest = np.abs(change).max(axis=1, keepdims=True)
        share = _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        for own, more in zip(found, step, strict=True):
            own[moving] += share * more

        # The weights are each row's information, so this is the step's chi-squared.
        unsettled = np.flatnonzero((weights * change * change).sum(axis=1) > _SETTLED)
        if not len(unsettled):
            break
        if len(unsettled) < len(moving):
            moving, atoms = moving[unsettled], atoms.take(unsettled)
    return found


def _start(atoms: Atoms) -> Coefficients:
    """From least squares of the normal scores."""
    model, shares = atoms.model.merged, atoms.shares
    middles = np.where(atoms.runs > 0, (shares[:, :-1] + shares[:, 1:]) / 2, 0.5)
    scores = take_each(ndtri(middles), atoms.levels)
    start = model.solve(atoms.by_kind(atoms.weights), atoms.by_kind(scores * atoms.weights))

    count = np.maximum(atoms.counts, 1)[:, None]
    noise = atoms.totals((scores - atoms.of_kinds(model.predict(start))) ** 2) / count
    spread = atoms.totals(scores**2) / count
    deviation = np.sqrt(np.maximum(noise, _LEAST_NOISE**2 * spread))
    scale = _LOGITS_PER_DEVIATION / np.where(deviation > 0, deviation, 1)
    return Coefficients(start.of_groups * scale, start.of_columns * scale)


def conditional_ranks(index: np.ndarray, atoms: Atoms, whole: bool = True) -> ConditionalRanks:
    """The cuts are those at which the rows' curves add up to the shares that were observed.
    `whole` asks for the last two parts too."""
    index = np.clip(index, -_WIDEST_INDEX, _WIDEST_INDEX)
    grid, reached = _mean_curves(_ascending(index, atoms), np.maximum(atoms.counts, 1)[:, None])

    with np.errstate(divide="ignore"):
        wanted = np.log(atoms.shares / (1 - atoms.shares))
    cuts = np.array([np.interp(*line) for line in zip(wanted, reached, grid, strict=True)])
    # These are expit(cut - index), with an exponential for each level and each kind of row.
    of_cuts = np.exp(-np.where(np.isinf(wanted), wanted, cuts))
    of_rows = atoms.of_kinds(np.exp(index))
    low = 1 / (1 + take_each(of_cuts, atoms.levels) * of_rows)
    high = 1 / (1 + take_each(of_cuts, atoms.levels + 1) * of_rows)
    if not whole:
        return ConditionalRanks(low, high, low[:, :0], low[:, :0])

    expected = np.array([np.interp(*line) for line in zip(index, grid, reached, strict=True)])
    return ConditionalRanks(
        low, high, atoms.of_kinds(expected), 1 / (1 + of_cuts[:, 1:2] * of_rows)
    )


def _ascending(index: np.ndarray, atoms: Atoms) -> np.ndarray:
    """The indices of each variable's rows in order, and then anything for those that it lacks."""
    if atoms.merging is None:
        return np.sort(np.where(atoms.present, index, _WIDEST_INDEX), axis=1)
    order = index.argsort(axis=1)
    sizes = take_each(atoms.by_kind(atoms.weights), order).astype(int)
    sizes[:, -1] += len(atoms.model.rows) - atoms.counts
    return np.repeat(take_each(index, order).ravel(), sizes.ravel()).reshape(len(index), -1)


def _mean_curves(ascending: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each variable, ascending cuts, and the logit of the share of rows below each."""
    edges = np.round(_BIN_EDGES * count).astype(int)
    edges[:, 0], edges[:, -1:] = 0, count

    sizes = np.diff(edges)
    sums = np.diff(take_each(ascending.cumsum(axis=1), np.maximum(edges - 1, 0)) * (edges > 0))
    at_edge = take_each(ascending, np.minimum(edges[:, :-1], count - 1))
    typical = np.where(sizes > 0, sums / np.maximum(sizes, 1), at_edge)

    ends = typical[:, 0] - _GRID_MARGIN, typical[:, -1] + _GRID_MARGIN
    grid = np.sort(np.hstack([typical, np.linspace(*ends, _GRID_POINTS, axis=1)]), axis=1)
    # This is expit(grid - typical), with far fewer exponentials.
    falling = np.exp(-typical)
    curves = np.exp(-grid)[:, :, None] + falling[:, None, :]
    shares = (np.reciprocal(curves, out=curves) @ (falling * sizes / count)[:, :, None])[:, :, 0]
    return grid, logit(np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE))
