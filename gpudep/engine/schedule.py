"""The scheduler: cuts work into batches, keeps the executor busy, and collects the summaries."""

import hashlib
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

import numpy as np

from gpudep.backends.cpu.sparing import Sparing
from gpudep.backends.definition import Backend
from gpudep.caller import option
from gpudep.data.pairs import NO_PAIRS, PairSet, Work
from gpudep.data.table import Table
from gpudep.engine.choice import Demand, choose
from gpudep.engine.executors.threads import Done, Executor, Threads, is_alike
from gpudep.engine.options import RunOptions
from gpudep.engine.pacing import QUEUED_PER_LANE, Pace, Pacing
from gpudep.engine.passes import seconds_per_pair, shared_passes
from gpudep.engine.progress import Progress
from gpudep.engine.race import cores_are_faster
from gpudep.engine.reducers import Everything, Gathered, Reducer, Summary
from gpudep.engine.scorer import Scorer, Task
from gpudep.engine.tiles import Tiles
from gpudep.errors import InputError, size_text
from gpudep.limits import require_memory
from gpudep.measure import Measure
from gpudep.text import Json
from gpudep.threads import Pending

DEFAULT_MEMORY = 1 << 30

_BYTES_PER_KEPT_PAIR = 64
"""Indices and names that a pair needs in the caller, beside its scores."""
_LARGEST_KEPT_BATCH = 1 << 20
_BRIEF_SECONDS = 0.002
_LATER_SHARE = 0.05
_RECORD_SECONDS = 0.5
"""A checkpoint gets one merged summary this often."""
_GLANCE_SECONDS = 0.5


class Runner:
    """Runs the stages of one job. Use it as a context manager."""

    def __init__(
        self,
        table: Table,
        pairs: PairSet,
        measures: Sequence[Measure],
        options: RunOptions,
        parameters: Json,
        draws: int = 0,
        later: Sequence[Measure] = (),
    ) -> None:
        """`parameters` identify the job in a checkpoint. Besides `measures` of every pair, it will
        need at least `draws` draws, and the `later` measures of some pairs."""
        self.table, self.pairs = table, pairs
        self.options = options
        self.backends: set[str] = set()
        self._checkpoint = None
        self._memory = options.memory or DEFAULT_MEMORY
        threads = self._threads_that_fit([*measures, *later])
        cpu_seconds = (len(pairs) + draws) * seconds_per_pair(measures, table.rows)
        # Some pairs will need the later measures, which can cost far more than the first.
        cpu_seconds += _LATER_SHARE * len(pairs) * seconds_per_pair(later, table.rows)
        compiled = [measure for measure in measures if not measure.in_blocks]
        demand = Demand(options.backend, (compiled, later), table.rows, cpu_seconds, options.memory)
        with ExitStack() as stack:
            if options.checkpoint is not None:
                from gpudep.engine.checkpoint import Checkpoint

                content = b"".join([table.digest().encode(), *(a.tobytes() for a in pairs.arrays)])
                digest = hashlib.sha256(content).hexdigest()
                self._checkpoint = Checkpoint(
                    options.checkpoint, digest, parameters, table.fits is not None
                )
                stack.callback(self._checkpoint.close)
            self._executor: Executor
            if options.client is None:
                backends = choose(
                    demand._replace(cpu_seconds=cpu_seconds / threads, threads=threads)
                )
                self._executor = local = Threads(table, backends, threads, self._memory)
                stack.callback(local.close)
                self._choose_leader(local, demand.stages)
                self.backends.add(local.leader)
            else:
                from gpudep.engine.executors.dask import Cluster

                self._executor = Cluster(options.client, table, demand, self._memory)
                stack.callback(self._executor.close)
            self._open = stack.pop_all()

    def _choose_leader(self, local: Threads, stages: Sequence[Sequence[Measure]]) -> None:
        names = {own.scorer.backend.name for own in local.processors}
        unlike = [Task(tuple(stage)) for stage in stages if not is_alike(stage)]
        if len(names) > 1 and unlike and cores_are_faster(local.processors, unlike[0], self.pairs):
            local.leader = "cpu"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()
        # A result keeps its table for a report, but should not keep the bases.
        if self.table.fits is not None:
            self.table.fits.forget()
        if self.table.blocks is not None:
            self.table.blocks.fits.forget()

    @property
    def backend(self) -> str:
        """The backend that ran, or several where a cluster's workers differ."""
        return "+".join(sorted(self.backends)) or self.options.backend

    def _by_definition(self) -> Scorer:
        return Scorer(self.table, Backend(), self._memory, 1)

    def _threads_that_fit(self, measures: Sequence[Measure]) -> int:
        passes = shared_passes(measures)
        one_pair = sum(shared[0].bytes_per_pair(self.table.rows) for shared, _ in passes)
        wanted = self.options.thread_count
        if self.options.memory is None:
            require_memory("one pair", one_pair, "use fewer cells, a lower c, or fewer samples")
            self._memory = max(self._memory, 2 * min(one_pair * wanted, 4 * DEFAULT_MEMORY))
        elif one_pair > self._memory:
            raise InputError(
                f"memory is {size_text(self._memory)}, but one pair of {self.table.rows:,} "
                f"samples needs {size_text(one_pair)}; raise {option('memory')}"
            )
        return max(min(wanted, self._memory // (2 * one_pair)), 1)

    def scores(
        self, label: str, task: Task, work: Work, unit: str = "pairs", *, settled: bool = False
    ) -> np.ndarray:
        """All of a stage's scores at once, a row for each measure."""
        blocks = self.stream(label, task, work, Everything(), unit, settled=settled)
        return np.hstack([np.empty((len(task.measures), 0)), *(b["scores"].T for b in blocks)])

    def reduce(
        self, label: str, task: Task, work: Work, reducer: Reducer, unit: str = "pairs"
    ) -> Summary:
        """The summary of a whole stage. It must not depend on the order of the work."""
        begun = self._checkpoint is not None and self._checkpoint.format_1 is not None
        if work is self.pairs and self.pairs.whole.regular and not begun:
            work = Tiles(self.pairs)
        if not len(work):
            return reducer.reduce(
                self._by_definition(), NO_PAIRS, np.zeros((len(task.measures), 0))
            )
        gathered = Gathered(reducer)
        for summary in self.stream(label, task, work, reducer, unit, gathered=gathered):
            gathered.add(summary)
        return gathered.total()

    def stream(
        self,
        label: str,
        task: Task,
        work: Work,
        reducer: Reducer,
        unit: str = "pairs",
        *,
        settled: bool = False,
        gathered: Gathered | None = None,
    ) -> Iterator[Summary]:
        """The summaries of consecutive stretches of the work, in order.

        `settled` work follows from the job's parameters alone, as the job's own pairs do.
        """
        done, checkpoint = 0, self._checkpoint
        if not len(work):
            return
        if checkpoint is not None:
            if checkpoint.format_1 and (settled or work is self.pairs) and not reducer.scores_more:
                if checkpoint.format_1.is_outdated(task):
                    checkpoint.note_rework(label)
                for scores in checkpoint.format_1.scores(task, work):
                    start, done = done, done + scores.shape[1]
                    yield reducer.reduce(self._by_definition(), work.batch(start, done), scores)
            stage = checkpoint.stage(label, task, work, reducer)
            for stop, summary in checkpoint.replay(stage, done):
                done = stop
                yield summary
        elif unit == "pairs" and (spared := self._without_compiling(task, reducer, work)):
            yield spared
            return
        saved, unsaved, due = done, [], 0.0
        with closing(Progress(label, unit, len(work), self.options.progress)) as progress:
            self._open.callback(progress.close)
            for stop, summary in self._compute(task, work, reducer, done, gathered, progress):
                if checkpoint is not None:
                    unsaved.append(summary)
                    if reducer.keeps_many or stop == len(work) or time.monotonic() > due:
                        checkpoint.save(stage, saved, stop, reducer.merge(unsaved))
                        saved, unsaved, due = stop, [], time.monotonic() + _RECORD_SECONDS
                yield summary
                progress.update(stop)

    def _compute(
        self,
        task: Task,
        work: Work,
        reducer: Reducer,
        start: int,
        gathered: Gathered | None,
        progress: Progress,
    ) -> Iterator[tuple[int, Summary]]:
        """Where each batch ends, and its summary."""
        executor, total = self._executor, len(work)
        if start == total:
            return
        cost = seconds_per_pair(task.measures, self.table.rows) * reducer.effort
        crews, left = executor.crews(task), total - start
        brief = cost * crews[0].slowdown * left < _BRIEF_SECONDS
        fewest = left if brief else min(reducer.fewest_items, -(-total // executor.lanes))
        paces = [
            Pace(
                crew,
                max(int(executor.batch_seconds / 8 / (cost * crew.slowdown)), 1),
                max(int(crew.least_batch(task) / reducer.effort), fewest),
            )
            for crew in crews
        ]
        most = self._most_kept(task) if reducer.keeps_many else total
        pacing = Pacing(paces, executor.batch_seconds, most)
        pending: deque[tuple[int, int, Pace, Any]] = deque()
        while start < total or pending:
            while turn := pacing.take(total - start):
                pace, count = turn
                batch = work.batch(start, start + count)
                batch = batch if gathered is None else replace(batch, bar=gathered.bar)
                pending.append((start, count, pace, pace.crew.submit(reducer, task, batch, brief)))
                start += count
            first, count, pace, future = pending.popleft()
            done = self._wait(future, progress, first if count == 1 else None)
            self.backends.add(done.backend)
            pacing.done(pace, count, done.seconds)
            yield first + count, done.summary

    def _without_compiling(self, task: Task, reducer: Reducer, work: Work) -> Summary | None:
        """The summary of work that is too brief to wait for the compiler."""
        local = self._executor
        if self.options.backend != "auto" or not isinstance(local, Threads):
            return None
        measures = [shared[0] for shared, _ in shared_passes(reducer.scored(task))]
        sparing = Sparing(measures, len(work), self.table.rows)
        if not sparing.repays or self.backends != {"cpu"}:
            return None
        batch = work.batch(0, len(work))
        return sparing.run(
            lambda: reducer.run(local.processors[-1].scorer, task, batch),
            lambda: reducer.run(self._by_definition(), task, batch),
        )

    def _wait(self, future: Any, progress: Progress, lone_pair: int | None) -> Done:
        while lone_pair is not None and isinstance(future, Pending):
            try:
                return future.result(_GLANCE_SECONDS)
            except TimeoutError:
                progress.update(lone_pair + self._executor.share)
        return future.result()

    def _most_kept(self, task: Task) -> int:
        """The largest batch whose every pair may come back. Only threads share the memory."""
        lanes = self._executor.lanes if self.options.client is None else 1
        each = 16 * len(task.measures) + _BYTES_PER_KEPT_PAIR
        fitting = self._memory // (2 * (QUEUED_PER_LANE * lanes + 1) * each)
        return max(min(fitting, _LARGEST_KEPT_BATCH), 1)
