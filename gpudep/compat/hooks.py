"""Callables for scikit-learn and pandas. They can be pickled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpudep.api.scoring import score
from gpudep.api.screening import screen
from gpudep.data.converting import as_columns
from gpudep.measure import Measure
from gpudep.measures import as_measure


@dataclass(frozen=True)
class CorrMethod:
    """For `DataFrame.corr(method=CorrMethod("mice"))`. `gpudep.pairwise` is far quicker."""

    measure: str | Measure = "mice"

    def __post_init__(self) -> None:
        as_measure(self.measure)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> float:
        measure = as_measure(self.measure)
        complete = np.count_nonzero(~(np.isnan(x) | np.isnan(y)))
        return score(x, y, measure) if complete >= measure.min_samples else np.nan


@dataclass(frozen=True)
class FeatureScore:
    """A `score_func` for `SelectKBest`, `SelectFdr` and their kin.

    It gives each feature's strength by `measure`, and its p-value by `test`. A feature that cannot
    be tested gets 0 and 1. A target of three or more named classes has no order, so each class is
    set against the rest: the score is the best, and the p-value the least times their number.
    """

    measure: str | Measure = "mice"
    test: str | Measure = "tice"
    permutations: int | None = None
    seed: int = 0
    backend: str = "auto"

    def __post_init__(self) -> None:
        as_measure(self.measure)
        as_measure(self.test)

    def __call__(self, features: Any, target: Any) -> tuple[np.ndarray, np.ndarray]:
        target = pd.Series(np.ravel(target))
        targets = target.to_frame() if as_columns(target).usable else pd.get_dummies(target)
        table = screen(
            features,
            other=targets,
            test=self.test,
            rank=self.measure,
            permutations=self.permutations,
            seed=self.seed,
            keep="all",
            backend=self.backend,
        ).table
        names = features.columns if hasattr(features, "columns") else range(np.shape(features)[1])
        strengths = as_measure(self.measure).strength(table.iloc[:, 3])
        scores = strengths.groupby(table["x"]).max().reindex(names).fillna(0)
        p = table["p"].groupby(table["x"]).min().reindex(names).fillna(1)
        return scores.to_numpy(), np.minimum(p.to_numpy() * targets.shape[1], 1)
