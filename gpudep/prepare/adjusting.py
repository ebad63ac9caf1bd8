"""Takes a study's design out of its variables. Nothing in it is random."""

from collections.abc import Hashable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from gpudep.data import ordinal
from gpudep.data.atoms import Atoms, observe
from gpudep.data.columns import AnyColumn, Column
from gpudep.data.fits import Fits, block_size
from gpudep.data.model import Coefficients
from gpudep.data.variables import mid_ranks, sort_column
from gpudep.engine.options import RunOptions
from gpudep.engine.progress import Progress
from gpudep.prepare.depth import Depth, is_count
from gpudep.prepare.misfit import follows_covariate
from gpudep.prepare.series import innovations
from gpudep.prepare.study import Study
from gpudep.threads import in_parallel

_HEAVY_TIES = 0.05
"""The chance that two rows have the same value. Above it, ranking the tied rows by what the design
predicts would draw a curve in the covariate, and two such curves would look related."""


class Adjusted(NamedTuple):
    columns: list[AnyColumn]
    """Each variable's own values, in the order of its conditional ranks."""
    fits: Fits
    followers: dict[int, Hashable]
    """The variables that are a function of a covariate, and that covariate."""


class _Block(NamedTuple):
    given: list[AnyColumn]
    ranked: list[AnyColumn]
    coefficients: Coefficients
    in_place: np.ndarray
    followed: list[Hashable | None]


def adjust(
    columns: Sequence[AnyColumn], study: Study, depth: Depth | None, run: RunOptions
) -> Adjusted:
    size, model = block_size(study.model), study.model
    with closing(Progress("fitting", "variables", len(columns), run.progress)) as progress:
        blocks = in_parallel(
            lambda first: _adjust_block(columns[first : first + size], study),
            range(0, len(columns), size),
            run.thread_count,
            progress.update,
        )
    nothing = Coefficients(np.zeros((0, len(model.starts))), np.zeros((0, len(model.columns))))
    coefficients = zip(nothing, *(block.coefficients for block in blocks), strict=True)
    given = [column for block in blocks for column in block.given]
    fits = Fits(
        model,
        given,
        Coefficients(*map(np.vstack, coefficients)),
        depth=None if depth is None else depth.relative[model.rows],
        is_count=np.array([depth is not None and is_count(column) for column in given], bool),
        in_place=np.array([flag for block in blocks for flag in block.in_place], bool),
        strata=study.strata,
        sources=np.arange(len(given)),
        lags=np.zeros(len(given), int),
        inputs=[*columns, *study.inputs],
        description=f"{study.description}, weighed by depth: {depth is not None}",
    )
    followed = [name for block in blocks for name in block.followed]
    return Adjusted(
        [column for block in blocks for column in block.ranked],
        fits,
        {at: name for at, name in enumerate(followed) if name is not None},
    )


def _adjust_block(columns: Sequence[AnyColumn], study: Study) -> _Block:
    model = study.model
    given: list[AnyColumn] = list(columns)
    if study.series:
        given = [innovations(column, study) for column in columns]
    elif not study.known.all():
        given = [column.take(np.where(study.known, np.arange(len(column)), -1)) for column in given]

    atoms = observe(given, model)
    coefficients = ordinal.fit(atoms)
    ranks = ordinal.conditional_ranks(model.merged.predict(coefficients), atoms, whole=False)
    # Rounding keeps rows with one value and one design tied, whatever the machine's BLAS.
    middles = atoms.at_places(((ranks.low + ranks.high) / 2).round(9))

    in_place = _tie_chances(atoms) > _HEAVY_TIES
    ranked, moved = list(given), np.flatnonzero(~in_place)
    conditional = np.where(atoms.present[moved], middles[moved], np.nan)[:, model.places]
    for at, positions in zip(moved, _positions(conditional, study.slices), strict=True):
        column = given[at].dense()
        ranked[at] = Column(column.values[sort_column(column)[0][positions]], column.missing)
    return _Block(given, ranked, coefficients, in_place, follows_covariate(atoms, middles, study))


def _tie_chances(atoms: Atoms) -> np.ndarray:
    count = np.maximum(atoms.counts, 2)
    return ((atoms.runs.astype(np.int64) ** 2).sum(axis=1) / count - 1) / (count - 1)


def _positions(conditional: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Which of its variable's ascending values each row gets, by the conditional ranks.

    Those are first ranked again within each slice, so that a batch with a wider spread does not
    hold all the extremes.
    """
    width = slices.max() + 1
    keys = slices + width * np.arange(len(conditional))[:, None]
    sizes = np.bincount(keys[conditional == conditional], minlength=len(conditional) * width)
    sizes = sizes.reshape(-1, width)
    # Conditional ranks run from 0 to 1, so this orders the rows by slice first.
    within = mid_ranks(2 * slices + conditional) - (sizes.cumsum(axis=1) - sizes)[:, slices]
    # The conditional rank itself orders the rows that have one rank in different slices.
    shares = (within - 0.5 + conditional) / np.maximum(sizes, 1)[:, slices]
    return mid_ranks(shares).astype(int)
