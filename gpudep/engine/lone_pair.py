"""One short pair of plain numbers, scored with none of a job's setting up.

Each thread keeps a kernel for each measure and length, and only writes the new values into it.
"""

import functools
import threading
from typing import Any

import numpy as np
import pandas as pd

from gpudep.backends.cpu.backend import cpu_fault
from gpudep.data.columns import R_INTEGER_NA, Column
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.measure import Measure
from gpudep.threads import Watch

_MOST_ROWS, _MOST_SECONDS, _MOST_BYTES = 10_000, 0.1, 4 << 20
_KEPT = 32


class LonePair:
    def __init__(self, measure: Measure, table: Table) -> None:
        from gpudep.backends.cpu.sample import rank_pair

        kernel = measure.module("cpu").Kernel([measure], table.resident, alone=True)
        self._call, self.scratch = kernel.prepare(PairSet.within(2).whole, 0, 1, Watch.new())
        self._rank, self._compiled, self._shared = rank_pair, kernel.compiled(), kernel.tables
        self._values = np.zeros((2, table.rows))

    def score(self, x: np.ndarray, y: np.ndarray) -> float | None:
        """None where a value is missing, infinite, or too large to be sure of as a float."""
        values = self._values
        values[0], values[1] = x, y
        if not self._rank(values, values.argsort(axis=1, kind="stable"), self._call.ranked):
            return None
        self._compiled(self._call, self._shared, self.scratch)
        return float(self._call.out[0, 0])


def scored_alone(measure: Measure, x: Any, y: Any) -> tuple[float, LonePair] | None:
    """The score and its scorer, or None where the pair needs the ordinary way."""
    if type(x) is pd.Series and type(y) is pd.Series and not x.index.equals(y.index):
        return None
    x, y = _plain(x), _plain(y)
    if x is None or y is None or len(x) != len(y):
        return None
    scorer = _scorer(measure, len(x), threading.get_ident())
    score = None if scorer is None else scorer.score(x, y)
    return None if scorer is None or score is None else (score, scorer)


def _plain(values: Any) -> np.ndarray | None:
    kind = type(values)
    if kind is pd.Series and isinstance(values.dtype, np.dtype):
        values = values.to_numpy()
    elif kind in (list, tuple, range) and all(isinstance(one, int | float) for one in values):
        values = np.array(values)
    elif kind is not np.ndarray:
        return None
    plain = values.ndim == 1 and values.dtype.kind in "biuf" and values.itemsize <= 8
    if plain and values.dtype == np.int32 and (values == R_INTEGER_NA).any():
        return None
    return values if plain else None


@functools.lru_cache(maxsize=_KEPT)
def _scorer(measure: Measure, n: int, thread: int) -> LonePair | None:
    if not measure.min_samples <= n <= _MOST_ROWS or cpu_fault() or not measure.runs_on("cpu"):
        return None
    if len(measure.parts) > 1 or not measure.module("cpu").Kernel.reusable:
        return None
    table = Table("xy", [Column(np.arange(n))] * 2, n, not measure.rank_based)
    measure.check(table)
    brief = measure.seconds_per_pair(n) < _MOST_SECONDS and measure.bytes_per_pair(n) < _MOST_BYTES
    return LonePair(measure, table) if brief else None
