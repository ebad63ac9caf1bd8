"""The scores that a screen's rows gain with `differs`, and with `details`."""

from collections.abc import Sequence

import numpy as np

from gpudep.arrays import Floats
from gpudep.data.pairs import Batch
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.options import Testing
from gpudep.measure import Measure
from gpudep.measures.correlation import Spearman
from gpudep.measures.maxcor import MaxCor, interval_ends
from gpudep.prepare.job import Job


def further_scores(
    runner: Runner | None, job: Job, testing: Testing, pairs: Batch
) -> dict[str, Floats]:
    """The columns by their names. Without a runner there must be no pairs."""
    columns = {}
    if job.groups is not None and not job.groups.apart:
        for measure in dict.fromkeys([testing.rank, Spearman()]):
            for group, label in enumerate(job.groups.labels):
                own = pairs if runner is None else _in_group(runner, pairs, group)
                columns[f"{measure.name}[{label}]"] = _scores(runner, [measure], own)[0]

    strengths = [measure for measure in (testing.rank, testing.test) if isinstance(measure, MaxCor)]
    if testing.details and strengths:
        columns["maxcor_low"], columns["maxcor_high"] = _scores(
            runner, interval_ends(strengths[0]), pairs
        )
    return columns


def strongest_in_groups(runner: Runner, measure: Measure, pairs: Batch, least: float) -> Floats:
    """Each pair's highest strength in any of the compared groups, if a `least` needs it."""
    assert runner.table.blocks is not None
    groups = range(runner.table.blocks.groups if least > -np.inf else 0)
    strengths = [
        measure.strength(_scores(runner, [measure], _in_group(runner, pairs, at))[0])
        for at in groups
    ]
    return np.fmax.reduce([np.full(len(pairs), -np.inf), *strengths])


def _in_group(runner: Runner, pairs: Batch, group: int) -> Batch:
    assert runner.table.blocks is not None
    first = len(runner.table) // (runner.table.blocks.groups + 1) * (group + 1)
    return Batch.of(pairs.x + first, pairs.y + first)


def _scores(runner: Runner | None, measures: Sequence[Measure], pairs: Batch) -> Floats:
    if runner is None:
        return np.zeros((len(measures), 0))
    return runner.scores("describing", Task(tuple(measures)), pairs)
