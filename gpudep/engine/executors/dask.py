"""Batches on a Dask cluster. Each worker runs the ordinary kernels on its own best backend."""

import pickle
import threading
import uuid
import weakref
from collections import Counter
from collections.abc import Sequence
from typing import Any

from distributed import WorkerPlugin, get_worker

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.choice import Demand, choose
from gpudep.engine.executors.threads import TILED_BATCH, Done, Processor, Threads
from gpudep.engine.reducers import Reducer
from gpudep.engine.scorer import Task
from gpudep.threads import ctrl_c_held

_PIECE_BYTES = 1 << 28
"""Dask puts a plugin into one field of a message, which it cannot read beyond 2 GiB."""


class Cluster:
    # Long enough to hide the scheduler's cost per task, short enough to lose little with a worker.
    batch_seconds = 0.5
    slowdown = 1.0
    share = 0.0

    def __init__(self, client: Any, table: Table, demand: Demand, memory: int) -> None:
        self._least = min(TILED_BATCH, 16 * len(table)) if table.resident is None else 1
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._reducers: weakref.WeakKeyDictionary[Reducer, Any] = weakref.WeakKeyDictionary()
        self._client = client
        self._name = f"gpudep-{uuid.uuid4().hex}"
        self._submitted = 0
        self._count_lanes()

        whole = memoryview(pickle.dumps(table, pickle.HIGHEST_PROTOCOL))
        starts = range(0, len(whole), _PIECE_BYTES)
        self._pieces = [f"{self._name}-{start}" for start in starts]
        for name, start in zip(self._pieces, starts, strict=True):
            client.register_plugin(_Piece(bytes(whole[start : start + _PIECE_BYTES])), name=name)
        demand = demand._replace(cpu_seconds=demand.cpu_seconds / self.lanes)
        client.register_plugin(_Job(self._pieces, demand, memory), name=self._name)

    def _count_lanes(self) -> None:
        self.lanes = max(sum(self._client.nthreads().values()), 1)

    def crews(self, task: Task) -> list["Cluster"]:
        return [self]

    def least_batch(self, task: Task) -> int:
        return self._least

    def submit(self, reducer: Reducer, task: Task, batch: Batch, brief: bool) -> Any:
        self._submitted += 1
        if self._submitted % (4 * self.lanes) == 0:
            self._count_lanes()  # Queued jobs join a cluster late, and others leave it.
        with ctrl_c_held():
            if reducer not in self._reducers:
                # As a task's result it travels once, and is made again if its worker is lost.
                self._reducers[reducer] = self._send(pickle.loads, pickle.dumps(reducer))
            return self._send(_run, self._name, self._reducers[reducer], task, batch)

    def _send(self, *call: Any) -> Any:
        self._futures.add(future := self._client.submit(*call, pure=False))
        return future

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._futures))
            for name in (self._name, *self._pieces):
                self._client.unregister_worker_plugin(name)


class _Piece(WorkerPlugin):
    """Of the table. A plugin reaches every worker once, and those that start or restart later."""

    def __init__(self, content: bytes) -> None:
        self.content = content


class _Job(WorkerPlugin):
    def __init__(self, pieces: Sequence[str], demand: Demand, memory: int) -> None:
        self._pieces, self._demand, self._memory = pieces, demand, memory

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._worker = worker
        self._local: Threads | None = None
        self._running: Counter[Processor] = Counter()

    def run(self, reducer: Reducer, task: Task, batch: Batch) -> Done:
        with self._lock:
            # Choosing can compile, which must not block the worker's event loop in `setup`.
            self._local = self._local or self._start()
            crews = self._local.crews(task)
            # A batch that suits a GPU would keep a core for far too long.
            alike = [
                own for own in crews if own.scorer.backend.name == crews[0].scorer.backend.name
            ]
            processor = min(alike, key=self._running.__getitem__)
            self._running[processor] += 1
        try:
            return processor.run(reducer, task, batch)
        finally:
            with self._lock:
                self._running[processor] -= 1

    def _start(self) -> Threads:
        threads = self._worker.state.nthreads
        backends = choose(self._demand._replace(threads=threads))
        pieces = [self._worker.plugins[name] for name in self._pieces]
        table = pickle.loads(b"".join(piece.content for piece in pieces))
        local = Threads(table, backends, threads, self._memory)
        for piece in pieces:
            piece.content = b""
        # Another worker may have no GPU, and the last digits must not depend on who took a batch.
        local.leader = backends[-1].name
        return local

    def teardown(self, worker: Any) -> None:
        if self._local is not None:
            self._local.close()


def _run(name: str, reducer: Reducer, task: Task, batch: Batch) -> Done:
    job = get_worker().plugins[name]
    assert isinstance(job, _Job)
    return job.run(reducer, task, batch)
