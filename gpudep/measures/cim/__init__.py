"""The copula index for detecting dependence and monotonicity (Karra and Mili 2018)."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from gpudep.errors import InputError, real_number
from gpudep.measures.base import Measure

_MOST_CELLS = 1024


@dataclass(frozen=True)
class CIM(Measure):
    """`msi` is the finest step of the scan, and `alpha` the level at which a region ends."""

    msi: float = 1 / 64
    alpha: float = 0.2

    name = "cim"
    min_samples = 1

    def __post_init__(self) -> None:
        self._settle(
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
