"""The tail of a correlation under shuffling, by a double saddlepoint (Skovgaard 1987).

A shuffle of two variables is a random table of counts with fixed totals. Of all tables that have a
given correlation, the likeliest is the table of independence times exp(tilt * x * y), with its rows
and columns scaled back to their totals. How far that table is from independence gives the tail.

Every array has a first axis of pairs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

MOST_STEPS = 60
SETTLED = 1e-9
"""Newton's method stops where a step promises less than this share of the divergence."""
DAMPING = 1e-12
"""Keeps the equations solvable where a table is nearly a diagonal."""
LONGEST_STEP = 30.0
"""Of the logarithm of a rare column's scale, whose curvature can be next to nothing."""
_PAIRS_AT_ONCE = 512
"""Their tables stay in a processor's cache."""


class Points(NamedTuple):
    """A distribution on a few ascending values, with a mean of 0 and a variance of 1."""

    values: np.ndarray
    shares: np.ndarray

    def take(self, pairs: np.ndarray) -> "Points":
        return Points(self.values[pairs], self.shares[pairs])

    def mirrored(self) -> "Points":
        return Points(-self.values[:, ::-1], self.shares[:, ::-1])


class Saddle(NamedTuple):
    """What the tail needs. Neither part depends on the number of samples."""

    divergence: np.ndarray
    """Of the likeliest table from independence, in nats for each sample."""
    correction: np.ndarray
    """log(u / w) in the formula r* = w + log(u / w) / w of Barndorff-Nielsen (1986)."""

    def log_tail(self, n: np.ndarray) -> np.ndarray:
        w = np.sqrt(2 * n * self.divergence)
        return log_ndtr(-(w + self.correction / w))


class Solver:
    """Written plainly. The compiled one and a GPU's take the same steps."""

    def highest_correlation(self, x: Points, y: Points) -> np.ndarray:
        """That of the table which matches the values in ascending order."""
        parts = [_highest_correlation(x.take(own), y.take(own)) for own in _parts(len(x.values))]
        return np.concatenate(parts)

    def saddle(self, x: Points, y: Points, r: np.ndarray) -> Saddle:
        """For correlations that are above 0 and below the highest."""
        parts = [_saddle(x.take(own), y.take(own), r[own]) for own in _parts(len(r))]
        return Saddle(*np.hstack(parts))


def _parts(pairs: int) -> list[np.ndarray]:
    return np.split(np.arange(pairs), np.arange(_PAIRS_AT_ONCE, pairs, _PAIRS_AT_ONCE))


def _highest_correlation(x: Points, y: Points) -> np.ndarray:
    x_ends = x.shares.cumsum(axis=1)[:, :, None]
    y_ends = y.shares.cumsum(axis=1)[:, None, :]
    starts = np.maximum(x_ends - x.shares[:, :, None], y_ends - y.shares[:, None, :])
    overlaps = np.maximum(np.minimum(x_ends, y_ends) - starts, 0)
    return np.einsum("pi,pij,pj->p", x.values, overlaps, y.values)


def _saddle(x: Points, y: Points, r: np.ndarray) -> Saddle:
    # Each line holds the logarithms of the columns' scales, and last the tilt.
    unknowns = np.zeros((len(r), y.values.shape[1] + 1))
    divergence = np.zeros(len(r))
    log_curvature = np.zeros(len(r))
    damped = np.ones(len(r))

    active = np.arange(len(r))
    for _ in range(MOST_STEPS):
        own = x.take(active), y.take(active), r[active]
        step, promise, hessian = _newton_step(*own, unknowns[active])

        settled = promise <= SETTLED * divergence[active]
        log_curvature[active[settled]] = np.linalg.slogdet(hessian[settled])[1]

        # A step that overshoots is tried again, shorter.
        tried = unknowns[active] + damped[active, None] * step
        reached = _divergence(*own, tried)
        better = (reached > divergence[active]) & ~settled
        unknowns[active[better]] = tried[better]
        divergence[active[better]] = reached[better]
        damped[active] = np.where(better, np.minimum(2 * damped[active], 1), damped[active] / 4)

        active = active[~settled]
        if not len(active):
            break

    log_u = np.log(np.abs(unknowns[:, -1])) + log_curvature / 2
    correction = log_u - np.log(2 * divergence) / 2
    # Any unknowns give a divergence that is too small, so what is unsettled errs on the safe side.
    correction[active] = -np.log(MOST_STEPS)
    return Saddle(divergence, correction)


def _row_shares(x: Points, y: Points, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How each row of the tilted table is shared among the columns, and the log of its sum."""
    tilted = (unknowns[:, -1:] * x.values)[:, :, None] * y.values[:, None, :]
    tilted += (unknowns[:, :-1] + np.log(y.shares))[:, None, :]
    largest = tilted.max(axis=2, keepdims=True)
    weights = np.exp(tilted - largest)
    sums = np.einsum("pij->pi", weights)
    return weights / sums[:, :, None], np.log(sums) + largest[:, :, 0]


def _divergence(x: Points, y: Points, r: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """A concave function of the unknowns, whose maximum is the divergence."""
    log_sums = _row_shares(x, y, unknowns)[1]
    columns = (y.shares * unknowns[:, :-1]).sum(axis=1)
    return unknowns[:, -1] * r + columns - (x.shares * log_sums).sum(axis=1)


def _newton_step(
    x: Points, y: Points, r: np.ndarray, unknowns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, twice the gain that it promises, and the Hessian in units that make it the
    identity under independence."""
    within = _row_shares(x, y, unknowns)[0]
    table = within * x.shares[:, :, None]
    totals = np.einsum("pij->pj", table)
    row_means = np.einsum("pij,pj->pi", within, y.values)
    centred = x.values[:, :, None] * (y.values[:, None, :] - row_means[:, :, None])
    roots = np.sqrt(y.shares)
    columns = np.arange(roots.shape[1])

    hessian = np.empty((len(r), len(columns) + 1, len(columns) + 1))
    scaled = within * np.sqrt(x.shares)[:, :, None] / roots[:, None, :]
    # Scaling all columns alike changes nothing. The product of roots pins that freedom.
    hessian[:, :-1, :-1] = roots[:, :, None] * roots[:, None, :] - scaled.swapaxes(1, 2) @ scaled
    hessian[:, columns, columns] += totals / y.shares + DAMPING
    hessian[:, -1, :-1] = np.einsum("pij,pij->pj", table, centred) / roots
    hessian[:, :-1, -1] = hessian[:, -1, :-1]
    hessian[:, -1, -1] = np.einsum("pij,pij,pij->p", table, centred, centred) + DAMPING

    correlation = (x.shares * x.values * row_means).sum(axis=1)
    gradient = np.column_stack([(y.shares - totals) / roots, r - correlation])
    step = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
    promise = (step * gradient).sum(axis=1)

    step[:, :-1] = np.clip(step[:, :-1] / roots, -LONGEST_STEP, LONGEST_STEP)
    return step, promise, hessian
