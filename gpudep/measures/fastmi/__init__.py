"""fastMI: mutual information from a self-consistent density (Purkayastha and Song 2024)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpudep.measure import Measure


@dataclass(frozen=True)
class FastMI(Measure):
    """Mutual information in nats, with nothing to tune. It can be slightly negative."""

    name = "fastmi"
    min_samples = 8
    takes_vectors = True
    breaks_ties = True

    def bytes_per_pair(self, rows: int) -> int:
        return 360 * rows + 3_000_000

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-5 + 4e-8 * rows

    def of_vectors(self, x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], float]:
        return self.module("numpy").of_vectors(x, y)
