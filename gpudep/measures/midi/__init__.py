"""MIDI, a dependence index from mutual information (Jain and Murthy 2016)."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from gpudep.data.table import Table
from gpudep.data.variables import Variables
from gpudep.errors import real_number, settle
from gpudep.measure import Measure
from gpudep.text import listing


@dataclass(frozen=True)
class MIDI(Measure):
    """A variable's fine bins are n ** `c` times as wide as the largest gap between its values."""

    c: float = 0.1

    name = "midi"
    rank_based = False
    revision = 2
    has_shared_null = False

    def __post_init__(self) -> None:
        settle(self, c=real_number("midi's c", self.c, 0, 1, closed=False))

    def seconds_per_pair(self, rows: int) -> float:
        return 2e-7 + 3e-9 * rows

    def check(self, table: Table) -> None:
        super().check(table)
        flags = np.hstack([np.zeros((2, 0)), *map(self._blind_spots, table.parts())])
        names, even = ([table.names[at] for at in np.flatnonzero(row)] for row in flags)
        if even:
            warnings.warn(
                f"midi is high even for noise against {listing(even)}, whose values are evenly "
                "spaced, as times are; judge such pairs by their p-values, or use mice",
                stacklevel=2,
            )
        if len(names) > 1:
            warnings.warn(
                f"midi is 0 between any two of {listing(names)}, whatever their relationship: "
                "each has a gap that spans most of its range, as a binary variable does; "
                "try mice or cim",
                stacklevel=2,
            )

    def _blind_spots(self, variables: Variables) -> np.ndarray:
        """Whether each variable has one fine bin, and whether its fine bins are nearly empty."""
        values, count = variables.values * 2.0**-32, variables.count
        gaps = np.diff(values, axis=1) * (np.arange(1, variables.rows) < count[:, None])
        span = values[np.arange(len(count)), count - 1] - values[:, 0]
        widest = gaps.max(axis=1, initial=0)
        # Among random values, the widest space is at least ln n times the mean one.
        even = (count >= 10) & (widest * (count - 1) < 1.5 * span)
        return (span > 0) & np.array([count**self.c * widest >= span, even])

    def powers(self, variables: Variables) -> np.ndarray:
        """n ** c for every n that a pair can have, so that all backends use the same bits."""
        powers = np.zeros(variables.rows + 1)
        fewest = max(2 * int(variables.count.min()) - variables.rows, 0)
        powers[fewest:] = [math.pow(n, self.c) for n in range(fewest, variables.rows + 1)]
        return powers
