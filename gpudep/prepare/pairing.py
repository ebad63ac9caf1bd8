"""The pairs of a job's variables, and their lags."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpudep.arrays import Integers
from gpudep.caller import option
from gpudep.data.columns import AnyColumn
from gpudep.data.fits import shifted_rows
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.errors import InputError
from gpudep.limits import require_memory
from gpudep.notes import note
from gpudep.prepare.encoding import Families
from gpudep.prepare.job import Job
from gpudep.prepare.selecting import Chosen

_NO_FAMILY = -2
_BYTES_PER_VALUE = 9
"""Of a shifted column, before it is ranked."""


def pairs_of(chosen: Chosen, families: Families, two_tables: bool) -> PairSet:
    count, firsts = len(chosen.names), int(chosen.can_be_x.sum())
    if chosen.listed is not None:
        return PairSet(chosen.listed[:, 0], chosen.listed[:, 1])
    if two_tables:
        return PairSet.across(firsts, count - firsts)

    # The levels of one category stand together, and are not paired with each other.
    family = pd.Index([families.get(name, name) for name in chosen.names], tupleize_cols=False)
    ends = np.flatnonzero(np.diff(family.factorize()[0], append=_NO_FAMILY)) + 1
    after = ends[np.searchsorted(ends, np.arange(firsts), side="right")]
    return PairSet(np.arange(firsts), after, count - after, regular=True)


def with_lags(job: Job, columns: list[AnyColumn], lags: list[int], threads: int) -> Job:
    """The same pairs at each lag, with y moved up by so many rows."""
    table, pairs = job.table, job.pairs.whole
    if (longest := max(map(abs, lags))) >= table.rows:
        raise InputError(f"a lag of {longest:,} leaves none of the {table.rows:,} rows")
    if job.split is None and pairs.regular and set(lags) != {-lag for lag in lags}:
        note("each pair is taken one way round, so give negative lags too to let y come first")

    # The table gains a copy of all that can be y for each lag but 0.
    ys = np.arange(job.split or 0, len(table))
    moves = [lag for lag in lags if lag]
    require_memory(
        f"a copy of the table for each of {len(moves):,} lags",
        len(moves) * len(ys) * (table.variable_bytes + _BYTES_PER_VALUE * table.rows),
        f"give fewer {option('lags')}",
    )
    originals: Integers = np.append(np.arange(len(table)), np.tile(ys, len(moves)))
    of_variable = np.append(np.zeros(len(table), int), np.repeat(np.array(moves, int), len(ys)))

    strata = np.zeros(table.rows, int) if table.fits is None else table.fits.strata
    copies = list(columns)
    for lag in moves:
        rows = shifted_rows(strata, lag)
        copies += [columns[y].take(rows) for y in ys]
    names = [table.names[at] for at in originals]
    shifted = Table(names, copies, table.rows, table.with_values, threads)
    if table.fits is not None:
        shifted = shifted.with_design(
            table.strata, replace(table.fits.subset(originals), lags=of_variable)
        )

    y = [pairs.y + (moves.index(lag) + 1) * len(ys) if lag else pairs.y for lag in lags]
    x = np.tile(pairs.x, len(lags))
    lengths = np.tile(np.diff(pairs.offsets), len(lags))
    lagged = PairSet(x, np.concatenate(y), lengths, pairs.regular)
    return replace(job, table=shifted, pairs=lagged, lags=of_variable)
