"""Batches on the threads of this process, each of which drives a core or a GPU."""

import queue
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from gpudep.backends.definition import Backend
from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.passes import seconds_per_pair
from gpudep.engine.reducers import Reducer, Summary
from gpudep.engine.scorer import Scorer, Task
from gpudep.measure import Measure
from gpudep.threads import Pending, Pool


class Done(NamedTuple):
    summary: Summary
    seconds: float
    backend: str


class Crew(Protocol):
    """Lanes that are equally fast: the cores, one GPU, or a cluster."""

    lanes: int
    """How many batches run at once."""
    slowdown: float

    def least_batch(self, task: Task) -> int: ...

    def submit(self, reducer: Reducer, task: Task, batch: Batch, brief: bool) -> Any:
        """A future of `Done`. `brief` work is too short to be worth a thread."""


class Executor(Protocol):
    lanes: int

    @property
    def batch_seconds(self) -> float: ...

    @property
    def share(self) -> float:
        """How much of a long pair is done."""

    def crews(self, task: Task) -> Sequence[Crew]:
        """Those that may take the task's batches. Which one takes a batch changes no score."""

    def close(self) -> None: ...


TILED_BATCH = 1 << 18
"""Variables that are loaded for one batch must serve many pairs to repay it."""


def is_alike(measures: Sequence[Measure]) -> bool:
    """Whether a GPU and the CPU give the same bits."""
    return all(part.same_on_gpu for measure in measures for part in measure.parts)


class Processor:
    """A pool of threads over the kernels of one backend, which release the GIL."""

    def __init__(self, scorer: Scorer, lanes: int) -> None:
        self.scorer, self.lanes, self.slowdown = scorer, lanes, scorer.backend.slowdown
        self._pool, self._idle = Pool(lanes), queue.SimpleQueue[None]()
        for _ in range(lanes):
            self._idle.put(None)

    def least_batch(self, task: Task) -> int:
        table, backend = self.scorer.table, self.scorer.backend
        tiled = min(TILED_BATCH, 16 * len(table)) if self.scorer.kernels.tiled(task.measures) else 1
        return max(backend.least_batch(seconds_per_pair(task.measures, table.rows)), tiled)

    def submit(self, reducer: Reducer, task: Task, batch: Batch, brief: bool) -> Pending[Done]:
        if not brief:
            return self._pool.submit(self.run, reducer, task, batch)
        done: Pending[Done] = Pending()
        done.run(self.run, reducer, task, batch)
        return done

    def run(self, reducer: Reducer, task: Task, batch: Batch) -> Done:
        self._idle.get()  # A cluster's worker can have more threads than a GPU has lanes.
        try:
            began = time.perf_counter()
            summary = reducer.run(self.scorer, task, batch)
            return Done(summary, time.perf_counter() - began, self.scorer.backend.name)
        finally:
            self._idle.put(None)

    def close(self) -> None:
        self.scorer.close()
        self._pool.close()


class Threads:
    """The caller's thread only waits, so Ctrl-C reaches it at once. Nothing outlives a job, so a
    process can fork afterwards."""

    def __init__(
        self, table: Table, backends: Sequence[Backend], threads: int, memory: int
    ) -> None:
        threads = max(threads - (len(backends) - 1), 1)  # Each GPU keeps a core busy.
        self.lanes = sum(backend.lanes(threads) for backend in backends)
        self.processors = [
            Processor(Scorer(table, backend, memory, self.lanes), backend.lanes(threads))
            for backend in backends
        ]
        self.leader = backends[0].name
        """The backend that takes the measures whose last digits differ between backends."""

    @property
    def batch_seconds(self) -> float:
        # The caller spends about a millisecond on a batch, and must keep up with all lanes.
        return max(0.15, self.lanes / 100)

    @property
    def share(self) -> float:
        return max(float(own.scorer.watch.share[0]) for own in self.processors)

    def crews(self, task: Task) -> Sequence[Processor]:
        alike = is_alike(task.measures)
        return [own for own in self.processors if alike or own.scorer.backend.name == self.leader]

    def close(self) -> None:
        for processor in self.processors:
            processor.close()
