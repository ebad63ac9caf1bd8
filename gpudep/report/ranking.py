"""The report's table of pairs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpudep.backends.definition import Backend
from gpudep.data.pairs import Batch
from gpudep.engine.schedule import DEFAULT_MEMORY
from gpudep.engine.scorer import Scorer, Task
from gpudep.measures import as_measure
from gpudep.measures.maxcor import MaxCor, MaxCorInterval
from gpudep.prepare.job import Job
from gpudep.text import printable

RANKED_ROWS = 1000

_INTERVAL = "maxcor_low", "maxcor_high", "maxcor_middle"
_INTERVAL_SECONDS = 8
"""They are found by the plain definition, so a long table gets them for its first pairs only."""
_COUNTS, _WORDS = ("n", "lag"), ("x", "y", "shape", "group")
_FOLDED = *_INTERVAL, "is_bound", "p_kind"
"""These are shown within other columns."""


class Cell(NamedTuple):
    text: str
    value: object = None
    """To sort by, where it is a number."""


def with_intervals(
    top: pd.DataFrame, rows: list[int], places: np.ndarray, job: Job
) -> pd.DataFrame:
    """With maxcor and its interval, for as many of these rows as there is time for."""
    own = [name for name in top.columns if name.partition(":")[0] == MaxCor.name]
    if own and _INTERVAL[0] in top:
        return top.assign(maxcor_middle=top[own[0]])
    measure = as_measure(own[0]) if own else MaxCor()
    assert isinstance(measure, MaxCor)

    rows = rows[: int(_INTERVAL_SECONDS / measure.seconds_by_definition(job.table.rows)) + 1]
    parts = Task(tuple(MaxCorInterval(measure.terms, part) for part in range(len(_INTERVAL))))
    found = Scorer(job.table, Backend(), DEFAULT_MEMORY, 1)(parts, Batch.of(*places[rows].T))
    return top.join(pd.DataFrame(found.T, rows, _INTERVAL))


def ranking_of(top: pd.DataFrame) -> dict[str, list]:
    columns = [name for name in top.columns if name not in _FOLDED]
    rows = [[_cell(row, name) for name in columns] for row in top.to_dict("records")]
    if _INTERVAL[0] in top:
        has_own = any(name.partition(":")[0] == MaxCor.name for name in columns)
        columns.append("95% interval of maxcor" if has_own else "maxcor (95% interval)")
        ends = top[list(_INTERVAL)].itertuples(index=False)
        for cells, (low, high, middle) in zip(rows, ends, strict=True):
            span = f"{low:.2f} to {high:.2f}"
            text = "" if np.isnan(low) else span if has_own else f"{middle:.2f} ({span})"
            cells.append(Cell(text, low if has_own else middle))
        # Beside its own measure, the interval is seen at once.
        for line in (columns, *rows) if columns[3].startswith(MaxCor.name) else ():
            line.insert(4, line.pop())
    return {"columns": columns, "rows": rows}


def _cell(row: dict, name: str) -> Cell:
    value = row[name]
    if name in _WORDS:
        return Cell(printable(value))
    if value != value:
        return Cell("", value)
    if name in ("p", "q"):
        return Cell("\u2264\u202f" * row["is_bound"] + f"{value:.2g}", value)
    return Cell(f"{value:,}" if name in _COUNTS else f"{value:.3f}", value)
