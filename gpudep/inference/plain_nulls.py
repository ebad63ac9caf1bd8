"""The textbook's null of each group, which picks the candidates of a test that has a formula."""

from dataclasses import dataclass

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.engine.reducers import Summary
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference.score_bins import groups_of, score_bins
from gpudep.inference.tails.analytic import Computing

HISTOGRAM_BARS = 20
_STEP, _STEPS = 1.5, 32
_BAR_EDGES = np.arange(HISTOGRAM_BARS, 0, -1) / HISTOGRAM_BARS
PLAIN_LEVELS = np.append(_BAR_EDGES[:-1], _BAR_EDGES[-1] / _STEP ** np.arange(_STEPS))
"""The edges of the histogram of p, and then steps down to 1e-7, below any cut-off."""

_PROBES = 4
"""So many members of a group show whether its formula is trusted."""
_PROBED_P = 0.01
"""At about this p, the textbook must still pick the right candidates."""
_LONG = 2000
"""With so many rows, only rare values spoil the textbook's p, and they make it too small."""


class _Probing(Computing):
    """The same for a modest score, which says nothing of the pair but much of its variables."""

    identity = Identity("probing tails", 1, ("formula", "grouping"))

    def summarise(self, scorer: Scorer, task: Task, batch: Batch) -> Summary:
        pairs = self.described(scorer.table, batch)
        scores = self.formula.plain_strengths(scorer.table, pairs, np.array([_PROBED_P]))
        return self.formula.tails(scorer, pairs, scores[:, 0])._asdict()


@dataclass(frozen=True)
class PlainNulls:
    """The textbook's null of each group whose formula is trusted. It stands in for a rough null."""

    groups: np.ndarray
    edges: np.ndarray
    """A line for each group, of the score bins at which p falls to each of `PLAIN_LEVELS[1:]`."""

    @classmethod
    def none(cls) -> "PlainNulls":
        return cls(np.zeros(0, np.int64), np.zeros((0, len(PLAIN_LEVELS) - 1), np.int64))

    def p_range(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which score bins are in these groups, and the levels below and above the p of those."""
        known = np.isin(groups_of(bins), self.groups)
        line = np.searchsorted(self.groups, groups_of(bins[known]))
        # A score bin begins with its group, so all the lines together ascend.
        level = np.searchsorted(self.edges.ravel(), bins[known]) - line * self.edges.shape[1]
        return known, np.append(PLAIN_LEVELS, 0)[level + 1], PLAIN_LEVELS[level]


def plain_nulls(runner: Runner, task: Task, computing: Computing, sample: Batch) -> PlainNulls:
    """For the groups that a sample of testable pairs meets."""
    table, grouping = runner.table, computing.grouping
    member_of = grouping.of(table, sample)[0]
    alike = np.flatnonzero(grouping.are_alike(table, member_of))
    sample, member_of = sample.pick(alike), member_of[alike]
    order = np.argsort(member_of, kind="stable")
    groups, firsts, group = np.unique(member_of[order], return_index=True, return_inverse=True)

    probed = np.flatnonzero(np.arange(len(order)) - firsts[group] < _PROBES)
    probing = _Probing(computing.formula, grouping)
    doubted = ~probing.run_on(runner, task, sample.pick(order[probed])).trusted
    trusted = np.bincount(group[probed], doubted, len(groups)) == 0
    computed = trusted | computing.formula.has_last_word
    if not computed.any():
        return PlainNulls.none()

    members = sample.pick(order[firsts[computed]])
    pairs = computing.described(table, members)
    strengths = computing.formula.plain_strengths(table, pairs, PLAIN_LEVELS[1:])
    scales = np.reshape(grouping.of(table, members)[1], (-1, 1))
    edges = score_bins(groups[computed, None], strengths * scales)

    # Where the textbook's p may be far too large, no further edge lies beyond the histogram's last.
    last = edges[:, HISTOGRAM_BARS - 2, None]
    cautious = ~trusted[computed] & (pairs.n < _LONG)
    return PlainNulls(groups[computed], np.where(cautious[:, None], edges.clip(None, last), edges))
