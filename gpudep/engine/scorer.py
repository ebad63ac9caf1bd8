"""Scores one batch on one backend."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gpudep.backends.definition import Backend, Kernel
from gpudep.backends.matcher import Matcher
from gpudep.backends.sift import Sift, Sifted, Sifting
from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.kernels import Kernels
from gpudep.engine.matchings import within_strata
from gpudep.engine.passes import parts_of, shared_passes
from gpudep.engine.tiles import split_by_variables
from gpudep.errors import TooManyVariables
from gpudep.identity import Identity
from gpudep.measure import Measure
from gpudep.threads import Watch

T = TypeVar("T")

_PAIRS_AT_ONCE = 1 << 18
_REDUCING_BYTES = 64
"""Indices and sort keys that a pair needs while it is reduced, beside its scores."""


@dataclass(frozen=True)
class Task:
    """What to compute for every pair of a batch."""

    measures: tuple[Measure, ...]
    min_samples: int = 1
    key: int = 0
    """The seed's key, for draws."""

    identity = Identity("task", 1, ("measures", "min_samples", "key"))


class Scorer:
    """Safe to call from several threads."""

    def __init__(self, table: Table, backend: Backend, memory: int, lanes: int) -> None:
        self.table = table
        self.backend = backend
        self.watch = Watch.new()
        self.kernels = Kernels(table, backend, memory, lanes)

    def pairs_at_once(self, task: Task) -> int:
        """How many pairs a reducer should score before it reduces them."""
        fitting = self.kernels.lane_bytes // (8 * len(task.measures) + _REDUCING_BYTES)
        return max(min(fitting, _PAIRS_AT_ONCE), 1)

    def __call__(self, task: Task, batch: Batch) -> np.ndarray:
        """A row of scores for each measure."""
        if (parts := parts_of(task.measures)) != task.measures:
            found = self(replace(task, measures=parts), replace(batch, bar=-np.inf))
            rows = ([parts.index(part) for part in measure.parts] for measure in task.measures)
            return np.array(
                [m.combine(found[own]) for m, own in zip(task.measures, rows, strict=True)]
            )
        if self._needs_matchings(batch):
            return self.matching(
                task,
                lambda own: np.hstack([self(task, b) for b in self._matched(task, batch, own)]),
            )
        while True:
            capacity = self.kernels.capacity
            try:
                return self._with_categories(task, batch, self._score(task, batch))
            except TooManyVariables:
                if capacity <= 2:
                    raise
            self.kernels.shrink(capacity)

    def matching(self, task: Task, work: Callable[[Matcher], T]) -> T:
        """Does the work with the backend's matcher, or with the host's if that lacks the memory."""
        if self.table.blocks is None:
            with suppress(TooManyVariables):
                return work(self.backend.matcher(parts_of(task.measures), self.table.rows))
        return work(Matcher())

    def _needs_matchings(self, batch: Batch) -> bool:
        return self.table.strata is not None and len(batch) > 0 and batch.draw[0] >= 0

    def _matched(self, task: Task, batch: Batch, matcher: Matcher) -> Iterator[Batch]:
        """The batch in parts, with its shuffles made if they must keep within strata."""
        if not self._needs_matchings(batch):
            yield batch
            return
        for part in batch.parts(max(matcher.positions_at_once // self.table.rows, 1)):
            yield within_strata(self.table, part, task.key, matcher)

    def left_where_made(self, task: Task, batch: Batch) -> np.ndarray:
        """The first measure's scores of given matchings, left on a GPU if a kernel made them."""
        if (measures := self._made_on_gpu(task, batch)) is not None:
            kernel = self.kernels.whole(measures, batch)
            if isinstance(kernel, Sifting):
                scores = kernel.left_there(batch, task.key, self._least(task, measures), self.watch)
                self._unless_stopped()
                return scores
        return self(task, batch)[0]

    def _made_on_gpu(self, task: Task, batch: Batch) -> tuple[Measure, ...] | None:
        """The measures of the kernel that makes the task's first, if that is one of a GPU."""
        first = task.measures[0]
        if self.backend.device is None or not (first.runs_on("cuda") and len(batch)):
            return None
        if first.parts != (first,) or self.table.blocks:
            return None
        return shared_passes(task.measures)[0][0]

    def sifter(self, task: Task, batch: Batch) -> Callable[[Sift], Iterator[Sifted]] | None:
        """Scores the batch and sifts it on a GPU, where one kernel there makes its first measure.
        Any others are scored for the pairs that are kept. Tiles come in no order."""
        if (measures := self._made_on_gpu(task, batch)) is None:
            return None
        least, room = self._least(task, measures), self.pairs_at_once(task)

        def pieces(kernel: Kernel, part: Batch, sift: Sift) -> Iterator[Sifted]:
            assert isinstance(kernel, Sifting)
            return kernel.sifted(part, task.key, least, self.watch, sift, room)

        def in_tiles(part: Batch, sift: Sift) -> Iterator[Sifted]:
            for tile in split_by_variables(part, max(self.kernels.capacity_for(measures) // 2, 1)):
                self._unless_stopped()
                kernel = self.kernels.new(measures, self.table.take(tile.variables), tile.variables)
                for piece in pieces(kernel, tile.pairs, tile.adapted(sift)):
                    yield piece._replace(kept=tile.in_table(piece.kept))

        def sifted(sift: Sift) -> Iterator[Sifted]:
            whole = self.kernels.whole(measures, batch)
            for part in self._matched(task, batch, self.backend.matcher(measures, self.table.rows)):
                for piece in in_tiles(part, sift) if whole is None else pieces(whole, part, sift):
                    yield piece._replace(scores=self._with_the_rest(task, measures, piece))
            self._unless_stopped()

        return sifted

    def _with_the_rest(self, task: Task, sifted: tuple[Measure, ...], piece: Sifted) -> np.ndarray:
        """A row for each of the task's measures, of which the piece has those that were sifted."""
        rows = dict(zip(sifted, piece.scores, strict=True))
        if rest := tuple(measure for measure in task.measures if measure not in rows):
            rows |= zip(
                rest,
                self(replace(task, measures=rest), replace(piece.kept, bar=-np.inf)),
                strict=True,
            )
        return np.array([rows[measure] for measure in task.measures])

    def _least(self, task: Task, measures: Sequence[Measure]) -> int:
        return min(max(task.min_samples, measures[0].min_samples), self.table.rows + 1)

    def _score(self, task: Task, batch: Batch) -> np.ndarray:
        scores, in_tiles = np.empty((len(task.measures), len(batch))), []
        if not len(batch):
            return scores
        for measures, rows in shared_passes(task.measures):
            least = self._least(task, measures)
            bar = batch.bar if rows[0] == 0 else -np.inf
            if (kernel := self.kernels.whole(measures, batch)) is None:
                in_tiles.append((measures, rows, least, bar))
                continue
            found = kernel(replace(batch, bar=bar), task.key, least, self.watch)
            if len(rows) == len(scores):
                scores = found
            else:
                scores[rows] = found
        side = max(min((self.kernels.capacity_for(own[0]) for own in in_tiles), default=0) // 2, 1)
        for tile in split_by_variables(batch, side) if in_tiles else ():
            self._unless_stopped()
            variables, places = self.table.take(tile.variables), tile.places
            for measures, rows, least, bar in in_tiles:
                kernel = self.kernels.new(measures, variables, tile.variables)
                found = kernel(replace(tile.pairs, bar=bar), task.key, least, self.watch)
                scores[np.array(rows)[:, None], places] = found
        self._unless_stopped()
        return scores

    def _with_categories(self, task: Task, batch: Batch, scores: np.ndarray) -> np.ndarray:
        """The usual kernels take a whole category's codes for numbers, so its pairs are scored
        again. A measure that has no form for it gives NaN."""
        blocks = self.table.blocks
        if blocks is None or not blocks.categories.any() or task.measures[0].in_blocks:
            return scores
        places = np.flatnonzero(blocks.holds(*batch.expand()[:2]))
        scores[:, places] = np.nan
        for measures, rows in shared_passes(task.measures):
            if measures[0].takes_categories and len(places):
                kernel, least = self.kernels.of_blocks(measures), self._least(task, measures)
                found = kernel(batch.pick(places), task.key, least, self.watch)
                scores[np.array(rows)[:, None], places] = found
        self._unless_stopped()
        return scores

    def close(self) -> None:
        """Stop the kernels, and give back what they hold."""
        self.watch.stop[0] = 1
        self.kernels.close()
        self.backend.close()

    def _unless_stopped(self) -> None:
        if self.watch.stop[0]:
            raise CancelledError
