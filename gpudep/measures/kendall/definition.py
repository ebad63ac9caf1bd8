"""Tau-b and tau_KL, written plainly."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from gpudep.measures.kendall import Tau

_ALL_PAIRS_UP_TO = 300


def score(measures: Sequence[Tau], x: np.ndarray, y: np.ndarray) -> list[float]:
    return [tau(x, y, measure.hybrid) for measure in measures]


def tau(p: np.ndarray, q: np.ndarray, hybrid: bool = True, in_cim: bool = False) -> float:
    m, s = len(p), concordance(p, q)
    if s == 0:
        return 0.0
    p_runs, q_runs = (np.unique(values, return_counts=True)[1] for values in (p, q))
    pairs = math.comb(m, 2)
    if in_cim and min(len(p_runs), len(q_runs)) >= m / 2:
        return s / pairs
    p_ties, q_ties = (int((runs * (runs - 1) // 2).sum()) for runs in (p_runs, q_runs))
    few = math.comb(m // 50, 2)
    if hybrid and p_ties <= few and q_ties > 0:
        return _clipped(s / (pairs - max(p_ties, q_ties) + _overlap(p, q)))
    if hybrid and q_ties <= few and p_ties > 0:
        return _clipped(s / (pairs - max(p_ties, q_ties) + _overlap(q, p)))
    return _clipped(s / math.sqrt((pairs - p_ties) * (pairs - q_ties)))


def _clipped(value: float) -> float:
    return max(-1.0, min(value, 1.0))


def concordance(p: np.ndarray, q: np.ndarray) -> int:
    """The concordant pairs less the discordant ones."""
    if len(p) <= _ALL_PAIRS_UP_TO:
        return int((np.sign(p[:, None] - p) * np.sign(q[:, None] - q)).sum()) // 2
    # A pair lies within a half of p's range, or across the halves.
    levels = np.unique(p)
    if len(levels) == 1:
        return 0
    upper = p >= levels[len(levels) // 2]
    below = np.sort(q[~upper])
    smaller = np.searchsorted(below, q[upper], "left")
    not_larger = np.searchsorted(below, q[upper], "right")
    across = int((smaller - (len(below) - not_larger)).sum())
    return across + concordance(p[upper], q[upper]) + concordance(p[~upper], q[~upper])


def _overlap(continuous: np.ndarray, discrete: np.ndarray) -> int:
    """The pairs to add for neighbouring levels whose continuous values overlap."""
    order = np.argsort(discrete)
    groups = np.split(continuous[order], np.flatnonzero(np.diff(discrete[order])) + 1)
    shares = [
        np.mean((upper >= lower.min()) & (upper <= lower.max()))
        for lower, upper in itertools.pairwise(groups)
    ]
    k = math.floor(len(order) / len(groups) * np.mean(shares) + 1e-9)
    return (len(groups) - 1) * math.comb(k, 2)
