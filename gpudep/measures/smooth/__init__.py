"""A Neyman smooth test of independence on ranks (after Kallenberg and Ledwina 1999)."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gpudep.data.sparse import SparseVariables
from gpudep.data.table import Table
from gpudep.errors import settle, whole_number
from gpudep.measure import Measure

MOST_TERMS = 16
SIZES = (1, 2, 3, 4, 6, 8, 12, 16)
"""The blocks of a mixture take the first so many terms, or all that a variable has."""
SIGNAL = 30
"""The sum of z^2 that a block expects of a related pair."""
FEWEST_ROWS = 5
"""A later term must rest on this many."""
_ROWS_PER_LEVEL = 16
"""With so many, the bases of all levels take less room than the table would written out."""
GUARD_PARTS = 4
LEAST_EXCESS = 1e-4
"""Of a variance. The guard's factor tends to 1 as the excess vanishes, but by 0 / 0."""
_FIRST_PASS_GAIN = 6
"""As measured on a wide table of few related pairs."""


@dataclass(frozen=True)
class Smooth(Measure):
    """The logarithm of a Bayes factor for dependence, over blocks of up to `terms` cosines of each
    variable's ranks. It grows with n, so it is a test and not a strength."""

    terms: int = MOST_TERMS

    name = "smooth"
    fits_design = True
    takes_categories = True
    likes_few_levels = True
    null_power = 0.0
    rounding = (1e-4, 1e-4)

    def __post_init__(self) -> None:
        settle(self, terms=whole_number("smooth's terms", self.terms, 1, MOST_TERMS))

    def bytes_per_pair(self, rows: int) -> int:
        return 560 * rows + 4096

    def seconds_per_pair(self, rows: int) -> float:
        return 3e-7 + 3e-11 * rows * self.terms**2

    def seconds_by_definition(self, rows: int) -> float:
        return 3e-4 + 3e-7 * rows

    def first_pass_gain(self, table: Table) -> float:
        has_one = self == Smooth() and not table.has_missing and table.fits is None
        return _FIRST_PASS_GAIN if has_one else 1

    def suits_sparse(self, variables: SparseVariables) -> bool:
        cells = variables.rows * len(variables.mode)
        return 2 * len(variables.others) < cells and _ROWS_PER_LEVEL * len(variables.edges) < cells


@dataclass(frozen=True)
class SmoothGuard(Smooth):
    """What the analytic tail must know of a pair. It has no name for users.

    The parts are a lowered score, the terms of x and of y, and the number of *coincidences*: n over
    the product of the first terms' kurtoses, which for two rare events is how often both happen.

    The score is lowered where the rows' contributions to the best-fitting direction vary more than
    they would for normal data. For rare events, that turns Pearson's test into the G-test.
    """

    part: int = 0

    name = "smooth's guard"

    def pass_key(self) -> Hashable:
        return SmoothGuard, self.terms


def guard_parts(measure: Smooth) -> tuple[SmoothGuard, ...]:
    return tuple(SmoothGuard(measure.terms, part) for part in range(GUARD_PARTS))


def block_sizes(terms: int) -> list[int]:
    return sorted({min(size, terms) for size in SIZES})


def most_terms(terms: int, n: int, longest_run: int, levels: int) -> int:
    """A variable whose values are mostly one gets fewer terms."""
    return min(-(-terms * (n - longest_run) ** 2 // n**2), levels - 1)


@functools.cache
def mixture_tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a variable of t terms, the sizes of its blocks, padded with 0 and with the log of their
    weights; and for a block of a by b terms, what multiplies Q and what is added to it."""
    sizes, weights = (
        np.zeros((MOST_TERMS + 1, len(SIZES)), np.int32),
        np.full((MOST_TERMS + 1, len(SIZES)), -1e30),
    )
    for terms in range(1, MOST_TERMS + 1):
        own = np.array(block_sizes(terms))
        sizes[terms, : len(own)], weights[terms, : len(own)] = own, -np.log(own * (1 / own).sum())
    d = np.maximum(np.outer(*[np.arange(MOST_TERMS + 1)] * 2), 1)
    return sizes, weights, np.array([SIGNAL / (SIGNAL + d) / 2, -d / 2 * np.log1p(SIGNAL / d)])
