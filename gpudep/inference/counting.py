"""One pass over all pairs, which counts the plainly unrelated and keeps the candidates."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Flags, Floats, Integers
from gpudep.backends.sift import DROPPED, KEPT, Rule, Sift, Sifted
from gpudep.caller import option
from gpudep.data.pairs import Batch
from gpudep.engine.reducers import Reducer, Summary, tally
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.options import Testing
from gpudep.inference.score_bins import groups_of
from gpudep.inference.sieving import Sieve
from gpudep.inference.tails.analytic import Computing, p_levels
from gpudep.inference.triage import CutOffs, Pilot
from gpudep.limits import require_memory

_BYTES_PER_OWN_NULL = 400
"""Of all the arrays that deciding holds for a candidate."""
_SIEVED_EFFORT = 0.1
_FEWEST_WITH_TAILS, _FEWEST_SIEVED = 1 << 12, 1 << 16
"""In a smaller batch, starting the tails or filling the first pass's panels is much of the work."""


@dataclass(frozen=True)
class Counts:
    """What the pass found."""

    non_candidates: Integers
    """At each level of rough p."""
    shared_bins: Integers
    shared_counts: Integers
    """The candidates that share a null, by score bin."""
    levels: Integers
    level_counts: Integers
    """The candidates whose formula is trusted, by the level of their p."""
    weakest: float
    """The least strength among those."""

    pairs: Integers
    """Ascending. They are the other candidates, and any more that there was room to list."""
    scores: Floats
    own: Flags
    """Whether a listed pair needs a null of its own."""
    log_p: Floats
    """By its formula, or 0 where it met none. For the `own` it is a bound."""
    lists_all_kept: bool


def count_pairs(
    runner: Runner,
    task: Task,
    cut_offs: CutOffs,
    listing: str,
    computing: Computing | None,
    sieve: Sieve | None,
) -> Counts:
    counting = Counting(cut_offs, listing)
    if computing is not None:
        counting = AnalyticCounting(cut_offs, listing, computing, sieve)
    found = runner.reduce("testing", task, runner.pairs, counting)

    order = np.argsort(found["pair"], kind="stable")
    return Counts(
        non_candidates=found["bulk"][0],
        shared_bins=found["cells"],
        shared_counts=found["counts"],
        levels=found.get("levels", np.zeros(0, np.int32)),
        level_counts=found.get("level_counts", np.zeros(0, np.int64)),
        weakest=float(found["weakest"][0]) if computing else np.inf,
        pairs=found["pair"][order],
        scores=found["score"][order],
        own=found["own"][order],
        log_p=found["log_p"][order] if computing else np.broadcast_to(0.0, len(order)),
        lists_all_kept=listing != "none",
    )


def listing_for(
    pairs: int, pilot: Pilot, cut_offs: CutOffs, computed: Integers, testing: Testing
) -> str:
    """What the pass has room to list: "none", "candidates" or "all"."""
    candidates = own = float(pairs)
    if pilot.pairs_each is not None:
        bins = pilot.bins[cut_offs.levels(pilot.bins) == cut_offs.candidate]
        served = cut_offs.is_shared(bins) | np.isin(groups_of(bins), computed)
        candidates = len(bins) * pilot.pairs_each
        own = np.count_nonzero(~served) * pilot.pairs_each

    remedy = "screen the table in parts"
    if testing.null != "auto":
        remedy = f"leave out {option('null')}, or {remedy}"
    elif not len(computed) and testing.test.name != "smooth":
        remedy = f"use {option('test', 'smooth')}, or {remedy}"
    require_memory(f"a null for each of {own:,.0f} pairs", _BYTES_PER_OWN_NULL * own, remedy)

    most = policy.EFFORT.most_listed
    if testing.keeps_all:
        return "all" if pairs <= most else "none"
    return "candidates" if candidates <= most else "none"


class Counting(Reducer):
    """Checkpoints hold its summaries, so their keys stay. `Counts` says what each is."""

    identity = Identity("counting", 1, ("cut_offs", "listing"))

    def __init__(self, cut_offs: CutOffs, listing: str) -> None:
        self.cut_offs = cut_offs
        self.listing = listing

    def reduce(self, scorer: Scorer, batch: Batch, scores: Floats) -> Summary:
        cut_offs, candidate = self.cut_offs, self.cut_offs.candidate
        score = scores[0]
        tested = score == score

        bins = cut_offs.grouping.bins(scorer.table, batch, score)
        levels = cut_offs.levels(bins)
        levels[~tested] = candidate + 1
        candidates = np.flatnonzero(levels == candidate)
        shared = cut_offs.is_shared(bins[candidates])
        shared_bins, shared_counts = tally(bins[candidates[shared]])

        own = np.zeros(len(batch), bool)
        own[candidates[~shared]] = True
        listed = candidates if self.listing == "candidates" else candidates[~shared]
        if self.listing == "all":
            listed = np.flatnonzero(tested)

        non_candidates = np.bincount(levels, minlength=candidate)[None, :candidate]
        counted = {"bulk": non_candidates, "cells": shared_bins, "counts": shared_counts}
        return counted | self._rows(scorer, batch.pick(listed), score[listed], own[listed])

    def _rows(self, scorer: Scorer, listed: Batch, scores: Floats, own: Flags) -> Summary:
        return {"pair": listed.tags, "score": scores, "own": own}

    def sift(self, scorer: Scorer, task: Task, batch: Batch) -> Sift | None:
        if self.listing == "all":
            return None
        cut_offs = self.cut_offs
        tables = functools.partial(cut_offs.on_device, scorer.table)
        levels = range(cut_offs.candidate)

        def on_host(part: Batch, scores: Floats) -> Integers:
            own = cut_offs.levels(cut_offs.grouping.bins(scorer.table, part, scores))
            return np.select([np.isnan(scores), own == cut_offs.candidate], [DROPPED, KEPT], own)

        measure = cut_offs.grouping.measure
        return Sift(Rule.BY_BIN, measure, lambda _: (levels, {}), on_host, cut_offs, tables)

    def summarise_sifted(self, scorer: Scorer, task: Task, sifted: Sifted) -> Summary:
        summary = self.reduce(scorer, sifted.kept, sifted.scores)
        return summary | {"bulk": summary["bulk"] + sifted.counts}

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        joined = super().merge(summaries)
        joined["cells"], joined["counts"] = tally(joined["cells"], joined["counts"])
        return joined | {"bulk": joined["bulk"].sum(axis=0, keepdims=True)}


class AnalyticCounting(Counting):
    """A candidate whose formula is trusted needs no null, and is counted by its p."""

    identity = Identity("counting by formula", 1, ("cut_offs", "listing", "computing"))

    def __init__(
        self, cut_offs: CutOffs, listing: str, computing: Computing, sieve: Sieve | None
    ) -> None:
        super().__init__(cut_offs, listing)
        self.computing = computing
        self.sieve = sieve
        self.fewest_items = _FEWEST_WITH_TAILS
        if sieve is not None:
            self.effort, self.fewest_items = _SIEVED_EFFORT, _FEWEST_SIEVED

    def summarise(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        survivors = None if self.sieve is None else self.sieve.survivors(scorer, batch)
        if survivors is None:
            return super().summarise(scorer, task, batch)
        summary = super().summarise(scorer, task, batch.pick(survivors))
        # The first level of a formula is a p of 1.
        summary["bulk"][0, self.cut_offs.drawn_levels] += len(batch) - len(survivors)
        return summary

    def _rows(self, scorer: Scorer, listed: Batch, scores: Floats, own: Flags) -> Summary:
        places = np.flatnonzero(own)
        tails = self.computing.tails(scorer, listed.pick(places), scores[places])
        log_p = np.zeros(len(own))
        log_p[places] = tails.log_p

        computed = places[tails.trusted]
        still_own = own.copy()
        still_own[computed] = False
        levels, counts = tally(p_levels(log_p[computed]))
        weakest = self.cut_offs.grouping.measure.tie_floor(scores[computed]).min(initial=np.inf)

        rows = super()._rows(scorer, listed, scores, still_own) | {"log_p": log_p}
        if self.listing == "none":
            rows = {name: column[still_own] for name, column in rows.items()}
        return rows | {"levels": levels, "level_counts": counts, "weakest": np.array([weakest])}

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        joined = super().merge(summaries)
        joined["levels"], joined["level_counts"] = tally(joined["levels"], joined["level_counts"])
        return joined | {"weakest": joined["weakest"].min(keepdims=True)}
