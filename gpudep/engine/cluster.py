"""Batches on a Dask cluster. Each worker runs the ordinary kernels on its own best backend."""

import threading
import uuid
from typing import Any

from distributed import WorkerPlugin, get_worker

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.choice import Demand, choose
from gpudep.engine.scorer import Scored, Task
from gpudep.engine.workers import Threads


class Cluster:
    # Long enough to hide the scheduler's cost per task, short enough to lose little with a worker.
    batch_seconds = 0.5
    slowdown = 1.0
    least_batch = 1

    def __init__(self, client: Any, table: Table, demand: Demand, memory: int) -> None:
        self.tiled = table.resident is None
        self._client = client
        self._name = f"gpudep-{uuid.uuid4().hex}"
        self._submitted = 0
        self._count_lanes()
        plugin = _Job(table, demand._replace(cpu_seconds=demand.cpu_seconds / self.lanes), memory)
        client.register_plugin(plugin, name=self._name)

    def _count_lanes(self) -> None:
        self.lanes = max(sum(self._client.nthreads().values()), 1)

    def submit(self, task: Task, batch: Batch, brief: bool) -> Any:
        self._submitted += 1
        if self._submitted % (4 * self.lanes) == 0:
            self._count_lanes()  # Queued jobs join a cluster late, and others leave it.
        return self._client.submit(_score, self._name, task, batch, pure=False)

    def close(self) -> None:
        if self._client.status == "running":
            self._client.unregister_worker_plugin(self._name)


class _Job(WorkerPlugin):
    """A plugin reaches every worker once, and also those that start or restart later."""

    def __init__(self, table: Table, demand: Demand, memory: int) -> None:
        self._table, self._demand, self._memory = table, demand, memory

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._threads = worker.state.nthreads
        self._local: Threads | None = None

    def score(self, task: Task, batch: Batch) -> Scored:
        # Choosing can compile, which must not block the worker's event loop in `setup`.
        with self._lock:
            if self._local is None:
                backends = choose(self._demand, first_device_only=True)
                self._local = Threads(self._table, backends, self._threads, self._memory)
        return self._local.score(task, batch)

    def teardown(self, worker: Any) -> None:
        if self._local is not None:
            self._local.close()


def _score(name: str, task: Task, batch: Batch) -> Scored:
    job = get_worker().plugins[name]
    assert isinstance(job, _Job)
    return job.score(task, batch)
