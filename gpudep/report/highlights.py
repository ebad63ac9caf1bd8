"""Which pairs the report shows, so that near-duplicate variables do not fill it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpudep.data.table import Table

NEAR_DUPLICATE = 0.98
"""The least absolute Spearman's rho of two variables that say the same."""
LEAST_MISSED = 0.15

_LEAST_STRENGTH = 0.3
_FEWEST_SAMPLES = 20
_MOST_APPEARANCES = 2
_LEAST_SPREAD, _FEWEST_LEVELS = 0.12, 10


class Highlights:
    """`pairs` are a screen's rows, and `places` the variables of each in the table."""

    def __init__(self, pairs: pd.DataFrame, places: np.ndarray, variables: int) -> None:
        self._pairs, self._places = pairs, places
        same = (pairs["spearman"].abs() >= NEAR_DUPLICATE) & (pairs["pearson"].abs() >= 0.9)
        x, y = places[(same & (pairs["n"] >= _FEWEST_SAMPLES)).to_numpy()].T
        graph = coo_array((np.ones(len(x)), (x, y)), shape=(variables, variables))
        self._group = connected_components(graph, directed=False)[1]

    def groups(self) -> list[np.ndarray]:
        """The variables of each group of near-duplicates, the largest first."""
        sizes = np.bincount(self._group)
        order = np.argsort(-sizes, kind="stable")
        return [np.flatnonzero(self._group == group) for group in order[sizes[order] > 1]]

    def strongest(self) -> Iterator[int]:
        """Rows, with one for each group and each two groups."""
        return self._folded(np.arange(len(self._pairs)), len(self._pairs))

    def missed(self, measure: str, fdr: float, table: Table) -> Iterator[int]:
        """The discoveries whose score is furthest above r squared. Those that a plot can show come
        first, since one outlier also lowers r."""
        pairs = self._pairs
        # maxcor is on the scale of r, and the others on that of its square.
        power = 1 if measure.startswith("maxcor") else 2
        missed = (pairs[measure] - pairs["pearson"].abs() ** power).to_numpy()
        strong = pairs[measure] >= _LEAST_STRENGTH
        rows = np.flatnonzero((missed >= LEAST_MISSED) & strong & (pairs["q"] <= fdr))
        # A score of few samples is high by chance, so each gives up about its standard error.
        sure = missed[rows] - 3 / np.sqrt(pairs["n"].to_numpy()[rows])
        variables, places = np.unique(self._places[rows], return_inverse=True)
        hidden = np.array([_is_squashed(table, at) for at in variables], bool)[
            places.reshape(-1, 2)
        ]
        return self._folded(rows[np.lexsort((-sure, hidden.any(axis=1)))], _MOST_APPEARANCES)

    def _folded(self, rows: np.ndarray, most: int) -> Iterator[int]:
        seen, uses = set(), Counter[int]()
        for row in rows.tolist():
            groups = frozenset(self._group[self._places[row]].tolist())
            if groups not in seen and all(uses[group] < most for group in groups):
                seen.add(groups)
                uses.update(groups)
                yield row


def _is_squashed(table: Table, at: int) -> bool:
    """Whether a variable has few values, or their middle half takes up little of its axis."""
    values = table.take(np.array([at])).values[0, : table.count[at]]
    low, lower, upper, high = values[(len(values) - 1) * np.array([0, 1, 3, 4]) // 4] / 2
    return table.distinct[at] < _FEWEST_LEVELS or not upper - lower >= _LEAST_SPREAD * (high - low)
