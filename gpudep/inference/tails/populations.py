"""The populations of permutations that splitting moves up, level by level."""

import itertools
from dataclasses import replace

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.matcher import SEED_BITS, Matcher, Points, Shuffling, seeds_of
from gpudep.data.draws import mix64
from gpudep.data.pairs import Batch
from gpudep.engine.matchings import points_of
from gpudep.engine.scorer import Scorer, Task
from gpudep.inference.draws import Sources
from gpudep.inference.tails.members import Members, State, counters_of

MOVES = 8
"""Of each copy, at each level. About three are kept, which parts it from its original."""

_MOST_SOURCES = 64
"""Of a shared null's pairs. Its population is spread evenly over so many."""
_ACCEPTED, _ADJUSTMENT = 0.35, 1.25
"""A move makes more swaps, or fewer, by this factor until about this share of moves is kept."""


class Populations:
    """One for each null. It steers them, and `Members` does what is done to each permutation."""

    def __init__(
        self, scorer: Scorer, task: Task, sources: Sources, size: int, matcher: Matcher
    ) -> None:
        self._scorer = scorer
        self._task = task
        self._size = size
        self._uses = itertools.count(1)

        places, measure = np.arange(size), task.measures[0]
        members = places * np.minimum(np.diff(sources.offsets), _MOST_SOURCES)[:, None] // size
        used, source = np.unique(sources.offsets[:-1, None] + members, return_inverse=True)
        source = source.reshape(-1, size)
        self._x, self._y = sources.x[used], sources.y[used]
        points = points_of(scorer.table, self._x, self._y, matcher)

        streams = mix64(sources.first_draw.astype(np.uint64) + np.uint64(task.key ^ size))
        counters = counters_of(streams, next(self._uses), size).ravel()
        shuffling = Shuffling(source.ravel(), np.arange(source.size + 1), counters)
        matchings = matcher.shuffled(points, shuffling)
        scores = scorer(task, replace(self._pairs(source), matchings=matchings))[0]
        self.scored = source.size

        state = State(
            streams,
            floors=np.zeros((len(sources), 2)),
            source=source.astype(np.int32),
            slot=np.tile(places.astype(np.int32), (len(sources), 1)),
            strengths=measure.strength(scores).reshape(-1, size),
            luck=seeds_of(counters_of(streams, next(self._uses), size)) / 2**SEED_BITS,
            matchings=matchings.reshape(len(sources), size, -1),
        )
        self._members = _members(matcher, points, state, measure.signed)
        self._on_gpu = matcher.device is not None

        # Half as many swaps as rows make a nearly new permutation.
        firsts = source[:, 0]
        self._most_swaps = scorer.table.complete(self._x[firsts], self._y[firsts]) / 2 + 1
        self._swaps = self._most_swaps / 2

    def sort(self, nulls: Integers) -> Floats:
        """Put the weakest first, and give the strength of the last of the weaker half. Nulls that
        are left out can take no further step."""
        return self._members.sort(nulls)

    def reaching(self, nulls: Integers, strengths: Floats) -> Integers:
        """How many of each sorted population reach a strength."""
        below = np.zeros(len(nulls), int)
        for null in np.unique(nulls):
            own = nulls == null
            below[own] = np.searchsorted(self._members.strengths(null), strengths[own])
        return self._size - below

    def renew(self, nulls: Integers) -> None:
        """Replace the weaker half of each sorted population by moved copies of the other."""
        if not len(nulls):
            return
        members, swaps = self._members, self._swaps[nulls]
        pairs, most_swaps = self._pairs(members.copy_stronger(nulls)), self._most_swaps[nulls]
        for _ in range(MOVES):
            tried = members.moved(nulls, next(self._uses), np.ceil(swaps).astype(np.int64))
            scores = self._score(replace(pairs, matchings=tried))
            kept = members.judge(nulls, next(self._uses), tried, scores) / members.half

            factors = np.where(kept > _ACCEPTED, _ADJUSTMENT, 1 / _ADJUSTMENT)
            swaps = np.minimum(np.maximum(swaps * factors, 1), most_swaps)
        self._swaps[nulls] = swaps

    def _pairs(self, source: Integers) -> Batch:
        """Its matchings are still to come."""
        return Batch.matched(self._x[source.ravel()], self._y[source.ravel()], np.zeros((0, 0)))

    def _score(self, batch: Batch) -> Floats:
        self.scored += len(batch)
        if self._on_gpu:
            return self._scorer.left_where_made(self._task, batch)
        return self._scorer(self._task, batch)[0]


def _members(matcher: Matcher, points: Points, state: State, signed: bool) -> Members:
    if matcher.device is None:
        return Members(points, state, signed)
    from gpudep.inference.tails.cuda_members import DeviceMembers

    return DeviceMembers(matcher.device, points, state, signed)
