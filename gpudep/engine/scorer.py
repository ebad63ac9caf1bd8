"""Scores one batch on one backend."""

import threading
import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.backends import Backend, Kernel
from gpudep.errors import TooManyVariables
from gpudep.measures.base import Measure


@dataclass(frozen=True)
class Task:
    """What to compute for every pair of a batch."""

    measures: tuple[Measure, ...]
    min_samples: int = 1
    key: int = 0
    """The seed's key, for draws."""


@dataclass(frozen=True)
class Scored:
    scores: np.ndarray
    seconds: float
    backend: str


class Scorer:
    """Safe to call from several threads."""

    def __init__(self, table: Table, backend: Backend, tile_bytes: int) -> None:
        self.table = table
        self.backend = backend
        self.stop = np.zeros(1, np.int8)
        self._capacity = backend.capacity(table)
        self.tiled = table.resident is None or self._capacity < len(table)
        if table.resident is None:
            self._capacity = min(self._capacity, tile_bytes // table.variable_bytes)
        self._kernels: dict[tuple[Measure, ...], Kernel] = {}
        self._lock = threading.Lock()

    def __call__(self, task: Task, batch: Batch) -> Scored:
        while True:
            capacity = self._capacity
            try:
                return self._score(task, batch)
            except TooManyVariables:
                if capacity <= 2:
                    raise
            with self._lock:
                self._capacity, self.tiled = min(self._capacity, capacity // 2), True
                self._kernels.clear()

    def _score(self, task: Task, batch: Batch) -> Scored:
        began = time.perf_counter()
        scores = np.empty((len(task.measures), len(batch)))
        passes = shared_passes(task.measures)
        for indices, part, places in self._tiles(batch):
            if self.stop[0]:
                break
            variables = None if indices is None else self.table.take(indices)
            for measures, rows in passes:
                if variables is None:
                    kernel = self._resident_kernel(measures)
                else:
                    kernel = self.backend.kernel(measures, variables)
                least = min(max(task.min_samples, measures[0].min_samples), self.table.rows + 1)
                for row, found in zip(rows, kernel(part, task.key, least, self.stop), strict=True):
                    scores[row, places] = found
        return Scored(scores, time.perf_counter() - began, self.backend.name)

    def _resident_kernel(self, measures: tuple[Measure, ...]) -> Kernel:
        assert self.table.resident is not None
        with self._lock:
            if measures not in self._kernels:
                self._kernels[measures] = self.backend.kernel(measures, self.table.resident)
            return self._kernels[measures]

    def _tiles(self, batch: Batch) -> Iterator[tuple[np.ndarray | None, Batch, np.ndarray | slice]]:
        """The batch in parts whose variables fit together: (variables, part, places in batch)."""
        if not self.tiled:
            yield None, batch, slice(None)
            return
        x, y, draw = batch.expand()
        side = max(self._capacity // 2, 1)
        tile = (x // side).astype(np.int64) * len(self.table) + y // side
        order = np.argsort(tile, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
            indices, local = np.unique([x[places], y[places]], return_inverse=True)
            local = local.reshape(2, -1)
            yield indices, Batch.of(local[0], local[1], draw=draw[places]), places


def shared_passes(measures: Sequence[Measure]) -> list[tuple[tuple[Measure, ...], list[int]]]:
    """The measures that one kernel computes together, and their places in the list."""
    places: dict[Hashable, list[int]] = {}
    for at, measure in enumerate(measures):
        places.setdefault(measure.pass_key(), []).append(at)
    return [(tuple(measures[at] for at in rows), rows) for rows in places.values()]


def seconds_per_pair(measures: Sequence[Measure], rows: int) -> float:
    return sum(shared[0].seconds_per_pair(rows) for shared, _ in shared_passes(measures))
