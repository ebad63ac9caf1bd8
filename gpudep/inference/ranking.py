"""The kept pairs of a screen, strongest first."""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from gpudep.backends.sift import Sift, Sifted
from gpudep.caller import option
from gpudep.data.pairs import Batch
from gpudep.engine.passes import seconds_per_pair
from gpudep.engine.reducers import Strongest, Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.engine.spool import Spool
from gpudep.identity import Identity
from gpudep.inference.testing import Outcome
from gpudep.limits import require_memory
from gpudep.measure import Measure

RECORD = np.dtype([("pair", np.int64), ("scores", np.float64, (2,))])
"""`scores` holds the rank and then the test."""

_ROWS_AT_ONCE = 1 << 18
_SORTING_BYTES = 28
"""Of a pair, for its key, its place in the order and the sort's own room."""
_SPARE_SHARE = 16
"""One pair more in so many is ranked at first, since the test and the rank differ in order."""


class _Ranking(Strongest):
    """Scores the ranking measure of the pairs that `choose` keeps."""

    scores_more = True

    def scored(self, task: Task) -> tuple[Measure, ...]:
        return *task.measures, self.measure

    def choose(self, scorer: Scorer, task: Task, batch: Batch) -> tuple[Batch, np.ndarray]:
        raise NotImplementedError

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        return None

    def summarise(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        kept, test = self.choose(scorer, task, batch)
        same = self.measure == task.measures[0]
        rank = test if same else scorer(Task((self.measure,), task.min_samples), kept)[0]
        strong = self.strengths(rank) >= batch.bar
        rows = {"pair": kept.tags[strong], "scores": np.column_stack([rank, test])[strong]}
        return self.trimmed(rows) | {"tested": np.zeros(1, int)}


class _OfListed(_Ranking):
    identity = Identity("ranking of listed", 1, ("measure", "top", "threshold", "pairs", "scores"))

    def __init__(
        self, rank: Measure, top: int | None, bar: float, listed: tuple[np.ndarray, np.ndarray]
    ) -> None:
        super().__init__(rank, top, bar)
        self.pairs, self.scores = listed

    def scored(self, task: Task) -> tuple[Measure, ...]:
        return (self.measure,)

    def choose(self, scorer: Scorer, task: Task, batch: Batch) -> tuple[Batch, np.ndarray]:
        return batch, self.scores[np.searchsorted(self.pairs, batch.tags)]


class _OfAll(_Ranking):
    identity = Identity("ranking of all", 1, ("measure", "top", "verdicts", "kept"))

    def __init__(
        self, rank: Measure, top: int | None, bar: float, outcome: Outcome, most_q: float
    ) -> None:
        super().__init__(rank, top, bar)
        self.verdicts = outcome.verdicts
        self.most_q = most_q
        self.computing = outcome.computing
        if bar > -np.inf:
            self.identity = Identity(
                "ranking of all from a strength", 1, (*self.identity.attributes, "threshold")
            )
        self.kept = self.verdicts.q <= most_q
        self.weakest = outcome.weakest if most_q < 1 else -np.inf

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        return Sift.by_bar(task.measures[0], self.weakest)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        return self.summarise(scorer, task, sifted.kept)

    def choose(self, scorer: Scorer, task: Task, batch: Batch) -> tuple[Batch, np.ndarray]:
        test = scorer(task, batch)[0]

        def log_p(pairs: Batch, scores: np.ndarray) -> np.ndarray:
            assert self.computing is not None
            return self.computing.tails(scorer, pairs, scores).log_p

        if self.most_q >= 1:
            kept = np.flatnonzero(test == test)
            return batch.pick(kept), test[kept]
        places = self.verdicts.places(scorer.table, batch, test, log_p)
        kept = np.flatnonzero(self.kept[places] & (test == test))
        return batch.pick(kept), test[kept]


def ranked(
    runner: Runner,
    task: Task,
    outcome: Outcome,
    rank: Measure,
    most_q: float,
    top: int | None,
    least: float,
) -> Generator[np.ndarray, None, None]:
    """Blocks of records of the tested pairs whose q is at most `most_q`, and whose rank
    is at least `least`."""
    count = outcome.tested if most_q >= 1 else outcome.significant
    if not count:
        return
    top = None if top is None or top >= count else top
    remedy = f"{'lower' if top else 'keep fewer with'} {option('top')}"
    require_memory(f"sorting {top or count:,} pairs", _SORTING_BYTES * (top or count), remedy)

    rows = runner.table.rows
    effort = seconds_per_pair([rank], rows) / seconds_per_pair(task.measures, rows)
    order = Strongest(rank, top, least)
    if not outcome.counts.lists_all_kept:
        reducer = _OfAll(rank, top, least, outcome, most_q)
        reducer.effort = 1 + effort * count / outcome.tested
        stage = "ranking", task, runner.pairs, reducer
        blocks = runner.stream(*stage) if top is None else iter([runner.reduce(*stage)])
    else:
        blocks = _rank_listed(runner, task, outcome, order, most_q, effort)

    with closing(Spool(RECORD, runner.options.checkpoint, top or count)) as spool:
        for block in blocks:
            records = np.empty(len(block["pair"]), RECORD)
            records["pair"] = block["pair"]
            records["scores"] = block["scores"]
            spool.append(records)
        records = spool.array()
        # Equals are already in the order of their pairs.
        places = np.argsort(-order.strengths(records["scores"][:, 0]), kind="stable")
        for start in range(0, len(places), _ROWS_AT_ONCE):
            # For records, `take` is several times as fast as indexing.
            yield np.asarray(records.take(places[start : start + _ROWS_AT_ONCE]))


def _rank_listed(
    runner: Runner, task: Task, outcome: Outcome, order: Strongest, most_q: float, effort: float
) -> Iterator[Summary]:
    pairs, scores = outcome.counts.pairs, outcome.counts.scores
    if most_q < 1:
        strong = task.measures[0].strength(scores) >= outcome.weakest
        pairs, scores = pairs[strong], scores[strong]
    batch = Batch.of(*runner.pairs.at(pairs), tags=pairs)
    kept = np.flatnonzero(outcome.verdicts.q[outcome.places(runner, task, batch, scores)] <= most_q)
    listed = pairs[kept], scores[kept]

    def stage(places: np.ndarray, bar: float) -> tuple[str, Task, Batch, _OfListed]:
        reducer = _OfListed(order.measure, order.top, max(bar, order.threshold), listed)
        reducer.effort = effort
        return "ranking", task, batch.pick(places), reducer

    if order.top is None:
        yield from runner.stream(*stage(kept, -np.inf))
        return
    # The pairs that test best set a high bar, which most of the others can be seen not to reach.
    best = np.zeros(len(kept), bool)
    by_test = np.argsort(-task.measures[0].strength(listed[1]), kind="stable")
    best[by_test[: order.top + order.top // _SPARE_SHARE]] = True

    found = [runner.reduce(*stage(kept[best], -np.inf))]
    if not best.all():
        found.append(runner.reduce(*stage(kept[~best], order.bar(found[0]))))
    yield order.merge(found)
