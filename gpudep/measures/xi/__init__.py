"""Chatterjee's coefficient (2021)."""

from dataclasses import dataclass

from gpudep.errors import flag, settle
from gpudep.measure import Measure


@dataclass(frozen=True)
class Xi(Measure):
    """How nearly y is a function of x; if `symmetric`, the larger of the two directions.

    Chatterjee orders equal x at random. This is the mean over all such orders.
    """

    symmetric: bool = True

    name = "xi"

    def __post_init__(self) -> None:
        settle(self, symmetric=flag("xi's symmetric", self.symmetric))

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-7 + 3e-9 * rows
