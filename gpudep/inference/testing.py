"""From all pairs to the p-value and q-value of any of them.

1. Triage gives each group of like pairs a rough null, and a pilot sets the cut-off.
2. One pass counts the pairs above it. A formula, where there is one, gives the others their p.
3. Shuffles decide the candidates that are left, and sharpen the discoveries.
"""

from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.data.pairs import NO_PAIRS, Batch
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference import policy, refine
from gpudep.inference.candidates import Candidates, list_candidates
from gpudep.inference.corrections import Family
from gpudep.inference.counting import Counts, count_pairs, listing_for
from gpudep.inference.decide import Decider, decide_by_counting
from gpudep.inference.options import Testing
from gpudep.inference.plain_nulls import HISTOGRAM_BARS, PlainNulls, plain_nulls
from gpudep.inference.reported import Evidence, Kind, Reported
from gpudep.inference.rough import draw_rough, sample_pairs, with_enough_rows
from gpudep.inference.sharing import Grouping
from gpudep.inference.sieving import sieve_for
from gpudep.inference.tails.analytic import Computing, formula_for, level_log_p
from gpudep.inference.tails.bounds import Bounds
from gpudep.inference.tails.exact import Exact
from gpudep.inference.tails.shuffles import Shuffles
from gpudep.inference.tails.splitting import Splits
from gpudep.inference.triage import CutOffs, cut_off_for, run_pilot
from gpudep.inference.verdicts import Verdicts, make_verdicts

_ON_AN_EDGE = 1e-9
"""A p on the edge of two bars belongs to the lower, whatever rounding does."""


@dataclass(frozen=True)
class Outcome:
    verdicts: Verdicts
    counts: Counts
    computing: Computing | None
    fdr: float
    weakest: float
    """No weaker pair is significant."""
    nulls: int
    draws: int
    sampled_p: Floats | None
    """Of the pilot's pairs, where a sieve has left most pairs without a p of their own."""

    @property
    def tested(self) -> int:
        return int(self.verdicts.pairs.sum())

    @property
    def significant(self) -> int:
        return int(self.verdicts.pairs[self.verdicts.q <= self.fdr].sum())

    @property
    def loose_bounds(self) -> int:
        """The discoveries whose p is only a bound, and not one so small that nobody would mind."""
        verdicts = self.verdicts
        loose = (verdicts.kind == Kind.BOUND) & (verdicts.p > policy.EFFORT.deepest)
        return int(verdicts.pairs[loose & (verdicts.q <= self.fdr)].sum())

    @property
    def histogram(self) -> list[int]:
        p = self.verdicts.p if self.sampled_p is None else self.sampled_p
        pairs = self.verdicts.pairs if self.sampled_p is None else np.ones(len(p))
        bars = np.ceil(p * HISTOGRAM_BARS - _ON_AN_EDGE).clip(1).astype(int) - 1
        # Rounding the running sum keeps the total.
        running = np.bincount(bars, pairs, HISTOGRAM_BARS).cumsum()
        running = (running * (self.tested / max(running[-1], 1))).round()
        return np.diff(running, prepend=0).astype(int).tolist()

    def places(self, runner: Runner, task: Task, pairs: Batch, scores: Floats) -> Integers:
        """Where these kept pairs stand in the arrays of `verdicts`."""

        def log_p(computed: Batch, _: Floats) -> Floats:
            if self.counts.lists_all_kept:
                return self.counts.log_p[np.searchsorted(self.counts.pairs, computed.tags)]
            assert self.computing is not None
            return self.computing.run_on(runner, task, computed).log_p

        return self.verdicts.places(runner.table, pairs, scores, log_p)


def judge_pairs(runner: Runner, task: Task, testing: Testing) -> Outcome:
    table, pairs = runner.table, runner.pairs
    grouping = Grouping(table, testing.test, testing.null)
    sample = NO_PAIRS if testing.each_pair_alone else sample_pairs(runner, task)

    computing, plain = None, PlainNulls.none()
    if testing.allows_formula and (formula := formula_for(testing.test, table)):
        computing = Computing(formula, grouping)
        plain = plain_nulls(runner, task, computing, with_enough_rows(table, task, sample))
    rough = draw_rough(runner, task, grouping, sample, testing.permutations, plain.groups)
    pilot = run_pilot(runner, task, grouping, (rough, plain), sample, testing)

    adjusted = computing is not None and table.fits is not None
    cut_off = max(cut_off_for(pilot.threshold), _cheap_cut_off(len(pairs), adjusted))
    # Where every pair is shown, each gets the p of its own formula. So it does where a correction
    # rests on the large p-values, which under a design the textbook can get wrong.
    by_formula = testing.keeps_all or (adjusted and testing.correction == "storey")
    picking = PlainNulls.none() if by_formula else plain
    sieve = sieve_for(runner, computing, picking, pilot, testing)

    while True:
        cut_offs = CutOffs(
            grouping, rough, sieve.nulls if sieve else picking, cut_off, pilot.shared
        )
        listing = listing_for(len(pairs), pilot, cut_offs, plain.groups, testing)
        counts = count_pairs(runner, task, cut_offs, listing, computing, sieve)

        candidates = list_candidates(table, pairs, grouping, rough, counts, testing.each_pair_alone)
        family = _family(cut_offs, counts, candidates, testing)
        reported, draws = _by_shuffling(runner, task, candidates, family, testing)

        # Seldom, the pilot has missed so many discoveries that the cut-off was too low.
        found, threshold = family.discoveries(reported.p)
        if sieve and not sieve.is_clear_of(threshold):
            sieve = None
            continue
        needed = cut_off_for(threshold)
        least_other_q = family.q(reported.p)[0][: len(cut_offs.p)].min(initial=np.inf)
        if (
            cut_off >= 1
            or not len(cut_offs.p)
            or (needed <= cut_off and least_other_q > testing.fdr)
        ):
            break
        cut_off = 2 * max(needed, cut_off)

    sampled_p = None
    if sieve:
        fine = CutOffs(grouping, rough, picking, cut_off, pilot.shared)
        sampled_p = np.append(fine.p, 0)[fine.levels(pilot.bins)]
    return Outcome(
        make_verdicts(cut_offs, counts, candidates, family, reported),
        counts,
        computing,
        testing.fdr,
        weakest=candidates.unscaled(testing.test)[found].min(initial=counts.weakest),
        nulls=len(rough.groups) + int(np.count_nonzero(~candidates.nulls.shared)),
        draws=int(rough.drawn.sum()) + draws,
        sampled_p=sampled_p,
    )


def _cheap_cut_off(pairs: int, adjusted: bool) -> float:
    """Up to here, candidates cost too little to be worth setting aside."""
    effort = policy.EFFORT
    if adjusted:
        return min(effort.cheap_adjusted_candidates / max(pairs, 1), 1 / HISTOGRAM_BARS)
    return min(effort.cheap_candidates / max(pairs, 1), effort.cheap_cut_off)


def _family(cut_offs: CutOffs, counts: Counts, candidates: Candidates, testing: Testing) -> Family:
    analytic_p = np.maximum(np.exp(level_log_p(counts.levels)), policy.LEAST_P)
    return Family(
        settled_p=np.append(cut_offs.p, analytic_p),
        settled_counts=np.append(counts.non_candidates, counts.level_counts),
        candidate_counts=candidates.pairs,
        fdr=testing.fdr,
        correction=testing.correction,
    )


def _by_shuffling(
    runner: Runner, task: Task, candidates: Candidates, family: Family, testing: Testing
) -> tuple[Reported, int]:
    """The candidates' p-values, and the scores that they took."""
    if not len(candidates):
        return Reported(np.zeros(0), np.zeros(0, int)), 0

    table = runner.table
    provable = testing.null != "pooled" and table.strata is None and not testing.permutations
    evidence = Evidence(
        candidates,
        Shuffles(runner, task, candidates),
        Exact(runner, task, candidates),
        Splits(runner, task, candidates),
        Bounds(candidates, testing.test, provable),
    )
    if testing.permutations:
        return decide_by_counting(evidence, family, testing.permutations), evidence.scores

    spare = policy.spare_scores(testing.test, table.rows)
    decider = Decider(evidence, family, table.rows, spare)
    p = refine.steady(decider, policy.EFFORT.steadying_budget * spare)
    refine.sharpen(decider, p, testing.test, spare, len(runner.pairs))
    return evidence.report(decider.settle()), evidence.scores
