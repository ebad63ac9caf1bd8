"""`screen`: test every pair, control the false discovery rate, and rank what is left."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpudep.api.further import further_scores, strongest_in_groups
from gpudep.api.request import Request
from gpudep.api.shapes import shape_column
from gpudep.arrays import Floats, Integers
from gpudep.caller import option
from gpudep.data.columns import Data
from gpudep.data.draws import seed_key
from gpudep.data.pairs import NO_PAIRS, Batch
from gpudep.engine.options import RUN_OPTIONS, RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.errors import InputError, suggesting
from gpudep.inference.options import Testing
from gpudep.inference.ranking import ranked
from gpudep.inference.reach import too_few_samples
from gpudep.inference.reported import Kind
from gpudep.inference.testing import Outcome, judge_pairs
from gpudep.measure import Measure
from gpudep.measures import as_measure, column_names
from gpudep.measures.adjusted.blocks import DIFFERING_TERMS, Differs
from gpudep.measures.correlation import Pearson, Spearman
from gpudep.measures.mine import TICe
from gpudep.measures.smooth import Smooth
from gpudep.notes import note
from gpudep.prepare.job import Job
from gpudep.prepare.options import Design, Inputs, Selection
from gpudep.results.result import Result, collect
from gpudep.results.rows import Rows, Source
from gpudep.text import Json

_LINEAR = (Pearson(), Spearman())
_MAY_CHANGE = "top", "details", "min_strength"
"""Between the runs of one checkpoint, since they only say what is kept of the result."""


class _Values(NamedTuple):
    rank: Floats
    test: Floats
    p: Floats
    q: Floats
    pearson: Floats
    spearman: Floats


@suggesting(*RUN_OPTIONS)
def screen(
    data: Data,
    *,
    test: str | Measure = "tice",
    rank: str | Measure = "mice",
    other: Data = None,
    pairs: Data = None,
    min_samples: int = 4,
    fdr: float = 0.05,
    correction: str = "bh",
    null: str = "auto",
    permutations: int | None = None,
    seed: int = 0,
    keep: str = "significant",
    top: int | None = None,
    metadata: Data = None,
    strata: Data = None,
    covariates: Data = None,
    depth: bool = False,
    series: bool = False,
    lags: Data = None,
    categories: str = "skip",
    min_nonzero: float = 0,
    targets: Data = None,
    align: str = "auto",
    shapes: bool = False,
    layer: str | None = None,
    details: bool = False,
    min_strength: float | None = None,
    by: Data = None,
    differs: Data = None,
    exclude: Data = None,
    **run: Any,
) -> Result:
    """Find the related pairs of a table, strongest first.

    Every pair is tested with `test` against a permutation null, and the p-values are adjusted by
    `correction`. The pairs with q <= `fdr` (or all that were tested, with `keep="all"`) are sorted
    by `rank`, and `top` keeps the first of them. Constant variables and pairs with fewer than
    `min_samples` complete rows are neither tested nor counted.

    With `null="auto"`, the tests smooth, spearman, pearson and kendall compute p by a formula, and
    the others shuffle. "pair" and "pooled" always shuffle, as does `permutations`, which fixes the
    shuffles for each null. `details` adds the columns `log10_p` and `p_kind`, which says whether a
    p is "exact", "analytic", an "estimate" or only an upper "bound".
    `other`, `pairs` and `run` are as in `pairwise`.

    `min_strength` keeps only the pairs whose `rank` is at least that, and changes no q. `by`
    screens each of its groups on its own, as one family of tests. `differs` tests whether a
    relationship differs between its groups. Both are given as `strata` are.

    Samples are compared only within `strata`, such as batches or subjects, and the influence of
    `covariates` is allowed for. Both are names of columns in `metadata`, `other` or `data`, or the
    values themselves. `depth` adds each sample's total count as a covariate. `series` says that
    the rows are in time order, and `lags` pairs x at row t with y at row t + k for each k.

    `targets` are paired with all other variables. They may be columns of `metadata` or of
    AnnData's `obs`. `categories="whole"` takes an unordered category as one variable, which needs
    `test="smooth"` and `rank="maxcor"`; "levels" makes a binary variable of
    each level of an unordered category. `min_nonzero` skips variables with fewer non-zero values
    than this count or share. `align` joins tables by "id", "prefix" or "position", `shapes` adds
    the column `shape`, `layer` is a layer of AnnData, and `exclude` leaves variables out by name.
    """
    testing = Testing(
        test=as_measure(test),
        rank=as_measure(rank),
        min_samples=min_samples,
        fdr=fdr,
        correction=correction,
        null=null,
        permutations=permutations,
        seed=seed,
        keep=keep,
        top=top,
        details=details,
        min_strength=min_strength,
    )
    request = Request(
        Inputs(data, other, metadata, align, layer),
        Design(strata, covariates, depth, series, lags, by, differs),
        Selection(pairs, targets, categories, min_nonzero, exclude=exclude),
        shapes,
    )
    return collect(screen_rows(request, testing, RunOptions.checked(**run)))


def screen_rows(request: Request, testing: Testing, options: RunOptions) -> Rows:
    """`screen`, a block of rows at a time."""
    if request.design.lags not in (None, [0]) and not request.design.series:
        raise InputError(
            f"lags are for rows in time order, whose p-values hold only "
            f"with {option('series', True)}"
        )
    if request.design.differs is not None:
        testing = replace(testing, test=_differs(testing))
    job = request.job([testing.test, testing.rank], options, screening=True)
    testing.test.check_test(job.table)

    extras = shape_column(None, NO_PAIRS, request.shapes)
    extras |= further_scores(None, job, testing, NO_PAIRS)
    extras |= _details(testing, np.zeros(0), np.zeros(0, int))
    empty = _frame(job, testing, NO_PAIRS, _Values(*np.zeros((len(_Values._fields), 0))), extras)

    info: Json = {}
    source = Source(job)
    frames = _steps(source, testing, request.shapes, options, info)
    every_pair = (
        testing.keeps_all
        and testing.top is None
        and testing.min_strength is None
        and not job.table.has_missing
    )
    return Rows(empty, frames, info, len(job.pairs) if every_pair else None, source)


def _steps(
    source: Source, testing: Testing, shapes: bool, options: RunOptions, info: Json
) -> Generator[pd.DataFrame, None, None]:
    job, parameters = source.job, testing.parameters()
    identity = {name: parameters[name] for name in parameters if name not in _MAY_CHANGE}
    task = Task((testing.test,), testing.min_samples, seed_key(testing.seed))
    later = list(dict.fromkeys([testing.rank, *_LINEAR]))
    for caution in job.cautions:
        note(caution)

    with Runner(job.table, job.pairs, [testing.test], options, identity, later=later) as runner:
        outcome = judge_pairs(runner, task, testing)

        cautions = list(job.cautions)
        if not outcome.significant and (
            few := too_few_samples(job.table, task, testing, outcome.tested)
        ):
            cautions.append(few)
            note(few)
        if outcome.loose_bounds and not testing.permutations:
            note(_on_loose_bounds(outcome, testing))

        most_q = 1 if testing.keeps_all else testing.fdr
        verdicts = outcome.verdicts
        source.bounds = np.unique(verdicts.p[(verdicts.kind == Kind.BOUND) & (verdicts.p < 1)])
        with closing(_kept(runner, task, outcome, testing, most_q)) as blocks:
            for pairs, rank, test in blocks:
                places = outcome.places(runner, task, pairs, test)
                pearson, spearman = runner.scores("correlating", Task(_LINEAR), pairs)
                values = _Values(
                    rank, test, verdicts.p[places], verdicts.q[places], pearson, spearman
                )

                extras = shape_column(runner, pairs, shapes)
                extras |= further_scores(runner, job, testing, pairs)
                extras |= _details(testing, verdicts.log_p[places], verdicts.kind[places])
                yield _frame(job, testing, pairs, values, extras)

        info.update(
            job.info(parameters, runner.backend, outcome.tested),
            pairs_significant=outcome.significant,
            loose_bounds=outcome.loose_bounds,
            analytic=outcome.computing is not None,
            nulls=outcome.nulls,
            draws=outcome.draws,
            p_histogram=outcome.histogram,
            cautions=cautions,
        )


def _differs(testing: Testing) -> Differs:
    """The default test has no form for differences, so the smooth test stands in for it."""
    if not testing.allows_formula:
        raise InputError(
            f"{option('differs')} has no null of shuffles; leave out {option('null')} and "
            f"{option('permutations')}"
        )
    if type(testing.test) is Smooth:
        return Differs(min(testing.test.terms, DIFFERING_TERMS))
    if testing.test not in (TICe(), Spearman()):
        raise InputError(
            f"{option('differs')} tests with smooth or spearman, not {testing.test.name}"
        )
    return Differs(1 if testing.test == Spearman() else DIFFERING_TERMS)


def _kept(
    runner: Runner, task: Task, outcome: Outcome, testing: Testing, most_q: float
) -> Generator[tuple[Batch, Floats, Floats], None, None]:
    """Blocks of the result's pairs in order, with their scores of the rank and of the test."""
    least = -np.inf if testing.min_strength is None else testing.min_strength
    by_test = isinstance(testing.test, Differs)
    # Sorted by the test, a reversal of sign comes first, though its pooled strength is next to 0.
    order = (
        (testing.test, most_q, None, -np.inf)
        if by_test
        else (testing.rank, most_q, testing.top, least)
    )
    left = testing.top or outcome.tested

    with closing(ranked(runner, task, outcome, *order)) as blocks:
        for records in blocks:
            records = records[:left] if testing.min_strength is None else records
            pairs = Batch.of(*runner.pairs.at(records["pair"]), tags=records["pair"])
            rank, test = records["scores"].T.copy()
            if by_test:
                rank = runner.scores("ranking", Task((testing.rank,)), pairs)[0]
                kept = np.flatnonzero(
                    ~(strongest_in_groups(runner, testing.rank, pairs, least) < least)
                )[:left]
                pairs, rank, test = pairs.pick(kept), rank[kept], test[kept]
            yield pairs, rank, test
            if not (left := left - len(pairs)):
                return


def _on_loose_bounds(outcome: Outcome, testing: Testing) -> str:
    said = (
        f"for {outcome.loose_bounds:,} of the {outcome.significant:,} discoveries p is only an "
        "upper bound, and the true p may be far smaller"
    )
    if not testing.details:
        said += f"; {option('details', True)} marks them"
    if outcome.computing is None and testing.null == "auto":
        said += "; the test smooth computes p by a formula, and needs no bounds but for rare values"
    return said


def _details(testing: Testing, log_p: Floats, kinds: Integers) -> dict[str, np.ndarray]:
    if not testing.details:
        return {}
    names = np.array([kind.name.lower() for kind in Kind], object)
    return {"log10_p": log_p / np.log(10), "p_kind": names[kinds]}


def _frame(
    job: Job, testing: Testing, pairs: Batch, values: _Values, extras: dict[str, np.ndarray]
) -> pd.DataFrame:
    scores = {testing.rank: values.rank, testing.test: values.test}
    columns = dict(zip(column_names(list(scores)), scores.values(), strict=True))
    columns |= {"p": values.p, "q": values.q}
    columns.setdefault("pearson", values.pearson)
    columns.setdefault("spearman", values.spearman)
    return job.frame(pairs.x, pairs.y, **columns, **extras)
