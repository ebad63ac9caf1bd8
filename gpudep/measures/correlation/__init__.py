"""Pearson's and Spearman's correlations."""

from dataclasses import dataclass

from gpudep.data.sparse import SparseVariables
from gpudep.measure import Measure


@dataclass(frozen=True)
class _Correlation(Measure):
    signed = True
    fits_design = True

    def suits_sparse(self, variables: SparseVariables) -> bool:
        return variables.rows >= 1000 and 20 * len(variables.others) < variables.rows * len(
            variables.mode
        )

    def seconds_per_pair(self, rows: int) -> float:
        return 5e-8 + 1e-9 * rows


@dataclass(frozen=True)
class Pearson(_Correlation):
    """Pearson's r."""

    name = "pearson"
    rank_based = False


@dataclass(frozen=True)
class Spearman(_Correlation):
    """Spearman's rho: Pearson's r of the mid-ranks."""

    name = "spearman"
