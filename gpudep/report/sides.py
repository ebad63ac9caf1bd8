"""A pair's two variables, as a plot needs them."""

from typing import NamedTuple

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.prepare.job import Job
from gpudep.report.dates import date_axis, date_labels
from gpudep.report.drawing import Axis, number_axis, short_number
from gpudep.text import printable

_FEW_LEVELS, _MOST_CATEGORIES = 8, 12
_ROWS_PER_LEVEL = 4
"""With fewer, a number's few values are those of a short table, and no scale."""
_BINS = 6


class Side(NamedTuple):
    name: str
    values: Floats
    """Where it has levels, the number of each row's."""
    levels: list[str] | None
    is_ordered: bool
    is_adjusted: bool
    """Whether the design has been taken out of these values."""
    unit: str | None = None
    """Of time, where the values are dates."""

    def axis(self) -> Axis:
        """For a side without levels."""
        return number_axis(self.values) if self.unit is None else date_axis(self.values, self.unit)


class Points(NamedTuple):
    x: Side
    y: Side
    groups: Integers
    """Of each row; all 0 where there are none."""
    slices: Integers
    """Rows of one slice are alike in their design."""


def points_of(job: Job, x: int, y: int) -> Points:
    """With groups, each gives the values of its own copies of the variables."""
    table, pairs = job.table, [(x, y)]
    if job.groups is not None:
        copies = zip(job.in_groups(x), job.in_groups(y), strict=True)
        pairs = [(-1, -1) if a is None or b is None else (a, b) for a, b in copies]

    both, groups = np.full((2, table.rows), np.nan), np.full(table.rows, -1)
    for group, pair in enumerate(pairs):
        if min(pair) >= 0:
            own = np.array([_values(job, x, pair[0]), _values(job, y, pair[1])])
            complete = ~np.isnan(own).any(axis=0)
            both[:, complete], groups[complete] = own[:, complete], group

    kept = groups >= 0
    slices = np.zeros(table.rows, int) if table.strata is None else table.strata
    return Points(
        _side(job, x, both[0, kept]), _side(job, y, both[1, kept]), groups[kept], slices[kept]
    )


def _values(job: Job, variable: int, copy: int) -> Floats:
    values = job.table.take(np.array([copy])).column(0, rank_only=False)
    dates, present = job.dates.get(job.table.names[variable]), ~np.isnan(values)
    if dates is not None and present.any():
        # The table counts huge integers from their lowest.
        values += dates.values[present].min() - values[present].min()
    return values


def _side(job: Job, variable: int, values: Floats) -> Side:
    table = job.table
    name, words = printable(table.names[variable]), job.levels.get(table.names[variable])
    dates = job.dates.get(table.names[variable])
    unit = None if dates is None else dates.unit
    in_place = table.fits is not None and bool(table.in_place[variable])
    is_adjusted = table.fits is not None and not in_place
    is_ordered = table.blocks is None or not table.blocks.categories[variable]
    distinct, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)

    if words is not None and np.isin(distinct, range(len(words))).all():
        labels = [words[int(value)] for value in distinct]
        if not is_ordered and len(labels) > _MOST_CATEGORIES:
            common = np.sort(np.argsort(-sizes, kind="stable")[: _MOST_CATEGORIES - 1])
            codes = np.where(np.isin(codes, common), np.searchsorted(common, codes), len(common))
            labels = [*(labels[at] for at in common), "all others"]
        return Side(name, codes * 1.0, labels, is_ordered, is_adjusted)
    if len(distinct) <= min(_FEW_LEVELS, max(len(values) / _ROWS_PER_LEVEL, 2)):
        labels = list(map(short_number, distinct)) if unit is None else date_labels(distinct, unit)
        return Side(name, codes * 1.0, labels, True, is_adjusted)
    if in_place:
        # Its values still follow the design, which only a table of counts can allow for.
        return Side(name, *_binned(distinct, codes, sizes, unit), True, False)
    return Side(name, values, None, True, is_adjusted, unit)


def _binned(
    distinct: Floats, codes: Integers, sizes: Integers, unit: str | None
) -> tuple[Floats, list[str]]:
    """Each bin takes its share of the rows that are left, so a run of zeros is just one."""
    firsts, ends = [0], sizes.cumsum()
    for bins_left in range(_BINS, 1, -1):
        taken = ends[firsts[-1]] - sizes[firsts[-1]]
        last = int(np.searchsorted(ends, taken + (ends[-1] - taken) / bins_left))
        if last + 1 < len(distinct):
            firsts.append(last + 1)
    lasts = np.append(firsts[1:], len(distinct)) - 1
    spans = (
        dict.fromkeys(date_labels(np.array(own), unit) if unit else (f"{end:.3g}" for end in own))
        for own in zip(distinct[firsts], distinct[lasts], strict=True)
    )
    return np.searchsorted(firsts, codes, side="right") - 1.0, ["\u2013".join(own) for own in spans]
