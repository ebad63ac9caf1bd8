"""Which pairs are *candidates*: those whose rough p is at or under a *cut-off*.

The others keep their rough p and can never be discoveries, so a mistake here costs only power.
"""

from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Flags, Floats, Integers
from gpudep.backends.sift import Arguments
from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.corrections import adjust
from gpudep.inference.draws import lower_bound
from gpudep.inference.options import Testing
from gpudep.inference.plain_nulls import PLAIN_LEVELS, PlainNulls
from gpudep.inference.rough import Rough
from gpudep.inference.score_bins import groups_of
from gpudep.inference.search import find, search
from gpudep.inference.sharing import Grouping, Tier, tiers

_MOST_EXACT_LEVELS = 2000
_P_STEP = 0.005
"""With more levels, a rough p is rounded up to a power of 1 + this, so that counts stay small."""


def cut_off_for(threshold: float) -> float:
    """The highest rough p at which a pair's own p might still meet the threshold."""
    effort = policy.EFFORT
    return min(effort.slack * threshold, effort.shallow_slack * threshold + effort.shallow_margin)


def least_own_p(rough_p: Floats) -> Floats:
    """The inverse of `cut_off_for`."""
    effort = policy.EFFORT
    shallow = (rough_p - effort.shallow_margin) / effort.shallow_slack
    return np.maximum(rough_p / effort.slack, shallow)


class CutOffs:
    """Sorts score bins into candidates, and levels of rough p for the rest."""

    identity = Identity("cut-offs", 1, ("grouping", "shared", "edges", "edge_levels"))

    def __init__(
        self, grouping: Grouping, rough: Rough, plain: PlainNulls, cut_off: float, shared: Integers
    ) -> None:
        """`shared` lists the groups whose candidates are decided on the group's null."""
        self.grouping = grouping
        self.shared = shared

        drawn_p, drawn_edges, drawn_levels = _drawn_edges(rough, cut_off)
        above = np.count_nonzero(cut_off <= PLAIN_LEVELS[1:]) if len(plain.groups) else 0
        self.p = np.append(drawn_p, PLAIN_LEVELS[:above])
        self.drawn_levels = len(drawn_p)
        """The first so many of `p` come from shuffles, and the others from a formula."""

        plain_levels = np.tile(len(drawn_p) + np.arange(above), len(plain.groups))
        levels = np.append(drawn_levels, plain_levels)
        edges, firsts = np.unique(np.append(drawn_edges, plain.edges[:, :above]), return_index=True)
        # A last edge above every score bin stands for the candidates.
        self.edges = np.append(edges, np.iinfo(np.int64).max)
        self.edge_levels = np.append(levels[firsts], self.candidate)

    @property
    def candidate(self) -> int:
        """The level of a candidate."""
        return len(self.p)

    def levels(self, bins: Integers) -> Integers:
        """Each score bin's place in `p`, or `candidate`."""
        at = search(self.edges, bins)
        at[groups_of(self.edges[at] ^ bins) != 0] = -1
        return self.edge_levels[at]

    def on_device(self, table: Table) -> Arguments:
        """What kernels/backends/sift.cu needs to do as `levels` does."""
        own: Arguments = {"edges": self.edges, "levels": self.edge_levels.astype(np.int32)}
        return own | {"stop_edge": len(self.edges)} | self.grouping.on_device(table)

    def is_shared(self, bins: Integers) -> Flags:
        return find(self.shared, groups_of(bins)) >= 0


def _drawn_edges(rough: Rough, cut_off: float) -> tuple[Floats, Integers, Integers]:
    """The different p above the cut-off, the last bin of each in each group, and which p it has."""
    hits, drawn = rough.look_up(rough.bins)
    above = lower_bound(hits, drawn) > cut_off
    bins = rough.bins[above]
    p = ((1 + hits) / (1 + drawn))[above]
    if len(np.unique(p)) > _MOST_EXACT_LEVELS:
        p = (1 + _P_STEP) ** np.ceil(np.log(p) / np.log1p(_P_STEP))

    p, level = np.unique(p, return_inverse=True)
    last = (np.diff(level, append=-1) != 0) | (np.diff(groups_of(bins), append=-1) != 0)
    return p, bins[last], level[last]


@dataclass(frozen=True)
class Pilot:
    """A few random pairs, which show about where the correction's threshold will fall."""

    bins: Integers
    pairs_each: float | None
    """How many pairs each stands for. None where there are none."""
    threshold: float
    """The highest that is plausible."""
    shared: Integers
    """The groups whose null may decide their candidates."""


def run_pilot(
    runner: Runner,
    task: Task,
    grouping: Grouping,
    nulls: tuple[Rough, PlainNulls],
    sample: Batch,
    testing: Testing,
) -> Pilot:
    effort = policy.EFFORT
    rough, plain = nulls
    wanted = np.clip(len(runner.pairs) // effort.pairs_per_pilot_pair, *effort.pilot_pairs)
    sample = sample.pick(np.arange(min(len(sample), wanted)))
    scores = runner.scores("sampling", task, sample)[0]
    bins = grouping.bins(runner.table, sample, scores)[scores == scores]
    pairs_each = len(runner.pairs) / len(sample) if len(sample) else None

    hits, drawn = rough.look_up(bins)
    least_p = lower_bound(hits, drawn)
    sure_p = (1 + hits) / (1 + drawn)
    computed, below, above = plain.p_range(bins)
    least_p[computed] = below
    sure_p[computed] = above

    # A null that is shared among heavy ties is never split, so plain draws must reach far enough.
    found = adjust(sure_p, testing.correction) <= testing.fdr
    many = found.sum() * (pairs_each or 0) >= effort.many_discoveries
    by_rate = testing.correction not in ("holm", "bonferroni")
    shallow = many and by_rate and sure_p[found].max() >= effort.shallow_threshold
    last_tier = Tier.FILLED if shallow else Tier.LIGHT

    shared = rough.groups[tiers(rough.groups) <= last_tier]
    return Pilot(bins, pairs_each, _highest_threshold(least_p, testing), shared)


def _highest_threshold(least_p: Floats, testing: Testing) -> float:
    if testing.correction == "none":
        return testing.fdr

    sigmas = policy.EFFORT.pilot_sigmas
    possible = (adjust(least_p, testing.correction) <= testing.fdr).sum()
    # Poisson's upper limit, which for none is about as many as the sigmas.
    most_discoveries = possible + sigmas * np.sqrt(possible) + sigmas
    share = most_discoveries / max(len(least_p), 1)
    return testing.fdr * (
        policy.EFFORT.storey_gain * share if testing.correction == "storey" else share
    )
