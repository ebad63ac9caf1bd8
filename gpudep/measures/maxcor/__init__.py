"""The maximal correlation (Renyi 1959) of two variables' bases, corrected for chance.

The bases are those of `smooth`. A *block* takes the first few terms of each, and its top canonical
correlation is the highest that any two functions in it reach. The block that repays its terms best
is chosen, and its correlation is adjusted as an R squared is.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gpudep.measures.smooth import MOST_TERMS, Smooth

PENALTY = 5.0
"""In deviance, for each term. It is well above Akaike's 2, since the best of many functions is
taken: noise then goes beyond the first block in one pair of twelve."""
SHARPNESS = 2.0
"""Blocks are weighted by exp(this times their merit), so that rounding cannot flip a near tie."""
NEGLIGIBLE_MERIT = 7.0
"""A block this far behind the best has under a millionth of the weight."""
HIGHEST_SQUARE = 1 - 1e-6
"""Of a correlation, in a block's merit. float32 can tell no higher one from 1."""
CLEAR_SIGNAL = 8.0
"""The first term's share of chance fades as exp(-z^2 / this). Noise needs it, but the root of an
adjusted square is too low for a clear pair."""
RANK_LIKE_TERMS = 3
"""Where both variables have so many, their first block is Spearman's rho. That is up to 0.02 under
the r of normal data, so it is put on r's scale by 2 sin(pi rho / 6)."""


@dataclass(frozen=True)
class MaxCor(Smooth):
    """A strength from 0 to 1 for any shape: about |r| for normal data, and 1 for a copy."""

    name = "maxcor"
    null_power = 0.5
    rounding = (1e-3, 1e-3)

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-5 + super().seconds_per_pair(rows)

    def seconds_by_definition(self, rows: int) -> float:
        return 1e-3 + super().seconds_by_definition(rows)


@dataclass(frozen=True)
class MaxCorInterval(MaxCor):
    """The low and the high end of its 95% interval, and then itself. It has no name for users."""

    end: int = 0

    name = "maxcor's interval"

    def pass_key(self) -> Hashable:
        return MaxCorInterval, self.terms

    def runs_on(self, backend: str) -> bool:
        return backend == "numpy"


def interval_ends(measure: MaxCor) -> tuple[MaxCorInterval, ...]:
    return MaxCorInterval(measure.terms, 0), MaxCorInterval(measure.terms, 1)


@functools.cache
def reflections() -> np.ndarray:
    """For each number of terms, the w for which I - w w' turns the first cosine into the rank.

    The first cosine alone would give a normal pair of r = 0.6 only 0.56. The rank is the sum of the
    odd cosines j over j squared.
    """
    vectors = np.zeros((MOST_TERMS + 1, MOST_TERMS))
    for terms in range(1, MOST_TERMS + 1):
        j = np.arange(1, terms + 1)
        w = j % 2 / j**2
        w /= np.linalg.norm(w)
        w[0] += 1
        vectors[terms, :terms] = w * np.sqrt(2) / np.linalg.norm(w)
    return vectors
