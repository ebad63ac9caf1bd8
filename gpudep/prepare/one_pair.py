"""The job of a single pair."""

import numpy as np
import pandas as pd

from gpudep.data.columns import AnyColumn, Column, Data
from gpudep.data.converting import as_column, as_columns
from gpudep.data.pairs import PairSet
from gpudep.data.samples import join
from gpudep.data.table import Table
from gpudep.data.variables import rank
from gpudep.errors import InputError
from gpudep.measure import Measure
from gpudep.prepare.job import Job
from gpudep.prepare.opening import opened
from gpudep.prepare.options import Design, Inputs
from gpudep.prepare.selecting import choose
from gpudep.prepare.steps import EVERY_PAIR, prepare, tabulate
from gpudep.text import counted


def pair_columns(x: Data, y: Data) -> list[Column]:
    columns = [as_column(x, "x").dense(), as_column(y, "y").dense()]
    sizes = len(columns[0]), len(columns[1])
    if isinstance(x, pd.Series) and isinstance(y, pd.Series) and not x.index.equals(y.index):
        return [columns[0], columns[1].take(join(x, y, sizes, ("x", "y"), "auto").rows)]
    if sizes[0] != sizes[1]:
        raise InputError(f"x has {sizes[0]:,} values but y has {sizes[1]:,}")
    return columns


def one_pair(x: Data, y: Data, measure: Measure, design: Design | None = None) -> Job:
    columns = pair_columns(x, y)
    if design is None:
        table = Table(["x", "y"], columns, len(columns[0]), not measure.rank_based)
    else:
        index = x.index if isinstance(x, pd.Series) else None
        numbered = [pd.Series(c.values, index).mask(~c.present) for c in columns]
        prepared = prepare(Inputs(pd.concat(numbered, axis=1, keys=["x", "y"])), design, EVERY_PAIR)
        for name, reason in prepared.sides[0].skipped.items():
            raise InputError(f"{name} cannot be tested: it is {reason}")
        chosen = choose(prepared.sides, {}, EVERY_PAIR)
        table = tabulate(chosen, prepared, not measure.rank_based)[0]
    measure.check_test(table)
    require_samples(measure, int(table.complete(np.array([0]), np.array([1]))[0]))
    measure.check(table)
    return Job(table, PairSet.within(2), {}, None)


def vector_pair(x: Data, y: Data, measure: Measure) -> tuple[np.ndarray, np.ndarray] | None:
    """The complete rows of x and y, where the measure takes vectors and one of them is one."""
    if not measure.takes_vectors:
        return None
    shapes = [s.shape if hasattr(s, "shape") else np.array(s, dtype=object).shape for s in (x, y)]
    if all(len(shape) != 2 or shape[1] == 1 for shape in shapes):
        return None
    sides = []
    for side, shape, argument in zip((x, y), shapes, "xy", strict=True):
        columns = [as_column(side, argument)] if len(shape) != 2 else _all_usable(side, argument)
        ranked = rank(columns, len(columns[0]), not measure.rank_based)
        sides.append(
            np.column_stack([ranked.column(at, measure.rank_based) for at in range(len(ranked))])
        )
    if len(sides[0]) != len(sides[1]):
        raise InputError(f"x has {len(sides[0]):,} rows but y has {len(sides[1]):,}")
    complete = ~np.isnan(np.hstack(sides)).any(axis=1)
    require_samples(measure, int(complete.sum()))
    return sides[0][complete], sides[1][complete]


def _all_usable(data: Data, argument: str) -> list[AnyColumn]:
    columns = as_columns(opened(data)[0], argument)
    for name, reason in columns.skipped.items():
        raise InputError(f"column {name!r} of {argument} cannot be scored: it is {reason}")
    if not columns.usable:
        raise InputError(f"{argument} has no columns")
    return list(columns.usable.values())


def require_samples(measure: Measure, n: int) -> None:
    if n < measure.min_samples:
        raise InputError(
            f"{measure.name} needs at least {counted(measure.min_samples, 'sample')} "
            f"where both x and y are present, and there are {n}"
        )
