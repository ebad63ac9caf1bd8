"""Where few pairs are related, the smooth test need not score the others exactly.

Complete pairs without heavy ties have one null, so one bar stands for one p. All those under it
are counted at a p of 1, whether a first pass has ruled them out or they were scored. That can only
lower the threshold, and the bar lies well above any threshold that the pilot leaves plausible.
"""

from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Flags, Integers
from gpudep.backends.sift import SIZE_SHIFT, TIER_SHIFT
from gpudep.data.pairs import Batch
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer
from gpudep.inference import policy
from gpudep.inference.options import Testing
from gpudep.inference.plain_nulls import PlainNulls
from gpudep.inference.score_bins import score_bins
from gpudep.inference.sharing import Tier, tiers
from gpudep.inference.tails.analytic import Computing
from gpudep.inference.triage import Pilot
from gpudep.measures.smooth import Smooth


@dataclass(frozen=True)
class Sieve:
    p: float
    bar: float
    """The score that has that p."""
    eligible: Flags
    """Of each variable."""
    nulls: PlainNulls
    """With one edge, at the bar, for the pairs of eligible variables."""

    def survivors(self, scorer: Scorer, batch: Batch) -> Integers | None:
        """The places of the pairs that must be scored, where the backend has a first pass."""
        first_pass = scorer.kernels.first_pass(Smooth(), self.eligible, self.bar)
        return None if first_pass is None else first_pass(batch, scorer.watch)

    def is_clear_of(self, threshold: float) -> bool:
        return policy.EFFORT.sieve_margin * threshold <= self.p


def sieve_for(
    runner: Runner, computing: Computing | None, plain: PlainNulls, pilot: Pilot, testing: Testing
) -> Sieve | None:
    effort, table = policy.EFFORT, runner.table
    p = effort.sieve_slack * pilot.threshold
    # Storey's correction rests on the large p-values.
    needs_every_p = testing.keeps_all or testing.correction == "storey"
    if computing is None or needs_every_p or testing.test != Smooth():
        return None
    if len(runner.pairs) < effort.fewest_to_sieve or p > effort.highest_sieved_p:
        return None

    each = np.arange(len(table))
    own_groups = computing.grouping.of(table, Batch.of(each, each))[0]
    eligible = (tiers(own_groups) <= Tier.LIGHT) & (table.count == table.rows)
    n = (plain.groups & ((1 << TIER_SHIFT) - 1)) >> SIZE_SHIFT
    sieved = (tiers(plain.groups) <= Tier.LIGHT) & (n == table.rows)
    if not (runner.pairs.whole.regular and sieved.any()) or 2 * eligible.sum() < len(table):
        return None

    member = np.flatnonzero(eligible)[:1]
    pair = computing.described(table, Batch.of(member, member))
    bar = float(computing.formula.plain_strengths(table, pair, np.array([p]))[0, 0])
    at_bar = score_bins(plain.groups, np.full(len(plain.groups), bar))
    edges = np.where(sieved[:, None], at_bar[:, None], plain.edges)
    return Sieve(p, bar, eligible, PlainNulls(plain.groups, edges))
