"""Whether a screen could have found anything."""

from dataclasses import replace

import numpy as np

from gpudep.caller import option
from gpudep.data.columns import Column
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.options import Testing
from gpudep.inference.testing import judge_pairs

_MOST_ROWS = 24
"""With more, a perfect pair stands out among a billion."""
_NEEDING_FEWEST = "spearman", "kendall", "tau_kl", "pearson"
"""Only a line and its mirror image score as high as a line with these."""


def too_few_samples(table: Table, task: Task, testing: Testing, tested: int) -> str | None:
    """A caution, where even a perfect line would not be a discovery on its own."""
    n = int(np.sort(table.count)[-2:].min()) if tested else 0
    if not 0 < n <= _MOST_ROWS:
        return None

    line = Table("xy", [Column(np.arange(n))] * 2, n, with_values=True)
    alone = replace(testing, fdr=1, correction="none", null="pair", permutations=None, keep="all")
    with Runner(line, PairSet.within(2), task.measures, RunOptions(progress=False), {}) as runner:
        best = float(judge_pairs(runner, task, alone).verdicts.p.min())
    if best * (1 if testing.correction == "none" else tested) <= testing.fdr:
        return None

    remedies = [f"test fewer pairs with {option('targets')} or {option('min_nonzero')}"] * (
        tested > 1
    )
    if testing.test.name not in _NEEDING_FEWEST:
        remedies.append(f"try {option('test', 'spearman')}, which needs the fewest samples")
    return (
        f"with {n} samples even a perfect line has p = {best:.1g}, which cannot reach q <= "
        f"{testing.fdr:g} among {tested:,} pairs; {', or '.join(remedies) or 'more are needed'}"
    )
