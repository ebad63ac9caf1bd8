"""Tails too far for plain draws, by multilevel splitting (Korotkevich et al., bioRxiv 060012).

A null is held as a population of permutations. Each level drops the weaker half, copies the other,
and moves the copies by random swaps that keep them above the level. So each level halves the tail.
Many nulls take each step together, so that a backend gets large batches.
"""

import math

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.matcher import Matcher
from gpudep.data.pairs import Batch, steps_within
from gpudep.engine.reducers import Reducer, Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.candidates import Candidates
from gpudep.inference.draws import Sources
from gpudep.inference.tails.populations import MOVES, Populations

_PERMUTATIONS_AT_ONCE = 4096
"""With fewer, Python's part of a step would be most of it."""
_LOW_ERRORS = 2.5
"""A p is seldom more than so many standard errors under its estimate."""
_VARIANCE_PER_LEVEL = 2
"""Of the logarithm of a tail, times the population. Independent copies would give 1."""


def cost(population: int, reach: float) -> float:
    """The most scores that one null takes."""
    return population * (1 + MOVES / 2 * -np.log2(reach))


class Splits:
    def __init__(self, runner: Runner, task: Task, candidates: Candidates) -> None:
        self._runner = runner
        self._task = task
        self._candidates = candidates
        self.low = np.zeros(len(candidates))
        self.high = np.ones(len(candidates))
        self.estimate = np.full(len(candidates), np.nan)
        self.population = np.zeros(len(candidates.nulls), np.int64)
        """Of each null's last splitting."""
        self.scores = 0

    def split(self, nulls: Integers, size: int, reach: float) -> None:
        """With populations of this size, down to a tail of `reach` at most."""
        candidates = self._candidates
        sources = candidates.nulls.sources
        splitting = Splitting(sources, candidates.null, candidates.strength, size, reach)
        work = sources.first_pairs(nulls)
        found = self._runner.reduce("confirming", self._task, work, splitting, "nulls")

        at, p, error = found["query"], found["p"], found["spread"]
        self.estimate[at] = p
        self.low[at] = p * np.exp(-_LOW_ERRORS * error) * found["passed"]
        self.high[at] = p * np.exp(policy.MARGINS.splitting_errors * error)
        self.population[nulls] = size
        self.scores += int(found["scores"].sum())


class Splitting(Reducer):
    """Each item stands for a null. For each of its candidates, in `query`, it gives an estimate `p`
    of the tail, the standard error `spread` of its logarithm, and whether the levels `passed` it.

    Where they did not, since the tail is below `reach` or the levels stalled, `p` is a bound.
    """

    identity = Identity("splitting", 1, ("sources", "nulls", "strengths", "size", "last_level"))

    def __init__(
        self, sources: Sources, nulls: Integers, strengths: Floats, size: int, reach: float
    ) -> None:
        """The null and the strength of every candidate, sorted."""
        self.sources = sources
        self.nulls = nulls
        self.strengths = strengths
        self.size = size
        self.reach = reach
        self.last_level = math.floor(-math.log2(reach)) + 1
        # Most nulls end about half way down.
        self.effort = cost(size, reach) / 2
        self.fewest_items = math.ceil(_PERMUTATIONS_AT_ONCE / size)

    def run(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        def with_matcher(matcher: Matcher) -> Summary:
            together = max(matcher.positions_at_once // (self.size * scorer.table.rows), 1)
            parts = batch.parts(together)
            return self.merge([self._climb(scorer, task, part.tags, matcher) for part in parts])

        return scorer.matching(task, with_matcher)

    def _climb(self, scorer: Scorer, task: Task, nulls: Integers, matcher: Matcher) -> Summary:
        firsts, ends = np.searchsorted(self.nulls, [nulls, nulls + 1])
        candidates = np.repeat(firsts, ends - firsts) + steps_within(ends - firsts)
        owner = np.repeat(np.arange(len(nulls)), ends - firsts)
        wanted = self.strengths[candidates]

        p = np.zeros(len(candidates))
        levels_taken = np.zeros(len(candidates))
        passed = np.zeros(len(candidates), bool)

        populations = Populations(scorer, task, self.sources.take(nulls), self.size, matcher)
        active = np.arange(len(nulls))
        floors = np.full(len(nulls), -np.inf)
        stalled = np.zeros(len(nulls), int)
        level = 0
        while len(active):
            medians = populations.sort(active)
            stalled[active] = np.where(medians > floors[active], 0, stalled[active] + 1)
            floors[active] = medians
            # On a plateau, halving goes on whether or not anything higher can be found.
            ending = (stalled >= np.log2(self.size)) | (level >= self.last_level)

            due = np.flatnonzero((p == 0) & ((wanted <= floors[owner]) | ending[owner]))
            passed[due] = wanted[due] <= floors[owner[due]]
            reached = populations.reaching(owner[due], wanted[due]) + ~passed[due]
            p[due] = 0.5**level * reached / self.size
            level += 1
            levels_taken[due] = level

            active = np.unique(owner[p == 0])
            populations.renew(active)

        spread = np.sqrt(_VARIANCE_PER_LEVEL * levels_taken / self.size)
        scores = np.array([populations.scored])
        return {"query": candidates, "p": p, "spread": spread, "passed": passed, "scores": scores}
