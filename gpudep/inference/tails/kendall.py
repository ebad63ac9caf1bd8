"""The tail of Kendall's tau-b, through S: the concordant pairs of rows less the discordant."""

import functools

import numpy as np
from scipy.special import log_ndtr, ndtri

from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.tails.correlations import FEWEST_SAMPLES, PLAIN_ABOVE, two_tails
from gpudep.inference.tails.formula import Pairs, Tails
from gpudep.inference.tails.saddlepoint import Saddle
from gpudep.inference.tails.sides import Sides

_STEP = 2
"""Swapping two neighbouring ranks changes S by this much."""
_LONGEST_CURVE = 300
"""Beyond this n, the divergence for each sample no longer depends on n."""
_TILTS = np.geomspace(1e-4, 1e3, 600)
"""Times 1 / n. The last is beyond a perfect line."""
_FEWEST_SAMPLES_WITH_TIES = 60
"""With fewer, the normal tail that heavy ties get is more than 1.4 times too high at 1e-4."""


class KendallFormula:
    identity = Identity("Kendall's tail", 1)
    has_last_word = False

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: np.ndarray) -> Tails:
        table, device = scorer.table, scorer.backend.device
        deviation, denominator = _scales(pairs, Sides(table, pairs.x, pairs.y, device))
        lowered = strengths * denominator - policy.MARGINS.continuity * _STEP
        z = np.maximum(lowered, 0) / deviation
        found = Tails(np.log(2) + log_ndtr(-z), pairs.n >= FEWEST_SAMPLES)
        far = found.log_p < np.log(PLAIN_ABOVE)

        light = far & pairs.light
        for n in np.unique(pairs.n[light]):
            own = np.flatnonzero(light & (pairs.n == n))
            found.log_p[own] = _untied_log_p(z[own], int(n))

        if len(tied := np.flatnonzero(far & ~pairs.light)):
            # With few levels S is nearly a sum of products of ranks, and shares that sum's steps
            # and skew. With many, its tail lies between that sum's and the normal tail.
            own_pairs = pairs.take(tied)
            x, y = Sides(table, own_pairs.x, own_pairs.y, device).distributions(by_rank=True)
            r = (strengths * denominator / deviation)[tied] / np.sqrt(own_pairs.n - 1)
            log_p, trusted = two_tails(scorer, x, y, r, own_pairs.n)

            # Against two levels, S is exactly such a sum.
            binary = np.minimum(table.distinct[own_pairs.x], table.distinct[own_pairs.y]) == 2
            trusted &= binary | (own_pairs.n >= _FEWEST_SAMPLES_WITH_TIES)
            log_p = np.where(binary, log_p, np.maximum(log_p, found.log_p[tied]))
            found.fill(tied, Tails(log_p, trusted))
        return found

    def plain_strengths(self, table: Table, pairs: Pairs, p: np.ndarray) -> np.ndarray:
        deviation, denominator = _scales(pairs, Sides(table, pairs.x, pairs.y, None))
        return np.outer(deviation / np.maximum(denominator, 1), -ndtri(p / 2))


def _scales(pairs: Pairs, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviation of S under shuffling (Kendall 1970), and what tau-b divides S by."""
    n = pairs.n.astype(float)
    all_pairs = n * (n - 1)
    all_triples = all_pairs * (n - 2)
    (x_pairs, x_triples), (y_pairs, y_triples) = sides.ties()

    untied_pairs = (all_pairs - x_pairs) * (all_pairs - y_pairs)
    untied_triples = (all_triples - x_triples) * (all_triples - y_triples)
    variance = untied_pairs / (2 * all_pairs) + untied_triples / (9 * np.maximum(all_triples, 1))
    return np.sqrt(np.maximum(variance, 1)), np.sqrt(untied_pairs) / 2


def _untied_log_p(z: np.ndarray, n: int) -> np.ndarray:
    knots, curve = _untied_curve(min(n, _LONGEST_CURVE))
    within = np.clip(z / np.sqrt(n), knots[0], knots[-1])
    divergence = np.interp(within, knots, curve.divergence / knots**2) * within**2
    found = Saddle(divergence, np.interp(within, knots, curve.correction))
    return np.minimum(np.log(2) + found.log_tail(np.array(n)), 0)


@functools.cache
def _untied_curve(n: int) -> tuple[np.ndarray, Saddle]:
    """Values of z / sqrt(n), and the saddlepoint of each.

    Without ties S is a sum of independent parts, of which part j is uniform on j values.
    """
    tilt, j = _TILTS / n, np.arange(1, n + 1)[:, None]

    def over_parts(of_size: np.ndarray) -> np.ndarray:
        return (of_size - of_size[0]).sum(axis=0)

    # The cumulant function is the sum of log(sinh(j t) / (j sinh t)).
    falling = -np.expm1(-2 * j * tilt)
    cumulants = over_parts(j * tilt + np.log(falling / j))
    mean = over_parts(j / np.tanh(j * tilt))
    variance = -over_parts(4 * j**2 * (1 - falling) / falling**2)

    # The highest S, less the correction for continuity, is the last that is ever asked for.
    kept = mean <= n * (n - 1) / 2 - _STEP / 4
    tilt, cumulants, mean, variance = (part[kept] for part in (tilt, cumulants, mean, variance))
    divergence = tilt * mean - cumulants
    correction = np.log(np.sinh(tilt) * np.sqrt(variance / (2 * divergence)))

    deviation = np.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    return mean / deviation / np.sqrt(n), Saddle(divergence / n, correction)
