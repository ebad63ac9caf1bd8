"""Exact tails, from every contingency table that has a pair's margins."""

import numpy as np
from scipy.special import gammaln

from gpudep.arrays import Floats, Integers
from gpudep.data.pairs import Batch, steps_within
from gpudep.engine.reducers import Reducer, Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference.candidates import Candidates
from gpudep.inference.policy import LEAST_P

_NEGLIGIBLE = 1e-30
"""A table less likely than this is not scored, and counts as reaching every score."""
_LISTED_PER_SCORED = 8
"""Listing a table is cheaper than scoring it, and most of a large set are negligible."""
_MOST_LISTED = _POSITIONS_AT_ONCE = 1 << 20
"""Either takes some tens of megabytes."""
_USUAL_SHARE = 4
"""A null is expected to score a quarter of the tables that it may."""


class Exact:
    def __init__(self, runner: Runner, task: Task, candidates: Candidates) -> None:
        self._runner = runner
        self._task = task
        self._candidates = candidates
        self.low = np.zeros(len(candidates))
        self.high = np.ones(len(candidates))
        self.scores = 0

    @property
    def known(self) -> np.ndarray:
        return self.low == self.high

    def enumerate(self, nulls: Integers, most: int) -> None:
        """For those of these nulls that have at most so many tables."""
        if not len(nulls):
            return
        candidates = self._candidates
        listing = Enumeration(candidates.null, candidates.strength, most)
        work = candidates.nulls.sources.first_pairs(nulls)
        found = self._runner.reduce("confirming", self._task, work, listing, "nulls")
        self.low[found["query"]] = self.high[found["query"]] = found["p"]
        self.scores += int(found["scores"].sum())


class Enumeration(Reducer):
    """Each item is the pair of a null. `query` holds the candidates that got a `p`, and `scores`
    how many that took."""

    identity = Identity("enumeration", 1, ("nulls", "strengths", "most"))

    def __init__(self, nulls: Integers, strengths: Floats, most: int) -> None:
        """The null and the strength of every candidate, sorted."""
        self.nulls = nulls
        self.strengths = strengths
        self.most = most
        self.effort = most / _USUAL_SHARE

    def run(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        found = [{"query": np.zeros(0, int), "p": np.zeros(0), "scores": np.zeros(1, int)}]
        for x, y, null in zip(batch.x, batch.y, batch.tags, strict=True):
            pair = scorer.table.take(np.array([x, y]))
            rows, columns = pair.runs(0, 1), pair.runs(1, 0)
            tables = all_tables(rows, columns, min(_LISTED_PER_SCORED * self.most, _MOST_LISTED))
            if tables is None:
                continue
            chances = _chances(tables, rows, columns)
            likely = chances > _NEGLIGIBLE
            if likely.sum() > self.most:
                continue

            strengths = _strengths(scorer, task, x, y, tables[likely])
            order = np.argsort(strengths, kind="stable")
            tails = np.append(np.cumsum(chances[likely][order[::-1]])[::-1], 0)

            own = np.arange(*np.searchsorted(self.nulls, [null, null + 1]))
            p = tails[np.searchsorted(strengths[order], self.strengths[own])]
            p = np.clip(p + chances[~likely].sum(), LEAST_P, 1)
            found.append({"query": own, "p": p, "scores": np.array([len(strengths)])})
        return self.merge(found)


def all_tables(rows: Integers, columns: Integers, most: int) -> Integers | None:
    """Every table with these totals, or None where there are more than `most`."""
    tables = np.zeros((1, 0), np.int32)
    room = columns[None].astype(np.int32)
    # Each entry in turn takes every count that the totals still allow. The last row is the rest.
    for total in rows[:-1]:
        left = np.full(len(tables), total)
        for column in range(len(columns)):
            lowest = np.maximum(left - room[:, column + 1 :].sum(axis=1), 0)
            choices = np.minimum(left, room[:, column]) - lowest + 1
            if choices.sum() > most:
                return None

            parent = np.repeat(np.arange(len(tables)), choices)
            entry = (lowest[parent] + steps_within(choices)).astype(np.int32)
            tables = np.column_stack([tables[parent], entry])
            left = left[parent] - entry
            room = room[parent]
            room[:, column] -= entry
    return np.hstack([tables, room]).reshape(-1, len(rows), len(columns))


def _chances(tables: Integers, rows: Integers, columns: Integers) -> Floats:
    """By the multivariate hypergeometric law."""
    margins = gammaln(rows + 1).sum() + gammaln(columns + 1).sum() - gammaln(rows.sum() + 1)
    log_factorials = gammaln(np.arange(tables.max() + 1) + 1)
    return np.exp(margins - log_factorials[tables].sum(axis=(1, 2)))


def _strengths(scorer: Scorer, task: Task, x: int, y: int, tables: Integers) -> Floats:
    rows = scorer.table.rows
    parts = min(len(tables) * rows // _POSITIONS_AT_ONCE + 1, len(tables))
    found = []
    for part in np.array_split(tables, parts):
        batch = Batch.matched(np.full(len(part), x), np.full(len(part), y), _matchings(part, rows))
        found.append(task.measures[0].strength(scorer(task, batch)[0]))
    return np.concatenate(found)


def _matchings(tables: Integers, rows: int) -> Integers:
    """Read along its rows, a table's entries take x's positions in turn; down its columns, y's."""
    n = int(tables[0].sum())
    in_x = tables.reshape(len(tables), -1).cumsum(axis=1).reshape(tables.shape) - tables
    sizes = tables.swapaxes(1, 2).reshape(len(tables), -1)
    in_y = sizes.cumsum(axis=1) - sizes
    shifts = in_x.swapaxes(1, 2).reshape(sizes.shape) - in_y

    matchings = np.zeros((len(tables), rows), np.int32)
    matchings[:, :n] = np.repeat(shifts.ravel(), sizes.ravel()).reshape(-1, n) + np.arange(n)
    return matchings
