"""Which pairs share a null."""

import numpy as np

from gpudep.data.table import Table
from gpudep.measures.base import Measure

NULLS = ("auto", "pair", "pooled")

_LARGEST_RUN_SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.98])


class Grouping:
    """Gives each pair a group number below 2^41."""

    def __init__(self, table: Table, measure: Measure, null: str) -> None:
        # The null of a measure of values depends on the whole shape of both variables.
        self.each_pair = null == "pair" or (null == "auto" and not measure.rank_based)
        self._pooled = null == "pooled"
        self._table = table
        kinds, self._kind = np.unique(tie_kinds(table), return_inverse=True)
        self._kinds = len(kinds)

    def of(self, indices: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.each_pair:
            return indices
        if self._pooled:
            return np.zeros(len(x), np.int64)
        n = self._table.complete(x, y) if self._table.has_gaps else self._table.rows
        return (n * self._kinds + self._kind[x]) * self._kinds + self._kind[y]


def tie_kinds(table: Table) -> np.ndarray:
    """0 for a variable without ties. Otherwise a class of its levels and its largest run."""
    count, distinct = np.maximum(table.count, 1), np.maximum(table.distinct, 1)
    few_levels = np.clip(np.floor(2 * np.log2(distinct)), 2, 23)
    levels = np.where(2 * distinct < count, few_levels, 5 * distinct < 4 * count)
    largest = np.searchsorted(_LARGEST_RUN_SHARES, table.longest_run / count)
    return np.where(distinct == count, 0, 1 + 8 * levels + largest).astype(np.int64)
