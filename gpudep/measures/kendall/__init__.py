"""Kendall's tau-b, and tau_KL (Karra and Mili 2018), which differs in its denominator."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

from gpudep.measure import Measure


@dataclass(frozen=True)
class Tau(Measure):
    signed = True
    hybrid: ClassVar[bool]
    """Whether the denominator allows for one discrete and one continuous variable."""

    def pass_key(self) -> Hashable:
        return Tau

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-7 + 1e-9 * rows * math.log2(rows + 2)


@dataclass(frozen=True)
class Kendall(Tau):
    """Kendall's tau-b."""

    name = "kendall"
    hybrid = False


@dataclass(frozen=True)
class TauKL(Tau):
    """A tau that reaches 1 for a monotone relationship, be the variables discrete or not."""

    name = "tau_kl"
    hybrid = True
