"""Distance correlation (Szekely, Rizzo and Bakirov 2007)."""

from dataclasses import dataclass

from gpudep.measure import Measure


@dataclass(frozen=True)
class DistanceCorrelation(Measure):
    """The usual, biased estimate, in [0, 1]."""

    name = "dcor"
    rank_based = False
