"""How much of a relationship a straight line misses (Reshef et al. 2011)."""

from dataclasses import dataclass

import numpy as np

from gpudep.data.table import Table
from gpudep.measure import Measure
from gpudep.measures.correlation import Pearson
from gpudep.measures.mine import MICe


@dataclass(frozen=True)
class Nonlinearity(Measure):
    """MICe less the square of Pearson's r."""

    name = "nonlinearity"
    rank_based = False
    rounding = (0, 4e-6)

    @property
    def parts(self) -> tuple[Measure, ...]:
        return MICe(), Pearson()

    def combine(self, scores: np.ndarray) -> np.ndarray:
        return scores[0] - scores[1] ** 2

    def seconds_per_pair(self, rows: int) -> float:
        return MICe().seconds_per_pair(rows)

    def check(self, table: Table) -> None:
        super().check(table)
        MICe().check(table)
