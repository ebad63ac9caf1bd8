"""Analytic p-values: which test has a formula, and the p that it gives a pair."""

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.reducers import Reducer, Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.sharing import Grouping, Tier, tiers
from gpudep.inference.tails.adjusted import AdjustedFormula
from gpudep.inference.tails.blocks import BlockFormula
from gpudep.inference.tails.correlations import CorrelationFormula
from gpudep.inference.tails.formula import Formula, Pairs, Tails
from gpudep.inference.tails.kendall import KendallFormula
from gpudep.inference.tails.smooth import SmoothFormula
from gpudep.measure import Measure
from gpudep.measures.correlation import Pearson, Spearman
from gpudep.measures.kendall import Kendall
from gpudep.measures.maxcor import MaxCor
from gpudep.measures.smooth import Smooth

_LEVEL_OFFSET, _LEVEL_SHIFT = 64.0, 7
"""A level is 64 - log p as a float32, without its last 7 bits. So p is rounded up by at most 0.1%,
and below 1e-27 its logarithm by 0.002%."""


def formula_for(measure: Measure, table: Table) -> Formula | None:
    if isinstance(measure, MaxCor):
        return None
    usual = _usual_formula(measure, table)
    if usual and table.blocks and isinstance(measure, Smooth):
        return BlockFormula(measure, usual)
    return usual


def _usual_formula(measure: Measure, table: Table) -> Formula | None:
    if table.fits is not None:
        return AdjustedFormula(measure) if measure.fits_design else None
    if isinstance(measure, Smooth):
        return SmoothFormula(measure)
    if isinstance(measure, Pearson | Spearman):
        return CorrelationFormula(measure)
    return KendallFormula() if isinstance(measure, Kendall) else None


def p_levels(log_p: np.ndarray) -> np.ndarray:
    """Integers that rise as p falls. Pairs are counted by them, so memory follows no pairs."""
    return (_LEVEL_OFFSET - log_p).astype(np.float32).view(np.int32) >> _LEVEL_SHIFT


def level_log_p(levels: np.ndarray) -> np.ndarray:
    bits = levels.astype(np.int32) << _LEVEL_SHIFT
    return _LEVEL_OFFSET - bits.view(np.float32).astype(np.float64)


class Computing(Reducer):
    """Gives the `log_p` of each pair by its test's formula, and whether that is `trusted`."""

    identity = Identity("computing tails", 1, ("formula", "grouping"))
    keeps_many = True
    fewest_items = 1024
    """The saddlepoint takes about ten milliseconds for any number of pairs up to some hundred."""

    def __init__(self, formula: Formula, grouping: Grouping) -> None:
        self.formula = formula
        self.grouping = grouping

    def summarise(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        return self.tails(scorer, batch, scorer(task, batch)[0])._asdict()

    def tails(self, scorer: Scorer, batch: Batch, scores: np.ndarray) -> Tails:
        """Where the formula is not trusted, its p is raised to a bound."""
        strengths = self.grouping.measure.tie_floor(scores)
        log_p, trusted = self.formula.tails(scorer, self.described(scorer.table, batch), strengths)
        if self.formula.has_last_word:
            return Tails(log_p, np.ones(len(log_p), bool))
        raised = np.minimum(log_p + np.log(policy.MARGINS.untrusted_factor), 0)
        return Tails(np.where(trusted, log_p, raised), trusted)

    def described(self, table: Table, batch: Batch) -> Pairs:
        x, y, _ = batch.expand()
        light = tiers(self.grouping.of(table, batch)[0]) <= Tier.LIGHT
        return Pairs(x, y, table.complete(x, y), light)

    def run_on(self, runner: Runner, task: Task, batch: Batch) -> Tails:
        if not len(batch):
            return Tails.blank(0)
        return Tails(**runner.reduce("computing", task, batch, self))
