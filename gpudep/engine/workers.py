"""Where batches run: threads of this process, or the workers of a cluster."""

import queue
from collections.abc import Sequence
from typing import Any, Protocol

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.backends import Backend
from gpudep.engine.scorer import Scored, Scorer, Task
from gpudep.threads import Pending, Pool


class Workers(Protocol):
    lanes: int
    """How many batches run at once."""
    batch_seconds: float
    slowdown: float
    least_batch: int
    tiled: bool

    def submit(self, task: Task, batch: Batch, brief: bool) -> Any:
        """A future of `Scored`. `brief` work is too short to be worth a thread."""

    def close(self) -> None: ...


class Threads:
    """A pool of threads over kernels that release the GIL.

    The caller's thread only waits, so Ctrl-C reaches it at once. Nothing outlives a job, so a
    process can fork afterwards.
    """

    batch_seconds = 0.05

    def __init__(
        self, table: Table, backends: Sequence[Backend], threads: int, memory: int
    ) -> None:
        self.lanes = sum(backend.lanes(threads) for backend in backends)
        self.slowdown, self.least_batch = backends[0].slowdown, backends[0].least_batch
        self._scorers = [Scorer(table, b, memory // (4 * self.lanes)) for b in backends]
        self.tiled = any(scorer.tiled for scorer in self._scorers)
        self._idle: queue.SimpleQueue[Scorer] = queue.SimpleQueue()
        for _ in range(backends[0].lanes(threads)):
            for scorer in self._scorers:
                self._idle.put(scorer)
        self._pool = Pool(self.lanes)

    def submit(self, task: Task, batch: Batch, brief: bool) -> Pending[Scored]:
        if not brief:
            return self._pool.submit(self.score, task, batch)
        done: Pending[Scored] = Pending()
        done.run(self.score, task, batch)
        return done

    def score(self, task: Task, batch: Batch) -> Scored:
        scorer = self._idle.get()
        try:
            return scorer(task, batch)
        finally:
            self._idle.put(scorer)

    def close(self) -> None:
        for scorer in self._scorers:
            scorer.stop[0] = 1
            scorer.backend.close()
        self._pool.close()
