"""`score` and `pairwise`."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpudep.engine.job import Job, make_job, one_pair, vector_pair
from gpudep.engine.options import RunOptions
from gpudep.engine.runner import Runner
from gpudep.engine.scorer import Task
from gpudep.engine.sinks import Top
from gpudep.errors import real_number, whole_number
from gpudep.limits import require_memory
from gpudep.measures import as_measure, as_measures, column_names
from gpudep.measures.base import Measure
from gpudep.results.result import Result, collect
from gpudep.results.rows import Rows


def score(x: Any, y: Any, measure: str | Measure = "mice", *, backend: str = "auto") -> float:
    """One measure of one pair, on the rows where both values are present."""
    measure, options = as_measure(measure), RunOptions.checked(backend=backend)
    if vectors := vector_pair(x, y, measure):
        return measure.of_vectors(*vectors)(np.arange(len(vectors[0])))
    job = one_pair(x, y, measure)
    with Runner(job.table, job.pairs, [measure], options, {}) as runner:
        return float(runner.scores("scoring", Task((measure,)), job.pairs)[0, 0])


def pairwise(
    data: Any,
    measures: str | Measure | Sequence[str | Measure] = "mice",
    *,
    other: Any = None,
    pairs: Any = None,
    min_samples: int = 4,
    top: int | None = None,
    threshold: float | None = None,
    **run: Any,
) -> Result:
    """Score pairs of variables, which are the columns of `data`.

    The pairs are all those within `data`; with `other`, each of `data` against each of `other`;
    with `pairs`, a (k, 2) list of names or positions. A pair with fewer than `min_samples` complete
    rows scores NaN. `top` keeps the strongest, strongest first, and `threshold` those at least that
    strong; both act on the first measure, and on its absolute value where it has a sign.

    `run` takes `backend`, `threads`, `memory`, `client`, `checkpoint` and `progress`.
    """
    return collect(pairwise_rows(data, measures, other, pairs, min_samples, top, threshold, **run))


def pairwise_rows(
    data: Any,
    measures: Any,
    other: Any,
    pairs: Any,
    min_samples: int,
    top: int | None,
    threshold: float | None,
    **run: Any,
) -> Rows:
    """`pairwise`, a block of rows at a time."""
    measures, options = as_measures(measures), RunOptions.checked(**run)
    task = Task(tuple(measures), whole_number("min_samples", min_samples, 1))
    top = None if top is None else whole_number("top", top, 1)
    threshold = None if threshold is None else real_number("threshold", threshold)
    job = make_job(data, other, pairs, measures, threads=options.thread_count)
    identity = {
        "command": "pairwise",
        "measures": [str(measure) for measure in measures],
        "min_samples": task.min_samples,
    }
    if top is not None:
        held = 5 * min(top, len(job.pairs)) * 8 * (len(measures) + 2)
        require_memory(f"top = {top:,}", held, "lower top (--top), or use threshold (--threshold)")
    info: dict[str, Any] = {}

    def frames() -> Generator[pd.DataFrame, None, None]:
        tested = 0

        def counting(runner: Runner) -> Iterator[tuple[int, np.ndarray]]:
            nonlocal tested
            for start, scores in runner.stream("scoring", task, job.pairs):
                tested += int(np.count_nonzero(scores[0] == scores[0]))
                yield start, scores

        with Runner(job.table, job.pairs, measures, options, identity) as runner:
            yield from _kept(job, measures, counting(runner), top, threshold)
            parameters = identity | {"top": top, "threshold": threshold}
            info.update(job.info(parameters, runner.backend, tested))

    empty = _frame(job, measures, *job.pairs.at(np.zeros(0, int)), np.zeros((len(measures), 0)))
    expected = len(job.pairs) if top is None and threshold is None else None
    return Rows(empty, frames(), info, expected)


def _kept(
    job: Job,
    measures: list[Measure],
    blocks: Iterator[tuple[int, np.ndarray]],
    top: int | None,
    threshold: float | None,
) -> Iterator[pd.DataFrame]:
    record = np.dtype([("pair", np.int64), ("scores", np.float64, (len(measures),))])
    best = None if top is None else Top(top, record)
    for start, scores in blocks:
        if best is None and threshold is None:
            yield _frame(job, measures, *job.pairs.span(start, start + scores.shape[1]), scores)
            continue
        strengths = measures[0].strength(scores[0])
        if threshold is not None:
            strengths = np.where(strengths >= threshold, strengths, np.nan)
        if best is None:
            kept = np.flatnonzero(~np.isnan(strengths))
            yield _frame(job, measures, *job.pairs.at(start + kept), scores[:, kept])
            continue
        kept = best.contenders(strengths)
        records = np.empty(len(kept), record)
        records["pair"], records["scores"] = start + kept, scores[:, kept].T
        best.add(strengths[kept], records)
    if best is not None:
        records = best.strongest_first()
        yield _frame(job, measures, *job.pairs.at(records["pair"]), records["scores"].T.copy())


def _frame(
    job: Job, measures: list[Measure], x: np.ndarray, y: np.ndarray, scores: np.ndarray
) -> pd.DataFrame:
    return job.frame(x, y, **dict(zip(column_names(measures), scores, strict=True)))
