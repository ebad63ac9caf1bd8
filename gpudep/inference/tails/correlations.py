"""The tails of Pearson's r and Spearman's rho."""

import functools

import numpy as np
from scipy.special import betainc, betaincinv

from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.tails.distributions import Distribution
from gpudep.inference.tails.formula import Pairs, Tails
from gpudep.inference.tails.saddlepoint import Points, Saddle, Solver
from gpudep.inference.tails.sides import Sides
from gpudep.measure import Measure

FEWEST_SAMPLES = 10
"""With fewer, the possible scores are too few for a smooth tail."""
PLAIN_ABOVE = 0.2
"""A larger p is that of Student's t. The saddlepoint has no value at r = 0."""

_EDGE = 0.995
"""Of the highest correlation that two variables allow. Beyond it, the tail there is a bound."""
_OUT_OF_REACH = 1.02
"""Times the highest correlation of the variables' Gauss points, which is a little too low."""
_LEAST_Z = 0.5
"""Closer to 0 the tail is about a half, and 1 is a safe answer."""

_UNTIED_POINTS = 32
"""They describe untied ranks well up to the edge."""
_UNTIED_KNOTS = 200
_FIRST_KNOT = 1e-4
"""Even the longest table has a p of over 0.2 here."""


class CorrelationFormula:
    identity = Identity("correlation's tail", 1, ("measure",))
    has_last_word = False

    def __init__(self, measure: Measure) -> None:
        self.measure = measure

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: np.ndarray) -> Tails:
        plain = student_p(strengths, pairs.n)
        found = Tails(np.log(np.maximum(plain, PLAIN_ABOVE)), pairs.n >= FEWEST_SAMPLES)
        far = plain < PLAIN_ABOVE

        light = np.flatnonzero(far & pairs.light)
        found.fill(light, untied_tails(strengths[light], pairs.n[light]))

        if len(others := np.flatnonzero(far & ~pairs.light)):
            sides = Sides(scorer.table, pairs.x[others], pairs.y[others], scorer.backend.device)
            x, y = sides.distributions(self.measure.rank_based)
            found.fill(others, two_tails(scorer, x, y, strengths[others], pairs.n[others]))
        return found

    def plain_strengths(self, table: Table, pairs: Pairs, p: np.ndarray) -> np.ndarray:
        return student_strengths(pairs.n, p)


def student_p(r: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Of the usual two-sided t-test."""
    return betainc(np.maximum(n - 2, 1) / 2, 0.5, 1 - np.clip(r, 0, 1) ** 2)


def student_strengths(n: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.sqrt(1 - betaincinv(np.maximum(n[:, None] - 2, 1) / 2, 0.5, p))


def two_tails(
    scorer: Scorer, x: Distribution, y: Distribution, r: np.ndarray, n: np.ndarray
) -> Tails:
    """The chance that shuffles give a correlation of at least r, or of at most -r."""
    margins = policy.MARGINS
    step = x.step * y.step / n
    lowered = r - margins.continuity * step

    solver, sides = _solver(scorer), (y.points, y.points.mirrored())
    highest = np.array([solver.highest_correlation(x.points, side) for side in sides])
    # The observed side is the one that can go further, and is never out of reach.
    reachable = (highest == highest.max(axis=0)) | (lowered <= _OUT_OF_REACH * highest)
    within = np.minimum(lowered, _EDGE * highest)

    rising, falling = log_tails = np.where(reachable, 0.0, -np.inf)
    for at, side in enumerate(sides):
        own = np.flatnonzero(reachable[at] & (within[at] * np.sqrt(n) > _LEAST_Z))
        if len(own):
            found = solver.saddle(x.points.take(own), side.take(own), within[at, own])
            log_tails[at, own] = found.log_tail(n[own])
    log_p = np.logaddexp(rising, falling)
    # A side at its edge matters only if it is a large part of the sum.
    at_edge = lowered > np.where(rising > falling, *within)

    telling_rows = n / np.maximum(np.maximum(x.kurtosis, y.kurtosis), 1)
    trusted = (n >= FEWEST_SAMPLES) & ~at_edge
    trusted &= telling_rows >= margins.fewest_telling_rows
    trusted &= step * np.sqrt(n) <= margins.widest_step
    return Tails(np.minimum(log_p, 0), trusted)


def _solver(scorer: Scorer) -> Solver:
    if scorer.backend.device is not None:
        from gpudep.inference.tails.cuda_saddlepoint import DeviceSolver

        return DeviceSolver(scorer.backend.device)
    if scorer.backend.name == "cpu":
        from gpudep.inference.tails.cpu_saddlepoint import CompiledSolver

        return CompiledSolver()
    return Solver()


def untied_tails(r: np.ndarray, n: np.ndarray) -> Tails:
    """`two_tails` of ranks without ties, from one curve that serves every n."""
    knots, curve = _untied_curve()
    # Swapping two neighbouring ranks changes rho by this much.
    step = 12 / (n.astype(float) ** 3 - n)
    within = np.clip(r - policy.MARGINS.continuity * step, knots[0], _EDGE)

    # On the scale of a normal pair's divergence, the curve is nearly flat.
    on_scale = np.interp(within, knots, curve.divergence / -np.log1p(-(knots**2)))
    divergence = on_scale * -np.log1p(-(within**2))
    found = Saddle(divergence, np.interp(within, knots, curve.correction))

    log_p = np.minimum(np.log(2) + found.log_tail(n), 0)
    return Tails(log_p, (n >= FEWEST_SAMPLES) & (within < _EDGE))


@functools.cache
def _untied_curve() -> tuple[np.ndarray, Saddle]:
    values, weights = np.polynomial.legendre.leggauss(_UNTIED_POINTS)
    # A uniform variable from -1 to 1 has a variance of 1/3.
    uniform = Points(np.sqrt(3) * values[None], weights[None] / 2)
    each = uniform.take(np.zeros(_UNTIED_KNOTS, int))
    # They crowd towards both ends.
    knots = np.tanh(
        np.linspace(np.sqrt(_FIRST_KNOT), np.sqrt(np.arctanh(_EDGE)), _UNTIED_KNOTS) ** 2
    )
    return knots, Solver().saddle(each, each, knots)
