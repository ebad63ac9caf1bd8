"""The column `shape` of a result."""

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.measures.cim import SHAPES, Shape


def shape_column(runner: Runner | None, pairs: Batch, wanted: bool) -> dict[str, np.ndarray]:
    """The column by its name, or nothing. Without a runner there must be no pairs."""
    if not wanted:
        return {}
    codes = np.zeros(0) if runner is None else runner.scores("shaping", Task((Shape(),)), pairs)[0]
    return {"shape": np.array(SHAPES, object)[np.nan_to_num(codes).astype(int)]}
