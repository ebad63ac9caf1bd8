"""`score` and `pairwise`."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpudep.api.request import Request
from gpudep.api.shapes import shape_column
from gpudep.caller import option
from gpudep.data.columns import Data
from gpudep.data.draws import checked_seed
from gpudep.data.pairs import NO_PAIRS, Batch
from gpudep.engine.lone_pair import scored_alone
from gpudep.engine.options import RUN_OPTIONS, RunOptions
from gpudep.engine.reducers import Everything, Strongest, Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.errors import real_number, suggesting, whole_number
from gpudep.limits import require_memory
from gpudep.measure import Measure
from gpudep.measures import as_measure, as_measures, column_names
from gpudep.prepare.job import Job
from gpudep.prepare.one_pair import one_pair, vector_pair
from gpudep.prepare.options import Design, Inputs, Selection
from gpudep.results.result import Result, collect
from gpudep.results.rows import Rows
from gpudep.text import Json

_LONG_BLOCK = 1 << 15


@suggesting()
def score(x: Data, y: Data, measure: str | Measure = "mice", *, backend: str = "auto") -> float:
    """One measure of one pair, on the rows where both values are present."""
    measure = as_measure(measure)
    if backend in ("auto", "cpu") and (alone := scored_alone(measure, x, y)):
        return alone[0]
    options = RunOptions.checked(backend=backend)
    if vectors := vector_pair(x, y, measure):
        return measure.of_vectors(*vectors)(np.arange(len(vectors[0])))
    job = one_pair(x, y, measure)
    with Runner(job.table, job.pairs, [measure], options, {}) as runner:
        return float(runner.scores("scoring", Task((measure,)), job.pairs)[0, 0])


@suggesting(*RUN_OPTIONS)
def pairwise(
    data: Data,
    measures: str | Measure | Sequence[str | Measure] = "mice",
    *,
    other: Data = None,
    pairs: Data = None,
    min_samples: int = 4,
    top: int | None = None,
    threshold: float | None = None,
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
    seed: int = 0,
    by: Data = None,
    exclude: Data = None,
    **run: Any,
) -> Result:
    """Score pairs of variables, which are the columns of `data`.

    The pairs are all those within `data`; with `other`, each of `data` against each of `other`;
    with `pairs`, a (k, 2) list of names or positions. A pair with fewer than `min_samples` complete
    rows scores NaN. `top` keeps the strongest, strongest first, and `threshold` those at least that
    strong; both act on the first measure, and on its absolute value where it has a sign.

    The arguments from `metadata` on are as in `screen`.
    `run` takes `backend`, `threads`, `memory`, `client`, `checkpoint` and `progress`.
    """
    request = Request(
        Inputs(data, other, metadata, align, layer),
        Design(strata, covariates, depth, series, lags, by),
        Selection(pairs, targets, categories, min_nonzero, exclude=exclude),
        shapes,
    )
    options = RunOptions.checked(**run)
    return collect(
        pairwise_rows(
            request,
            as_measures(measures),
            options,
            min_samples=min_samples,
            top=top,
            threshold=threshold,
            seed=seed,
        )
    )


def pairwise_rows(
    request: Request,
    measures: list[Measure],
    options: RunOptions,
    *,
    min_samples: int,
    top: int | None,
    threshold: float | None,
    seed: int,
) -> Rows:
    """`pairwise`, a block of rows at a time."""
    seed = checked_seed(seed)
    task = Task(tuple(measures), whole_number("min_samples", min_samples, 1))
    top = None if top is None else whole_number("top", top, 1)
    threshold = None if threshold is None else real_number("threshold", threshold)
    job = request.job(measures, options)
    identity = {
        "command": "pairwise",
        "measures": [str(measure) for measure in measures],
        "min_samples": task.min_samples,
    }
    if top is not None:
        held = 5 * min(top, len(job.pairs)) * 8 * (len(measures) + 2)
        require_memory(
            f"top = {top:,}", held, f"lower {option('top')}, or use {option('threshold')} alone"
        )
    info: Json = {}

    def frames() -> Generator[pd.DataFrame, None, None]:
        tested = 0
        with Runner(job.table, job.pairs, measures, options, identity) as runner:
            for x, y, scores, count in _kept(runner, task, top, threshold):
                tested += count
                shapes = shape_column(runner, Batch.of(x, y), request.shapes)
                yield _frame(job, measures, x, y, scores, shapes)
            parameters = identity | {"top": top, "threshold": threshold}
            # No score depends on the seed, but programs may read it back.
            parameters |= {} if job.table.fits is None else {"seed": seed}
            info.update(job.info(parameters, runner.backend, tested))

    nothing, shapes = np.zeros((len(measures), 0)), shape_column(None, NO_PAIRS, request.shapes)
    empty = _frame(job, measures, NO_PAIRS.x, NO_PAIRS.y, nothing, shapes)
    expected = len(job.pairs) if top is None and threshold is None else None
    return Rows(empty, frames(), info, expected)


def _kept(
    runner: Runner, task: Task, top: int | None, threshold: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    """Blocks of x, y and scores, each with the number of pairs that were tested for it."""
    pairs, start = runner.pairs, 0
    if top is None and threshold is None:
        for scores in _long_blocks(runner.stream("scoring", task, pairs, Everything())):
            x, y = pairs.span(start, start := start + scores.shape[1])
            yield x, y, scores, int(np.count_nonzero(scores[0] == scores[0]))
        return
    stage = "scoring", task, pairs, Strongest(task.measures[0], top, threshold)
    for block in runner.stream(*stage) if top is None else [runner.reduce(*stage)]:
        yield *pairs.at(block["pair"]), block["scores"].T.copy(), int(block["tested"][0])


def _long_blocks(summaries: Iterator[Summary]) -> Iterator[np.ndarray]:
    """Their scores, with short blocks joined, since a frame costs a millisecond however short."""
    held: list[np.ndarray] = []
    count = 0
    for summary in summaries:
        held.append(summary["scores"])
        count += len(held[-1])
        if count >= _LONG_BLOCK:
            yield (held[0] if len(held) == 1 else np.concatenate(held)).T
            held, count = [], 0
    if held:
        yield np.concatenate(held).T


def _frame(
    job: Job,
    measures: list[Measure],
    x: np.ndarray,
    y: np.ndarray,
    scores: np.ndarray,
    shapes: dict[str, np.ndarray],
) -> pd.DataFrame:
    return job.frame(x, y, **dict(zip(column_names(measures), scores, strict=True)), **shapes)
