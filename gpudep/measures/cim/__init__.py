"""The copula index for detecting dependence and monotonicity (Karra and Mili 2018)."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from gpudep.errors import InputError, real_number, settle
from gpudep.measure import Measure

_MOST_CELLS = 1024


@dataclass(frozen=True)
class CIM(Measure):
    """`msi` is the finest step of the scan, and `alpha` the level at which a region ends."""

    msi: float = 1 / 64
    alpha: float = 0.2

    name = "cim"
    min_samples = 1

    def __post_init__(self) -> None:
        settle(
            self,
            msi=real_number("cim's msi", self.msi, 0, 1),
            alpha=real_number("cim's alpha", self.alpha, 0, 1, closed=False),
        )
        if self.msi < 1 / _MOST_CELLS:
            raise InputError(f"cim's msi must be at least 1/{_MOST_CELLS}, not {self.msi:g}")

    @property
    def cells(self) -> int:
        """The cells of the finest scan."""
        return 2 ** math.ceil(math.log2(1 / self.msi))

    @property
    def z(self) -> float:
        return -NormalDist().inv_cdf(max(self.alpha / 2, 1e-300))

    def bytes_per_pair(self, rows: int) -> int:
        return super().bytes_per_pair(rows) + 40 * (self.cells + 32) ** 2

    def seconds_per_pair(self, rows: int) -> float:
        return 5e-10 * self.cells * (rows + 8 * self.cells)


SHAPES = ("other", "rising", "falling", "valley", "peak", "wave")

CLEAR_Z, CLEAR_SHARE = 2.5, 0.08
"""A region counts towards a shape where Kendall's z and its share of the samples reach these."""
NEARLY_MONOTONE = 0.85
"""A pair whose tau is this share of its CIM is taken as one region."""
MOSTLY_MONOTONE = 0.6
"""Below this share, a pair without a clear turn has no direction."""


@dataclass(frozen=True)
class Shape(CIM):
    """The place in `SHAPES` of the directions of CIM's regions. It is no strength, and has no name
    for users."""

    name = "shape"

    def runs_on(self, backend: str) -> bool:
        return backend != "cuda"


def is_clear(tau: float, size: int, n: int) -> bool:
    spread = 2 * (2 * size + 5) / (9 * max(size * (size - 1), 1))
    return size >= CLEAR_SHARE * n and tau * tau >= CLEAR_Z**2 * spread


def turned(pattern: int, direction: float) -> int:
    """A pattern counts its changes of direction from 1, and has the sign of the last direction."""
    if direction == 0 or direction * pattern > 0:
        return pattern
    return (abs(pattern) + 1) * (1 if direction > 0 else -1)


def shape_of(pattern: int) -> int:
    if abs(pattern) > 2:
        return 5
    return 0 if pattern == 0 else 2 * abs(pattern) - (1 if pattern > 0 else 0)
