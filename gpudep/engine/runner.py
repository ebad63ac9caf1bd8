"""The scheduler: cuts work into batches, keeps the workers busy, and yields scores in order."""

import hashlib
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, Self

import numpy as np

from gpudep.data.pairs import PairSet, Work
from gpudep.data.table import Table
from gpudep.engine.choice import Demand, choose
from gpudep.engine.options import RunOptions
from gpudep.engine.progress import Progress
from gpudep.engine.scorer import Task, seconds_per_pair, shared_passes
from gpudep.engine.workers import Threads, Workers
from gpudep.errors import InputError, size_text
from gpudep.limits import require_memory
from gpudep.measures.base import Measure

DEFAULT_MEMORY = 1 << 30

_QUEUED_PER_LANE = 3
_HOST_BYTES_PER_PAIR = 64
"""Indices and sort keys that a pair of a batch needs, beside its scores."""
_LARGEST_BATCH = 1 << 20
_BRIEF_SECONDS = 0.002
_ROWS_PER_TILED_BATCH = 16
"""A tile's variables must serve this many pairs each to repay loading them."""


class Runner:
    """Runs the stages of one job. Use it as a context manager."""

    def __init__(
        self,
        table: Table,
        pairs: PairSet,
        measures: Sequence[Measure],
        options: RunOptions,
        parameters: dict[str, Any],
        draws: int = 0,
        later: Sequence[Measure] = (),
    ) -> None:
        """`parameters` identify the job in a checkpoint. Besides `measures` of every pair, it will
        need at least `draws` draws, and the `later` measures of some pairs."""
        self.table = table
        self.options = options
        self.backends: set[str] = set()
        self._checkpoint = None
        self._memory = options.memory or DEFAULT_MEMORY
        threads = self._threads_that_fit([*measures, *later])
        cpu_seconds = (len(pairs) + draws) * seconds_per_pair(measures, table.rows)
        demand = Demand(options.backend, (measures, later), table.rows, cpu_seconds, options.memory)
        with ExitStack() as stack:
            if options.checkpoint is not None:
                from gpudep.engine.checkpoint import Checkpoint

                content = b"".join([table.digest().encode(), *(a.tobytes() for a in pairs.arrays)])
                digest = hashlib.sha256(content).hexdigest()
                self._checkpoint = Checkpoint(options.checkpoint, digest, parameters)
                stack.callback(self._checkpoint.close)
            self._workers: Workers
            if options.client is None:
                backends = choose(demand._replace(cpu_seconds=cpu_seconds / threads))
                self._workers = Threads(table, backends, threads, self._memory)
                self.backends.add(backends[0].name)
            else:
                from gpudep.engine.cluster import Cluster

                self._workers = Cluster(options.client, table, demand, self._memory)
            stack.callback(self._workers.close)
            self._open = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @property
    def backend(self) -> str:
        """The backend that ran, or several where a cluster's workers differ."""
        return "+".join(sorted(self.backends)) or self.options.backend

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
                f"samples needs {size_text(one_pair)}; raise memory (--memory)"
            )
        return max(min(wanted, self._memory // (2 * one_pair)), 1)

    def largest_batch(self, measures: int = 1) -> int:
        in_flight = _QUEUED_PER_LANE * self._workers.lanes + 1
        fitting = self._memory // (2 * in_flight * (16 * measures + _HOST_BYTES_PER_PAIR))
        return max(min(fitting, _LARGEST_BATCH), 1)

    def scores(self, label: str, task: Task, work: Work, unit: str = "pairs") -> np.ndarray:
        """All of a stage's scores at once."""
        scores = np.empty((len(task.measures), len(work)))
        for start, block in self.stream(label, task, work, unit):
            scores[:, start : start + block.shape[1]] = block
        return scores

    def stream(
        self, label: str, task: Task, work: Work, unit: str = "pairs"
    ) -> Iterator[tuple[int, np.ndarray]]:
        """(first pair, a row of scores for each measure), in order, until the work is done."""
        done, total = 0, len(work)
        if self._checkpoint is not None and total:
            stage = _stage_mark(task, work)
            for block in self._checkpoint.replay(stage, total):
                yield done, block
                done += block.shape[1]
        with closing(Progress(label, unit, total, self.options.progress)) as progress:
            self._open.callback(progress.close)
            for block in self._compute(task, work, done):
                if self._checkpoint is not None:
                    self._checkpoint.save(stage, done, block)
                yield done, block
                done += block.shape[1]
                progress.update(done)

    def _compute(self, task: Task, work: Work, start: int) -> Iterator[np.ndarray]:
        workers, total = self._workers, len(work)
        cost = seconds_per_pair(task.measures, self.table.rows) * workers.slowdown
        brief = cost * (total - start) < _BRIEF_SECONDS
        least = _ROWS_PER_TILED_BATCH * len(self.table) if workers.tiled else workers.least_batch
        size = total if brief else max(int(workers.batch_seconds / 4 / cost), 1)
        pending: deque[Any] = deque()
        while start < total or pending:
            while start < total and len(pending) < _QUEUED_PER_LANE * workers.lanes:
                # Batches shrink towards the end, so that the lanes finish together.
                share = max((total - start) // (2 * workers.lanes), size // 16, 1)
                count = size if brief or workers.lanes == 1 else min(size, share)
                count = min(max(count, least), self.largest_batch(len(task.measures)))
                stop = min(start + count, total)
                pending.append(workers.submit(task, work.batch(start, stop), brief))
                start = stop
            scored = pending.popleft().result()
            self.backends.add(scored.backend)
            fitting = scored.scores.shape[1] * workers.batch_seconds / max(scored.seconds, 1e-6)
            size = int(min(max(fitting, size / 4, 1), 4 * size, _LARGEST_BATCH))
            yield scored.scores


def _stage_mark(task: Task, work: Work) -> int:
    """Tells one stage's records from another's in a checkpoint."""
    head = np.concatenate(work.batch(0, min(len(work), 64)).expand()).astype("<i8")
    text = f"{[str(m) for m in task.measures]} {task.min_samples} {task.key} {len(work)}"
    return zlib.crc32(text.encode() + head.tobytes())
