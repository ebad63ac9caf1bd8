"""What is kept of a batch's scores. A reducer runs where they are made, and only its summary
travels to the caller."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpudep.backends.sift import Sift, Sifted
from gpudep.data.pairs import Batch
from gpudep.engine.scorer import Scorer, Task
from gpudep.errors import TooManyVariables
from gpudep.identity import Identity
from gpudep.measure import Measure

Summary = dict[str, np.ndarray]


class Reducer:
    identity: Identity
    """Of its stage in a checkpoint. The attributes that it names must not change as it runs."""
    effort = 1.0
    """Scores for each item of a batch."""
    fewest_items = 1
    """With fewer in a batch, its own overhead would be most of the work."""
    keeps_many = False
    """Whether a summary can be as long as its batch, which must then fit in memory."""
    scores_more = False
    """Whether it needs scores beyond those of its batch, so that `reduce` alone will not do."""

    def scored(self, task: Task) -> tuple[Measure, ...]:
        """The measures that it computes for each item."""
        return task.measures

    def run(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        # Where the GPU's memory runs out, the plain way knows how to do with less.
        with suppress(TooManyVariables):
            if (sifter := scorer.sifter(task, batch)) and (sift := self.sift(scorer, task, batch)):
                return self._run_sifted(scorer, task, batch, sifter(sift))
        return self._run_plainly(scorer, task, batch)

    def _run_sifted(
        self, scorer: Scorer, task: Task, batch: Batch, pieces: Iterator[Sifted]
    ) -> Summary:
        gathered = Gathered(self, batch.bar)
        for piece in pieces:
            piece = piece._replace(kept=replace(piece.kept, bar=gathered.bar))
            gathered.add(self.summarise_sifted(scorer, task, piece))
        return gathered.total()

    def _run_plainly(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        parts = batch.parts(scorer.pairs_at_once(task))
        gathered = Gathered(self, batch.bar)
        for part in parts:
            part = replace(part, bar=gathered.bar)
            gathered.add(self.summarise(scorer, task, part))
        return gathered.total()

    def summarise(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        return self.reduce(scorer, batch, scorer(task, batch))

    def reduce(self, scorer: Scorer, batch: Batch, scores: np.ndarray) -> Summary:
        raise NotImplementedError

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        """What a GPU can do of `reduce`, if anything."""
        return None

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        raise NotImplementedError

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        """One summary for several. Where the batches were cut must make no difference."""
        return {name: np.concatenate([one[name] for one in summaries]) for name in summaries[0]}

    def bar(self, summary: Summary) -> float:
        """The strength that a further pair must reach to be kept."""
        return -np.inf


class Gathered:
    """Merges summaries as they come, but seldom enough that the work stays linear."""

    def __init__(self, reducer: Reducer, bar: float = -np.inf) -> None:
        self._reducer, self.bar = reducer, bar
        self._held: list[Summary] = []
        self._unmerged = 0

    def add(self, summary: Summary) -> None:
        self._held.append(summary)
        # Each summary counts for a kilobyte more, so that many small ones raise the bar too.
        self._unmerged += _size(summary) + 1024
        if 2 * self._unmerged > _size(self._held[0]):
            self.bar = max(self.bar, self._reducer.bar(self.total()))

    def total(self) -> Summary:
        if len(self._held) > 1:
            self._held = [self._reducer.merge(self._held)]
        self._unmerged = 0
        return self._held[0]


def _size(summary: Summary) -> int:
    return sum(array.nbytes for array in summary.values())


class Everything(Reducer):
    """`scores` has a row for each pair."""

    identity = Identity("everything", 1)
    keeps_many = True

    def reduce(self, scorer: Scorer, batch: Batch, scores: np.ndarray) -> Summary:
        return {"scores": scores.T}


class Discarding(Reducer):
    """For timing: every score is made in full, and only counted, as most of a screen's are."""

    identity = Identity("discarding", 1)

    def reduce(self, scorer: Scorer, batch: Batch, scores: np.ndarray) -> Summary:
        return {"tested": np.array([np.count_nonzero(scores[0] == scores[0])])}

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        return Sift.by_bar(task.measures[0], np.inf)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        return {"tested": sifted.counts + len(sifted.kept)}


class Strongest(Reducer):
    """The pairs whose first measure reaches `threshold`: the `top` of them, strongest first, or all
    of them in their order. Of equals, the earlier pair wins. `tested` counts those with a score."""

    identity = Identity("strongest", 1, ("measure", "top", "threshold"))

    def __init__(self, measure: Measure, top: int | None, threshold: float | None = None) -> None:
        self.measure, self.top = measure, top
        self.threshold = -np.inf if threshold is None else threshold
        self.keeps_many = top is None

    def run(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        return super().run(scorer, task, replace(batch, bar=max(batch.bar, self.threshold)))

    def _run_sifted(
        self, scorer: Scorer, task: Task, batch: Batch, pieces: Iterator[Sifted]
    ) -> Summary:
        summary = super()._run_sifted(scorer, task, batch, pieces)
        if self.top is not None:
            return summary
        order = np.argsort(summary["pair"], kind="stable")
        return summary | {name: summary[name][order] for name in ("pair", "scores")}

    def reduce(self, scorer: Scorer, batch: Batch, scores: np.ndarray) -> Summary:
        strengths = self.measure.strength(scores[0])
        kept = np.flatnonzero(strengths >= max(batch.bar, self.threshold))
        kept = kept[self._contenders(strengths[kept])]
        tested = np.array([np.count_nonzero(strengths == strengths)])
        rows = {"pair": batch.pick(kept).tags, "scores": scores[:, kept].T}
        return self.trimmed(rows) | {"tested": tested}

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        return Sift.by_bar(self.measure, batch.bar)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        summary = self.reduce(scorer, sifted.kept, sifted.scores)
        return summary | {"tested": summary["tested"] + sifted.counts}

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        rows = super().merge(summaries)
        tested = rows.pop("tested").sum(keepdims=True)
        return self.trimmed(rows) | {"tested": tested}

    def bar(self, summary: Summary) -> float:
        full = self.top is not None and len(summary["pair"]) == self.top
        return float(self.strengths(summary["scores"][-1:, 0])[0]) if full else -np.inf

    def strengths(self, scores: np.ndarray) -> np.ndarray:
        """A pair without a score comes last."""
        return np.where(scores == scores, self.measure.strength(scores), -np.inf)

    def trimmed(self, rows: Summary) -> Summary:
        if self.top is None:
            return rows
        order = np.lexsort((rows["pair"], -self.strengths(rows["scores"][:, 0])))[: self.top]
        return {name: column[order] for name, column in rows.items()}

    def _contenders(self, strengths: np.ndarray) -> np.ndarray | slice:
        if self.top is None or len(strengths) <= self.top:
            return slice(None)
        return strengths >= np.partition(strengths, -self.top)[-self.top]


def tally(keys: np.ndarray, counts: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The different keys in ascending order, and how often each stands, or its summed counts."""
    if counts is None or not len(keys):
        return np.unique(keys, return_counts=True)
    order = np.argsort(keys, kind="stable")  # It merges runs that are already sorted.
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[firsts]], np.add.reduceat(counts[order], firsts)
