"""Permutation nulls for a whole screen."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpudep.data.draws import first_draws, mix64
from gpudep.data.pairs import Batch, PairSet, cut, offsets_of, steps_within
from gpudep.data.table import Table
from gpudep.engine.runner import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.cells import SCORE_BITS, Tally, cell_keys, least_strength, tie_floor
from gpudep.inference.corrections import adjust
from gpudep.inference.groups import Grouping
from gpudep.text import counted

MOST_DRAWS = 100_000_000
"""The cap on one null, unless `permutations` says otherwise."""

_FIRST_ROUND = 1_000_000
"""Draws shared among all groups at first, within the two bounds below for each."""
_FEWEST_DRAWS, _AMPLE_DRAWS = 999, 9_999
_EARLY_DRAWS, _PLAINLY_NULL = 63, 20
"""A pair on its own starts with a few draws, and stops once this many reach its score."""
_NEAR_FLOOR = 10
"""With fewer draws at or above a score, the smallest attainable p shapes its p-value."""
_SAMPLED_PAIRS = 1 << 18
_RUN = 16
"""Consecutive draws of a group that permute the same pair."""


@dataclass(frozen=True)
class Sources:
    """For each group, the pairs that its draws permute in turn."""

    x: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    first_draw: np.ndarray


class Draws:
    """For each of some groups, its draws from `begin` up to `end`."""

    def __init__(self, sources: Sources, begin: np.ndarray, end: np.ndarray) -> None:
        self._sources = sources
        self._groups = np.flatnonzero(end > begin)
        self._begin = begin[self._groups]
        self._offsets = offsets_of(end[self._groups] - self._begin)

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def groups(self, start: int, stop: int) -> np.ndarray:
        member, _, lengths = cut(self._offsets, start, stop)
        return np.repeat(self._groups[member], lengths)

    def batch(self, start: int, stop: int) -> Batch:
        member, skipped, lengths = cut(self._offsets, start, stop)
        low = self._begin[member] + skipped
        high = low + lengths
        runs = (high - 1) // _RUN - low // _RUN + 1
        run = np.repeat(low // _RUN, runs) + steps_within(runs)
        group = np.repeat(self._groups[member], runs)
        low = np.maximum(run * _RUN, np.repeat(low, runs))
        high = np.minimum((run + 1) * _RUN, np.repeat(high, runs))
        sources = self._sources
        first = sources.offsets[group]
        source = first + run % (sources.offsets[group + 1] - first)
        draw = sources.first_draw[group] + low
        return Batch.of(sources.x[source], sources.y[source], high - low, draw)


class Census:
    """Counts the observed scores as they stream past."""

    def __init__(self, table: Table, pairs: PairSet, task: Task, null: str) -> None:
        self.pairs, self.grouping = pairs, Grouping(table, task.measures[0], null)
        self._table, self._least = table, max(task.min_samples, task.measures[0].min_samples)
        self.tally = Tally()
        self._first_member: dict[int, int] = {}

    def add(self, start: int, strengths: np.ndarray) -> None:
        indices = np.arange(start, start + len(strengths))
        groups = self.grouping.of(indices, *self.pairs.span(start, start + len(strengths)))
        if not (tested := strengths == strengths).all():
            indices, groups, strengths = indices[tested], groups[tested], strengths[tested]
        self.tally.add(cell_keys(groups, tie_floor(strengths)))
        if not (self.grouping.each_pair or self._first_member.keys() >= set(pd.unique(groups))):
            seen, first = np.unique(groups, return_index=True)
            for group, index in zip(seen.tolist(), indices[first].tolist(), strict=True):
                self._first_member.setdefault(group, index)

    def sources(self, groups: np.ndarray, key: int) -> Sources:
        """A random sample of each group's own pairs, and at least one."""
        if self.grouping.each_pair:
            return Sources(*self.pairs.at(groups), np.arange(len(groups) + 1), first_draws(groups))
        total = len(self.pairs)
        sample = np.arange(min(total, _SAMPLED_PAIRS))
        if total > len(sample):
            sample = (_scrambled(sample, key) % np.uint64(total)).astype(np.int64)
        sample = np.union1d(sample, np.array(list(self._first_member.values()), np.int64))
        sample = sample[self._table.complete(*self.pairs.at(sample)) >= self._least]
        x, y = self.pairs.at(sample)
        member_of = self.grouping.of(sample, x, y)
        order = np.lexsort((_scrambled(sample, key ^ 1), member_of))
        offsets = np.append(np.searchsorted(member_of[order], groups), len(sample))
        return Sources(x[order], y[order], offsets, first_draws(groups))


def _scrambled(indices: np.ndarray, key: int) -> np.ndarray:
    return mix64(indices.astype(np.uint64) + np.uint64(key))


class Nulls:
    """p and q for every cell of a census."""

    def __init__(
        self,
        runner: Runner,
        task: Task,
        census: Census,
        permutations: int | None,
        fdr: float,
        correction: str,
    ) -> None:
        self._runner, self._task, self._census = runner, task, census
        self._keys, self.counts = census.tally.totals()
        self._groups, firsts, self._group_of = np.unique(
            self._keys >> SCORE_BITS, return_index=True, return_inverse=True
        )
        self._ends = np.append(firsts[1:], len(self._keys))
        self._hits = np.zeros(len(self._keys), np.int64)
        self.drawn = np.zeros(len(self._groups), np.int64)
        self.p = self.q = np.zeros(0)
        if len(self._keys):
            self._fit(permutations, fdr, correction, np.add.reduceat(self.counts, firsts))
        self.least_significant = least_strength(self._keys[self.q <= fdr])

    def _fit(
        self, permutations: int | None, fdr: float, correction: str, sizes: np.ndarray
    ) -> None:
        sources = self._census.sources(self._groups, self._task.key)
        cap = permutations or MOST_DRAWS
        usual = permutations or min(max(_FIRST_ROUND // len(sizes), _FEWEST_DRAWS), _AMPLE_DRAWS)
        each_pair = self._census.grouping.each_pair
        if each_pair:
            wanted = np.full(len(sizes), min(usual, _EARLY_DRAWS))
        else:
            # The chance error of a null is shared by all its pairs, so large groups draw more.
            by_size = np.maximum(np.minimum(8 * sizes, _AMPLE_DRAWS), sizes // 16)
            wanted = np.clip(by_size, usual, max(usual, min(cap, MOST_DRAWS // 100)))
        while (wanted > self.drawn).any():
            reached = self._draw(sources, wanted)
            doubled = 2 * self.drawn + 1
            if each_pair:
                # Stopping at the end of a round keeps p valid, as in Besag and Clifford (1991).
                undecided = (reached < _PLAINLY_NULL) & (self.drawn < usual)
                wanted = np.where(undecided, np.minimum(doubled, usual), self.drawn)
                if undecided.any():
                    continue
            draws = self.drawn[self._group_of]
            self.p = (1 + reached) / (1 + draws)
            self.q = adjust(self.p, correction, self.counts)
            # Were there no floor, and had one draw been luck, would the pair be a discovery?
            hopeful = np.where(
                reached < _NEAR_FLOOR, np.maximum(reached - 1, 0) / (1 + draws), self.p
            )
            held_back = (
                (reached < _NEAR_FLOOR)
                & (self.q > fdr)
                & (adjust(hopeful, correction, self.counts) <= fdr)
            )
            wanted = self.drawn.copy()
            more = self._group_of[held_back]
            wanted[more] = np.minimum(doubled[more], cap)
        if count := int(self.counts[held_back & (reached == 0)].sum()):
            warnings.warn(
                f"{counted(count, 'pair')} beat all {cap:,} draws, yet p cannot fall low enough "
                f"for q <= {fdr:g}; raise permutations (--permutations)",
                stacklevel=2,
            )

    def _draw(self, sources: Sources, wanted: np.ndarray) -> np.ndarray:
        """Draw up to `wanted`, and return how many draws reach each cell."""
        work = Draws(sources, self.drawn, wanted)
        for start, scores in self._runner.stream("permuting", self._task, work, "draws"):
            groups = self._groups[work.groups(start, start + scores.shape[1])]
            keys = np.sort(cell_keys(groups, self._task.measures[0].strength(scores[0])))
            # A draw is noted at the highest cell of its group that it reaches.
            cell = np.searchsorted(self._keys, keys, side="right") - 1
            own = (cell >= 0) & (self._keys[cell] >> SCORE_BITS == keys >> SCORE_BITS)
            np.add.at(self._hits, cell[own], 1)
        self.drawn = wanted
        before = offsets_of(self._hits)
        return before[self._ends[self._group_of]] - before[:-1]

    def cells(self, indices: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """The cells of some tested pairs."""
        groups = self._census.grouping.of(indices, *self._census.pairs.at(indices))
        return np.searchsorted(self._keys, cell_keys(groups, tie_floor(strengths)))
