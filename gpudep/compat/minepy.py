"""minepy's interface. Change `from minepy import ...` to `from gpudep.compat.minepy import ...`.

Unlike in minepy, NaN means missing, and a pair uses the rows where both values are present.
"""

import functools
from typing import Any

import numpy as np

from gpudep.api.scoring import pairwise
from gpudep.data.columns import Data, complete_rows
from gpudep.data.variables import rank
from gpudep.engine.lone_pair import scored_alone
from gpudep.errors import InputError, real_number
from gpudep.measures import mine
from gpudep.measures.mine.definition import Matrix, statistic
from gpudep.measures.mine.grids import Grids, Statistic
from gpudep.measures.mine.matrix import characteristic_matrix, every_entry, left_in
from gpudep.prepare.one_pair import one_pair, pair_columns

__all__ = ["MINE", "cstats", "pstats"]


class _UnknownEstimator(InputError, KeyError):
    """minepy raises KeyError here."""


def _measures(alpha: Any, c: Any, est: Any) -> list[mine.MatrixMeasure]:
    """MIC and normalised TIC."""
    if est not in ("mic_approx", "mic_e"):
        raise _UnknownEstimator(f"est must be 'mic_approx' or 'mic_e', not {est!r}")
    alpha = real_number("alpha", alpha)
    if not (0 < alpha <= 1 or alpha >= 4):
        raise InputError(f"alpha must be in (0, 1], or a number of cells from 4 up, not {alpha:g}")
    grid: Any = {"alpha" if alpha <= 1 else "cells": alpha, "c": c}
    if est == "mic_e":
        return [mine.MICe(**grid), mine.TICe(**grid)]
    return [mine.MIC(**grid), mine.TIC(**grid)]


@functools.lru_cache(maxsize=64, typed=True)
def _whole_matrix(alpha: Any, c: Any, est: Any) -> tuple[mine.MatrixMeasure, Grids]:
    measure = every_entry(_measures(alpha, c, est)[0])
    return measure, measure.grids


class MINE:
    """The characteristic matrix of one pair, and its statistics."""

    def __init__(self, alpha: float = 0.6, c: float = 15, est: str = "mic_approx") -> None:
        try:
            self._measure, self._grids = _whole_matrix(alpha, c, est)
        except TypeError:  # An argument cannot be hashed, which the checks will explain.
            self._measure, self._grids = _whole_matrix.__wrapped__(alpha, c, est)
        self._matrix: Matrix | None = None

    def compute_score(self, x: Data, y: Data) -> None:
        self._matrix = None
        if alone := scored_alone(self._measure, x, y):
            self._matrix = left_in(alone[1].scratch, self._grids.budget(len(x)))
            return
        if np.ndim(x) != 1 or np.ndim(y) != 1:
            raise InputError(f"x and y must be 1-D, not of shapes {np.shape(x)} and {np.shape(y)}")
        one_pair(x, y, self._measure)
        columns = complete_rows(pair_columns(x, y))
        self._matrix = characteristic_matrix(self._measure, rank(columns, len(columns[0]), False))

    def computed(self) -> bool:
        return self._matrix is not None

    def _entries(self) -> Matrix:
        if self._matrix is None:
            raise InputError("no score computed: call compute_score first")
        return self._matrix

    def get_score(self) -> list[np.ndarray]:
        """The matrix: `[r - 2][k - 2]` is the entry for r rows and k columns."""
        rows: dict[int, list[float]] = {}
        for (r, _), value in self._entries().items():
            rows.setdefault(r, []).append(value)
        return [np.array(row) for row in rows.values()]

    def mic(self) -> float:
        return statistic(self._entries(), Statistic.LARGEST)

    def mas(self) -> float:
        return statistic(self._entries(), Statistic.ASYMMETRY)

    def mev(self) -> float:
        return statistic(self._entries(), Statistic.EDGE)

    def mcn(self, eps: float = 0) -> float:
        return statistic(self._entries(), *mine.MCN(eps=eps).statistic)

    def mcn_general(self) -> float:
        return statistic(self._entries(), Statistic.CELLS_GENERAL)

    def gmic(self, p: float = -1) -> float:
        return statistic(self._entries(), *mine.GMIC(p=p).statistic)

    def tic(self, norm: bool = False) -> float:
        return statistic(self._entries(), Statistic.MEAN if norm else Statistic.SUM)


def pstats(
    X: Data, alpha: float = 0.6, c: float = 15, est: str = "mic_approx"
) -> tuple[np.ndarray, np.ndarray]:
    """MIC and normalised TIC of all pairs of rows, condensed as by `pdist`."""
    measures, data = _measures(alpha, c, est), _in_columns(X, "X")
    width = data.shape[1]
    x, y, scores = _scored(data, None, measures)
    condensed = np.full((2, width * (width - 1) // 2), np.nan)
    condensed[:, x * (2 * width - x - 1) // 2 + y - x - 1] = scores
    return condensed[0], condensed[1]


def cstats(
    X: Data, Y: Data, alpha: float = 0.6, c: float = 15, est: str = "mic_approx"
) -> tuple[np.ndarray, np.ndarray]:
    """MIC and normalised TIC of each row of X against each row of Y."""
    measures, data, other = _measures(alpha, c, est), _in_columns(X, "X"), _in_columns(Y, "Y")
    if len(data) != len(other):
        raise InputError(f"the rows of X have {len(data):,} values and those of Y {len(other):,}")
    x, y, scores = _scored(data, other, measures)
    matrices = np.full((2, data.shape[1], other.shape[1]), np.nan)
    matrices[:, x, y] = scores
    return matrices[0], matrices[1]


def _in_columns(rows: Any, argument: str) -> np.ndarray:
    array = np.array(rows, dtype=object) if isinstance(rows, list | tuple) else np.asanyarray(rows)
    if array.ndim != 2:
        raise InputError(f"{argument} must be 2-D with a row for each variable, not {array.shape}")
    return array.T


def _scored(data: np.ndarray, other: np.ndarray | None, measures: Any) -> tuple[np.ndarray, ...]:
    if data.shape[1] < (2 if other is None else 1) or (other is not None and not other.shape[1]):
        return np.zeros(0, int), np.zeros(0, int), np.zeros((2, 0))
    table = pairwise(data, measures, other=other, min_samples=2).table
    return table["x"].to_numpy(), table["y"].to_numpy(), table.iloc[:, 3:].to_numpy().T
