"""Correlations from matrix products on the CPU."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables

_LEAST_SPREAD = 0.01
"""A variable has unit length. Where a pair's rows hold less of it, the sums cancel too far."""


class Products:
    """`standardise` gives panels, and `multiply` the products of a batch."""

    def __init__(
        self,
        variables: Variables,
        by_rank: bool,
        standardise: Callable[[], np.ndarray],
        multiply: Callable[[Any, Any, Batch], np.ndarray],
    ) -> None:
        self._variables, self._by_rank = variables, by_rank
        self._standardise, self._multiply = standardise, multiply
        self._complete = variables.count == variables.rows
        self._lock = threading.Lock()
        self._matrices: list[Any] = []

    def __call__(
        self, batch: Batch, least: int, pair_by_pair: Callable[[Batch], np.ndarray]
    ) -> np.ndarray:
        # Ranks change with the rows that a pair keeps, so no product gives them.
        useless = self._by_rank and not self._complete.any()
        if not batch.regular or self._variables.rows < least or useless:
            return pair_by_pair(batch)
        values, *for_missing = self.matrices()
        r = self._multiply(values, values, batch)
        if not self._complete.all():
            x, y, _ = batch.expand()
            left = ~(self._complete[x] & self._complete[y])
            if for_missing:
                with_missing, sure = self._on_shared_rows(batch, least, r, values, *for_missing)
                r, left = np.where(left, with_missing, r), left & ~sure
            r[left] = pair_by_pair(batch.pick(np.flatnonzero(left)))[0]
        return np.clip(r, -1, 1, out=r)[None]

    def _on_shared_rows(
        self, batch: Batch, least: int, xy: np.ndarray, values: Any, *for_missing: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pearson's r, and where it can be trusted."""
        (squares, present), multiply = for_missing, self._multiply
        n = multiply(present, present, batch)
        x, y = multiply(values, present, batch), multiply(present, values, batch)
        with np.errstate(all="ignore"):
            xx = multiply(squares, present, batch) - x * x / n
            yy = multiply(present, squares, batch) - y * y / n
            sure = (np.minimum(xx, yy) > _LEAST_SPREAD) & (n >= least)
            return (xy - x * y / n) / np.sqrt(xx * yy), sure

    def matrices(self) -> list[Any]:
        with self._lock:
            if not self._matrices:
                matrices = [values := self._standardise()]
                if not (self._by_rank or self._complete.all()):
                    variables, present = self._variables, np.zeros_like(values)
                    panel, column = np.divmod(np.arange(len(variables)), values.shape[2])
                    present[panel, :, column] = variables.present
                    matrices += [values * values, present]
                self._matrices = matrices
            return self._matrices
