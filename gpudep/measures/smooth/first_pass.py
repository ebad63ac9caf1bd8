"""A first pass for the smooth test, which proves most unrelated pairs to be under a bar.

Let U and V be the orthonormal bases of x and y. In place of U it takes A, in which each cosine is a
broken line between a few dozen knots. A'V then costs two operations for each row and each of y's
terms, and not sixteen. With D = U - A, a block of a by b terms has

    |U'V| <= |A'V| + |D'V|,

and since V is orthonormal, |D'V|^2 is at most the sum of the b largest eigenvalues of D'D, on D's
first a columns. That holds whatever the data, and D is worked out for each pattern of ties. A score
reaches the bar only if one of its 64 blocks gives a 64th of it, which sets each a limit on |A'V|.
"""

import itertools
import math

import numpy as np

from gpudep.arrays import Flags, Floats, Integers
from gpudep.data.pairs import Batch
from gpudep.data.variables import NARROW_ROWS, Variables
from gpudep.measures.smooth import MOST_TERMS, SIZES, block_sizes, mixture_tables
from gpudep.measures.smooth import cpu_first_pass as kernels
from gpudep.threads import Watch

FEWEST_ROWS, MOST_ROWS = 32, NARROW_ROWS
"""A shorter table has more knots than rows, and a longer one's panel is far beyond any cache."""

_FEWEST_TERMS = 12
"""A variable with fewer would lower the limits of all the others."""
_SLACK = 0.9
"""About what the broken lines may hide of one z. Fewer knots would let more pairs through."""
_SCORE_ROUNDING = 0.05
"""Far more than float32 moves the score that a pair would really get."""
_UNIT = 2.0**-24
"""The relative error of one operation in float32."""
_OTHER_ROUNDINGS = 10
"""Of the basis, the cosines, the hats and the folds, beside the two long sums."""
_SQUARES_ROUNDING = 1e-4
"""Over five times the relative error of a sum of 256 squares."""


class FirstPass:
    """Any number of threads may call it at once."""

    def __init__(self, variables: Variables, eligible: Flags, bar: float) -> None:
        """Only pairs of two `eligible` variables, which must be complete, are ever ruled out."""
        rows, members = variables.rows, np.flatnonzero(eligible)
        words = variables.starts[members]
        as_one = words.view(f"V{words.itemsize * words.shape[1]}")[:, 0]
        _, firsts, pattern = np.unique(as_one, return_index=True, return_inverse=True)
        starts = words[firsts].view(np.int64)

        cosines = _cosines(rows)
        lines = kernels.broken_lines(starts, rows, cosines)
        useful = lines.terms >= _FEWEST_TERMS
        patterns = np.full(len(variables), -1)
        patterns[members] = np.where(useful[pattern], pattern, -1)

        needed = _needed(np.unique(lines.terms[useful]), bar - _SCORE_ROUNDING) / (rows - 1)
        room = np.sqrt(needed) - _slack(lines.errors) - _rounding(lines.ends, cosines, rows)
        limits = np.where(room > 0, room**2 * (1 - _SQUARES_ROUNDING), -1)
        self._plan = kernels.plan(variables.order, starts, patterns, lines, cosines, limits)

    def __call__(self, batch: Batch, watch: Watch) -> Integers:
        """The places of the observed pairs that may reach the bar."""
        return np.flatnonzero(kernels.survivors(self._plan, batch, watch))


def _cosines(rows: int) -> Floats:
    """Each term at each knot, scaled so that its broken line comes closest to it."""
    # The last term's broken line holds a share (j / (2 knots - j))^2 of a quicker wave.
    knots = 4 * math.ceil(MOST_TERMS * (1 + (math.sqrt(rows) / _SLACK) ** 0.5) / 8)
    angles = np.pi * np.arange(1, MOST_TERMS + 1) / knots
    scales = np.sinc(angles / (2 * np.pi)) ** 2 * 3 / (2 + np.cos(angles))
    return np.cos(np.outer(np.arange(knots + 1), angles)) * scales * math.sqrt(2 / rows)


def _needed(terms: Integers, bar: float) -> Floats:
    """For each block, the least sum of z^2 that gives it a 64th of the bar, for any such terms."""
    _, weights, (factors, addends) = mixture_tables()
    needed = np.full((len(SIZES), len(SIZES)), np.inf)
    for both in itertools.product(terms.tolist(), repeat=2):
        a, b = (np.minimum(SIZES, own) for own in both)
        of_a, of_b = (
            weights[own, np.searchsorted(block_sizes(own), sizes)]
            for own, sizes in zip(both, (a, b), strict=True)
        )
        rest = bar - math.log(needed.size) - of_a[:, None] - of_b - addends[np.ix_(a, b)]
        needed = np.minimum(needed, np.maximum(rest, 0) / factors[np.ix_(a, b)])
    return needed


def _slack(errors: Floats) -> Floats:
    """For each pattern and block, the most that |D'V| can be. `errors` holds each D'D."""
    slack = np.empty((len(errors), len(SIZES), len(SIZES)))
    for at, a in enumerate(SIZES):
        own = errors[:, :a, :a]
        # The rows' absolute sums make a diagonal matrix that lies above D'D (Gershgorin).
        largest = -np.sort(-np.abs(own).sum(axis=2)).cumsum(axis=1)
        whole = np.trace(own, axis1=1, axis2=2)[:, None]
        slack[:, at] = np.sqrt(np.minimum(largest[:, np.minimum(SIZES, a) - 1], whole))
    return slack


def _rounding(ends: Integers, cosines: Floats, rows: int) -> Floats:
    """For each pattern and block, the most that float32 can move |A'V|.

    A value of V passes through a sum between two knots, and then through one over the knots. It is
    in three sums, each time with a factor of at most the largest cosine, and a term's absolute
    values add up to at most the root of the rows (Higham 2002, section 3.1).
    """
    steps = np.diff(ends, prepend=0).max(axis=1) + len(cosines) + _OTHER_ROUNDINGS
    of_each = steps * _UNIT / (1 - steps * _UNIT) * 3 * np.abs(cosines).max() * math.sqrt(rows)
    return of_each[:, None, None] * np.sqrt(np.outer(SIZES, SIZES))
