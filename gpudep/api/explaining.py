"""`explain`."""

from importlib.util import find_spec

import numpy as np

from gpudep.api.scoring import score
from gpudep.data.columns import Column, Data, complete_rows
from gpudep.data.variables import rank
from gpudep.errors import suggesting
from gpudep.measure import Measure
from gpudep.measures import as_measure
from gpudep.measures.explanation import Explanation
from gpudep.prepare.one_pair import pair_columns


@suggesting()
def explain(x: Data, y: Data, measure: str | Measure = "mice") -> Explanation:
    """A pair's score and what lies behind it, with a `plot()` method.

    The MINE measures give the winning grid and the matrix, CIM its regions, fastMI the copula
    density, and MIDI its bins.
    """
    measure = as_measure(measure)
    columns = complete_rows(pair_columns(x, y))
    value = score(x, y, measure)
    pair = rank(columns, len(columns[0]), with_values=False)
    x_name, y_name = (getattr(side, "name", None) for side in (x, y))
    names = str("x" if x_name is None else x_name), str("y" if y_name is None else y_name)
    plain = Explanation(str(measure), value, names, *map(_floats, columns))
    if find_spec(f"{measure.package()}.explanation") is None:
        return plain
    return measure.module("explanation").explain(measure, pair, plain)


def _floats(column: Column) -> np.ndarray:
    return column.values.astype(np.float64)
