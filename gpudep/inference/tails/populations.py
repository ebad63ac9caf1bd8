"""The populations of permutations that splitting moves up, level by level."""

from dataclasses import replace

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.matcher import Matcher, Steps
from gpudep.data.draws import mix64
from gpudep.data.pairs import Batch
from gpudep.engine.matchings import points_of, seeds_of
from gpudep.engine.scorer import Scorer, Task
from gpudep.inference.draws import Sources

MOVES = 8
"""Of each copy, at each level. About three are kept, which parts it from its original."""

_MOST_SOURCES = 64
"""Of a shared null's pairs. Its population is spread evenly over so many."""
_ACCEPTED, _ADJUSTMENT = 0.35, 1.25
"""A move makes more swaps, or fewer, by this factor until about this share of moves is kept."""
_SEED_BITS = 32


class Populations:
    """Arrays have a line for each null, and a value for each permutation.

    Equal strengths are ordered by `luck`, without which a discrete null could not be halved.
    """

    def __init__(
        self, scorer: Scorer, task: Task, sources: Sources, size: int, matcher: Matcher
    ) -> None:
        self._scorer = scorer
        self._task = task
        self._size = size
        self._matcher = matcher
        self._streams = mix64(sources.first_draw.astype(np.uint64) + np.uint64(task.key ^ size))
        self._uses = 0
        self.scored = 0

        everyone = np.arange(len(sources))
        places = np.arange(size)
        members = places * np.minimum(np.diff(sources.offsets), _MOST_SOURCES)[:, None] // size
        used, source = np.unique(sources.offsets[:-1, None] + members, return_inverse=True)
        self._source = source.reshape(-1, size)
        """The pair that each permutation shuffles."""
        self._x, self._y = sources.x[used], sources.y[used]
        points = points_of(scorer.table, self._x, self._y)
        self._points = matcher.placed(points)

        self._slot = everyone[:, None] * size + places
        """Its line in `_matchings`, which are too long to sort."""
        seeds = self._seeds(everyone, size).ravel()
        self._matchings = matcher.shuffled(self._points, source.ravel(), seeds)
        self._strengths = self._score(self._pairs(self._source), self._matchings).reshape(-1, size)
        self._luck = self._seeds(everyone, size) / 2**_SEED_BITS

        # Half as many swaps as rows make a nearly new permutation.
        self._most_swaps = points.n[self._source[:, 0]] / 2 + 1
        self._swaps = self._most_swaps / 2

    def sort(self, nulls: Integers) -> Floats:
        """Put the weakest first, and give the strength of the last of the weaker half."""
        order = np.lexsort((self._luck[nulls], self._strengths[nulls]))
        for array in (self._source, self._slot, self._strengths, self._luck):
            array[nulls] = array[nulls[:, None], order]
        return self._strengths[nulls, self._size // 2 - 1]

    def reaching(self, nulls: Integers, strengths: Floats) -> Integers:
        """How many of each sorted population reach a strength."""
        below = np.zeros(len(nulls), int)
        for null in np.unique(nulls):
            below[nulls == null] = np.searchsorted(self._strengths[null], strengths[nulls == null])
        return self._size - below

    def renew(self, nulls: Integers) -> None:
        """Replace the weaker half of each sorted population by moved copies of the other."""
        if not len(nulls):
            return
        half = self._size // 2
        floor = self._strengths[nulls, half - 1, None]
        floor_luck = self._luck[nulls, half - 1, None]

        source = self._source[nulls, half:]
        strengths = self._strengths[nulls, half:]
        luck = self._luck[nulls, half:]
        matcher, matchings = self._matcher, self._matchings
        copies = self._slot[nulls, :half].ravel()
        matcher.copy(matchings, self._slot[nulls, half:].ravel(), matchings, copies)
        pairs = self._pairs(source)
        for _ in range(MOVES):
            swaps = np.repeat(np.ceil(self._swaps[nulls]).astype(np.int64), half)
            steps = Steps(source.ravel(), self._seeds(nulls, half).ravel(), swaps)
            tried = matcher.moved(self._points, matchings, copies, steps)
            found = self._score(pairs, tried).reshape(-1, half)

            kept = (found > floor) | ((found == floor) & (luck > floor_luck))
            matcher.copy(tried, np.flatnonzero(kept), matchings, copies[kept.ravel()])
            strengths[kept] = found[kept]

            # Luck is drawn anew, from all that would keep the copy above the level.
            lowest = np.where(strengths > floor, 0, floor_luck)
            luck = lowest + (1 - lowest) * (self._seeds(nulls, half) + 0.5) / 2**_SEED_BITS

            factors = np.where(kept.mean(axis=1) > _ACCEPTED, _ADJUSTMENT, 1 / _ADJUSTMENT)
            self._swaps[nulls] = np.clip(self._swaps[nulls] * factors, 1, self._most_swaps[nulls])

        self._source[nulls, :half] = source
        self._strengths[nulls, :half] = strengths
        self._luck[nulls, :half] = luck

    def _seeds(self, nulls: Integers, count: int) -> Integers:
        """They depend on the null alone, and not on which others climb beside it."""
        self._uses += 1
        counters = np.arange(count, dtype=np.uint64) + np.uint64(self._uses << _SEED_BITS)
        return seeds_of(self._streams[nulls, None] + counters)

    def _pairs(self, source: Integers) -> Batch:
        """Its matchings are still to come."""
        return Batch.matched(self._x[source.ravel()], self._y[source.ravel()], self._matchings)

    def _score(self, pairs: Batch, matchings: Integers) -> Floats:
        self.scored += len(matchings)
        scores = self._scorer(self._task, replace(pairs, matchings=matchings))[0]
        return self._task.measures[0].strength(scores)
