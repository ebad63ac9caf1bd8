"""`screen`: test every pair, control the false discovery rate, and rank what is left."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpudep.data.draws import seed_key
from gpudep.data.pairs import Batch, PairSet
from gpudep.engine.job import Job, make_job
from gpudep.engine.options import RunOptions
from gpudep.engine.runner import Runner
from gpudep.engine.scorer import Task
from gpudep.engine.sinks import Spool, Top
from gpudep.errors import one_of, real_number, whole_number
from gpudep.inference.corrections import CORRECTIONS
from gpudep.inference.groups import NULLS
from gpudep.inference.nulls import Census, Nulls
from gpudep.inference.permutation import checked_seed
from gpudep.limits import MAX_PERMUTATIONS, require_memory
from gpudep.measures import as_measure, column_names
from gpudep.measures.base import Measure
from gpudep.measures.correlation import Pearson, Spearman
from gpudep.results.result import Result, collect
from gpudep.results.rows import Rows

_KEPT = np.dtype([("pair", np.int64), ("cell", np.int64), ("test", np.float64)])
_RANKED = np.dtype([*_KEPT.descr, ("rank", np.float64)])
_LINEAR = (Pearson(), Spearman())
_SORTED_AT_ONCE = 1 << 20
_ROWS_PER_FRAME = 1 << 18
_BYTES_PER_OWN_NULL = 200
_HISTOGRAM_BINS = 20


def screen(
    data: Any,
    *,
    test: str | Measure = "tice",
    rank: str | Measure = "mice",
    other: Any = None,
    pairs: Any = None,
    min_samples: int = 4,
    fdr: float = 0.05,
    correction: str = "bh",
    null: str = "auto",
    permutations: int | None = None,
    seed: int = 0,
    keep: str = "significant",
    top: int | None = None,
    **run: Any,
) -> Result:
    """Find the related pairs of a table, strongest first.

    Every pair is tested with `test` against a permutation null, and the p-values are adjusted by
    `correction`. The pairs with q <= `fdr` (or all that were tested, with `keep="all"`) are sorted
    by `rank`, and `top` keeps the first of them. Constant variables and pairs with fewer than
    `min_samples` complete rows are neither tested nor counted.

    `null` is "auto" (one for each sample size and pattern of ties), "pair" or "pooled".
    `permutations` is the draws for each null; by default, as many as the discoveries need.
    `other`, `pairs` and `run` are as in `pairwise`.
    """
    settings = Settings(
        test, rank, min_samples, fdr, correction, null, permutations, seed, keep, top
    )
    return collect(screen_rows(data, other, pairs, settings, **run))


@dataclass
class Settings:
    test: Any
    rank: Any
    min_samples: int
    fdr: float
    correction: str
    null: str
    permutations: int | None
    seed: int
    keep: str
    top: int | None

    def __post_init__(self) -> None:
        self.test, self.rank = as_measure(self.test), as_measure(self.rank)
        self.min_samples = whole_number("min_samples", self.min_samples, 1)
        self.fdr = real_number("fdr", self.fdr, 0, 1)
        one_of("correction", self.correction, CORRECTIONS)
        one_of("null", self.null, NULLS)
        one_of("keep", self.keep, ("significant", "all"))
        self.seed = checked_seed(self.seed)
        if self.permutations is not None:
            self.permutations = whole_number("permutations", self.permutations, 1, MAX_PERMUTATIONS)
        if self.top is not None:
            self.top = whole_number("top", self.top, 1)

    def parameters(self) -> dict[str, Any]:
        return {"command": "screen", **vars(self), "test": str(self.test), "rank": str(self.rank)}


def screen_rows(data: Any, other: Any, pairs: Any, settings: Settings, **run: Any) -> Rows:
    """`screen`, a block of rows at a time."""
    options = RunOptions.checked(**run)
    measures = [settings.test, settings.rank]
    job = make_job(
        data,
        other,
        pairs,
        measures,
        with_values=True,
        skip_constants=True,
        threads=options.thread_count,
    )
    work = _Screen(job, settings, options)
    nothing = np.zeros(0)
    empty = work.frame(
        Batch.of(nothing, nothing), np.zeros(0, _RANKED), nothing, nothing, np.zeros((2, 0))
    )
    everything = settings.keep == "all" and settings.top is None and not job.table.has_gaps
    return Rows(empty, work.frames(), work.info, len(job.pairs) if everything else None)


class _Kept:
    """The kept pairs, as work."""

    def __init__(self, pairs: PairSet, kept: Spool) -> None:
        self._pairs, self._kept = pairs, kept

    def __len__(self) -> int:
        return len(self._kept)

    def batch(self, start: int, stop: int) -> Batch:
        return Batch.of(*self._pairs.at(self._kept.read(start, stop)["pair"]))


class _Screen:
    def __init__(self, job: Job, settings: Settings, options: RunOptions) -> None:
        self.job, self.settings, self.options = job, settings, options
        self.info: dict[str, Any] = {}
        self.task = Task((settings.test,), settings.min_samples, seed_key(settings.seed))
        self.census = Census(job.table, job.pairs, self.task, settings.null)
        if self.census.grouping.each_pair:
            require_memory(
                f"a null for each of {len(job.pairs):,} pairs",
                _BYTES_PER_OWN_NULL * len(job.pairs),
                "use null='auto' (--null auto) with a test of ranks, such as tice or spearman",
            )

    def frames(self) -> Generator[pd.DataFrame, None, None]:
        job, settings = self.job, self.settings
        parameters = settings.parameters()
        # What is kept of the result may change between the runs of one checkpoint.
        identity = {name: parameters[name] for name in parameters if name != "top"}
        later = list(dict.fromkeys([settings.rank, *_LINEAR]))
        with ExitStack() as stack:
            runner = stack.enter_context(
                Runner(job.table, job.pairs, [settings.test], self.options, identity, later=later)
            )

            def spool(dtype: Any, expected: int) -> Spool:
                return stack.enter_context(closing(Spool(dtype, self.options.checkpoint, expected)))

            observed = spool(np.float64, len(job.pairs))
            for start, scores in runner.stream("testing", self.task, job.pairs):
                observed.append(scores[0])
                self.census.add(start, settings.test.strength(scores[0]))
            nulls = Nulls(
                runner,
                self.task,
                self.census,
                settings.permutations,
                settings.fdr,
                settings.correction,
            )
            tested, significant = (
                int(c.sum()) for c in (nulls.counts, nulls.counts[nulls.q <= settings.fdr])
            )
            kept = spool(_KEPT, tested if settings.keep == "all" else significant)
            for start, scores in observed.chunks(runner.largest_batch()):
                kept.append(self._select(nulls, start, scores))
            observed.close()
            ranks = spool(np.float64, len(kept))
            self._rank(runner, kept, ranks)
            for records in self._in_order(kept, ranks, runner.largest_batch()):
                cells, listed = records["cell"], Batch.of(*job.pairs.at(records["pair"]))
                linear = runner.scores("correlating", Task(_LINEAR), listed)
                yield self.frame(listed, records, nulls.p[cells], nulls.q[cells], linear)
            histogram = np.bincount(
                np.ceil(nulls.p * _HISTOGRAM_BINS).astype(int) - 1, nulls.counts, _HISTOGRAM_BINS
            )
            self.info.update(
                job.info(parameters, runner.backend, tested),
                pairs_significant=significant,
                nulls=len(nulls.drawn),
                draws=int(nulls.drawn.sum()),
                p_histogram=histogram.astype(int).tolist(),
            )

    def _select(self, nulls: Nulls, start: int, scores: np.ndarray) -> np.ndarray:
        strengths = self.settings.test.strength(scores)
        everything = self.settings.keep == "all"
        places = np.flatnonzero(strengths >= (-np.inf if everything else nulls.least_significant))
        records = np.empty(len(places), _KEPT)
        records["pair"], records["test"] = start + places, scores[places]
        records["cell"] = nulls.cells(start + places, strengths[places])
        return records if everything else records[nulls.q[records["cell"]] <= self.settings.fdr]

    def _rank(self, runner: Runner, kept: Spool, ranks: Spool) -> None:
        if self.settings.rank == self.settings.test:
            for _, records in kept.chunks(runner.largest_batch()):
                ranks.append(records["test"])
            return
        task = Task((self.settings.rank,), self.settings.min_samples)
        for _, scores in runner.stream("ranking", task, _Kept(self.job.pairs, kept)):
            ranks.append(scores[0])

    def _in_order(self, kept: Spool, ranks: Spool, chunk: int) -> Iterator[np.ndarray]:
        """The kept pairs, strongest first. Each sweep of the spool sorts the next few million."""
        left = min(self.settings.top or len(kept), len(kept))
        ceiling, last_pair = np.inf, -1
        while left:
            best = Top(min(left, _SORTED_AT_ONCE), _RANKED)
            for start, scores in ranks.chunks(chunk):
                strengths, records = self._strength(scores), kept.read(start, start + chunk)
                unsorted = (strengths < ceiling) | (
                    (strengths == ceiling) & (records["pair"] > last_pair)
                )
                places = best.contenders(np.where(unsorted, strengths, np.nan))
                ranked = np.empty(len(places), _RANKED)
                ranked["rank"] = scores[places]
                for field in ("pair", "cell", "test"):
                    ranked[field] = records[field][places]
                best.add(strengths[places], ranked)
            ranked = best.strongest_first()
            ceiling, last_pair = self._strength(ranked["rank"][-1:])[0], ranked["pair"][-1]
            left -= len(ranked)
            for start in range(0, len(ranked), _ROWS_PER_FRAME):
                yield ranked[start : start + _ROWS_PER_FRAME]

    def _strength(self, ranks: np.ndarray) -> np.ndarray:
        """A pair with too few samples for the ranking measure comes last."""
        return np.where(ranks == ranks, self.settings.rank.strength(ranks), -np.inf)

    def frame(
        self, pairs: Batch, records: np.ndarray, p: np.ndarray, q: np.ndarray, linear: np.ndarray
    ) -> pd.DataFrame:
        scores = {self.settings.rank: records["rank"], self.settings.test: records["test"]}
        columns = dict(zip(column_names(list(scores)), map(np.copy, scores.values()), strict=True))
        columns |= {"p": p, "q": q}
        columns.setdefault("pearson", linear[0])
        columns.setdefault("spearman", linear[1])
        return self.job.frame(pairs.x, pairs.y, **columns)
