"""Mutual information from nearest neighbours (Kraskov, Stoegbauer and Grassberger 2004)."""

from dataclasses import dataclass

import numpy as np

from gpudep.errors import settle, whole_number
from gpudep.measure import Measure

MOST_NEIGHBOURS = 64
SAME_DISTANCE = 1e-10
"""Distances this close, relatively, are equal, as those of rounded values are meant to be."""


@dataclass(frozen=True)
class KSG(Measure):
    """Their first estimator, in nats, on variables of equal variance. It can be slightly negative.

    A point that has `k` or more exact copies counts those in place of its neighbours, as in Gao et
    al. (2017), so ties need no added noise.
    """

    k: int = 3

    name = "ksg"
    rank_based = False
    rounding = (4e-6, 1e-9)

    def __post_init__(self) -> None:
        settle(self, k=whole_number("ksg's k", self.k, 1, MOST_NEIGHBOURS))

    @property
    def min_samples(self) -> int:  # type: ignore[override]
        return self.k + 1

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-6 + 2e-8 * rows * (self.k + rows**0.5 / 5)


def digammas(rows: int) -> np.ndarray:
    """The digamma function of each count from 1 to `rows`, at that place."""
    return np.concatenate([[0, 0], np.cumsum(1 / np.arange(1, rows + 1))]) - np.euler_gamma
