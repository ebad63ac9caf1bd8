"""`smooth`, `pearson` and `spearman` given a study's design.

Each variable has a *basis*: terms with the design projected out, made orthonormal. A correlation
has one term, its residuals. `smooth` has the conditional rank and cosines of it. Where a pair lacks
some of a variable's rows, the basis is projected and made orthonormal again on those that are left.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpudep.data.fits import Fitted
from gpudep.data.model import spline
from gpudep.measure import Measure
from gpudep.measures.smooth import MOST_TERMS, Smooth, most_terms

NEW_TERM = 1e-3
"""A term of `smooth` is kept if the design and the earlier terms leave this share of it."""
NOT_ROUNDING = 1e-12
"""Any line is kept only if they leave this share, and a mean square of as much."""

CURVE_DIGITS = 9
"""Rounding keeps the rows of one design together."""

_ROWS_PER_CURVE_LINE = 100


class Part(IntEnum):
    """What the analytic tail must know of a pair."""

    FIRST = 0
    """The correlation of the two first terms."""
    FIRST_VARIANCE = 1
    """Its variance as the design predicts it, over what rows that vary alike would give."""
    FREEDOM = 2
    """The complete rows, less the rank of the design on them."""
    GUARDED = 3
    """This and the rest are those of `SmoothGuard`, and 0 for a correlation. This is 0 too where
    the first terms are the only ones."""
    X_TERMS = 4
    Y_TERMS = 5
    COINCIDENCES = 6


@dataclass(frozen=True)
class DesignGuard(Measure):
    """It has no name for users."""

    test: Measure | None = None
    part: int = 0

    name = "guard"
    fits_design = True
    rounding = Smooth.rounding

    def pass_key(self) -> Hashable:
        return DesignGuard, self.test


def guard_parts(test: Measure) -> tuple[DesignGuard, ...]:
    return tuple(DesignGuard(test, int(part)) for part in Part)


def tested(measures: Sequence[Measure]) -> Measure:
    first = measures[0]
    return first.test if isinstance(first, DesignGuard) and first.test else first


def bytes_per_value(measures: Sequence[Measure]) -> int:
    """That a kernel keeps: whether it is present, and 16 terms of float32 or one float64."""
    return 1 + (4 * MOST_TERMS if isinstance(tested(measures), Smooth) else 8)


def first_terms(test: Measure, fitted: Fitted) -> np.ndarray:
    """Of each atom, before the design is projected out."""
    if isinstance(test, Smooth):
        return fitted.ranks.low + fitted.ranks.high - 1
    return fitted.of_ranks if test.rank_based else fitted.of_values


def allowed_terms(test: Smooth, n: int, longest_run: int, levels: int, rank: int) -> int:
    """More than the root of the degrees of freedom would be far from normal."""
    by_ties = most_terms(test.terms, max(n, 1), min(longest_run, n), levels)
    return max(min(by_ties, math.isqrt(max(n - rank, 1))), 0)


def curve(expected: np.ndarray) -> np.ndarray:
    """A spline of the rank that the design predicts. Projecting it out too removes what a misfit
    of the logistic curve would leave in every variable alike."""
    return spline(expected.round(CURVE_DIGITS), curve_size(len(expected)))


def curve_size(n: int) -> int:
    return int(min(max(n / _ROWS_PER_CURVE_LINE, 1), n**0.25))
