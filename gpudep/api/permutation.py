"""`permutation_test`."""

from dataclasses import dataclass, field

import numpy as np

from gpudep.data.columns import Data
from gpudep.data.draws import checked_seed, first_draws, permutation, seed_key
from gpudep.data.pairs import Batch
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.errors import InputError, suggesting, whole_number
from gpudep.limits import MAX_PERMUTATIONS, require_memory
from gpudep.measure import Measure
from gpudep.measures import as_measure
from gpudep.prepare.one_pair import one_pair, vector_pair
from gpudep.prepare.options import Design


@dataclass(frozen=True, eq=False)
class PermutationResult:
    statistic: float
    pvalue: float
    null_distribution: np.ndarray = field(repr=False)


@suggesting()
def permutation_test(
    x: Data,
    y: Data,
    measure: str | Measure = "tice",
    *,
    permutations: int = 9999,
    seed: int = 0,
    backend: str = "auto",
    strata: Data = None,
    covariates: Data = None,
    series: bool = False,
) -> PermutationResult:
    """Test one pair for independence, on the rows where both values are present.

    p = (1 + draws at least as large) / (1 + draws). A signed measure is tested on its absolute
    value. `strata`, `covariates` and `series` are as in `screen`, but hold values and not names.
    """
    measure, options = as_measure(measure), RunOptions.checked(backend=backend)
    permutations = whole_number("permutations", permutations, 1, MAX_PERMUTATIONS)
    require_memory("the null distribution", 17 * permutations, "lower permutations")
    task = Task((measure,), key=seed_key(checked_seed(seed)))
    first_draw = first_draws(np.zeros(1, int))
    designed = strata is not None or covariates is not None or series
    design = Design(strata=strata, covariates=covariates, series=series)
    if vectors := vector_pair(x, y, measure):
        if designed:
            raise InputError("strata, covariates and series need x and y of one column each")
        with_order, n = measure.of_vectors(*vectors), len(vectors[0])
        statistic = with_order(np.arange(n))
        orders = (permutation(task.key, int(first_draw[0]) + at, n) for at in range(permutations))
        null = np.fromiter(map(with_order, orders), float)
    else:
        job = one_pair(x, y, measure, design if designed else None)
        draws = Batch.of(*job.pairs.span(0, 1), np.array([permutations]), first_draw)
        with Runner(job.table, job.pairs, [measure], options, {}, permutations) as runner:
            statistic = runner.scores("scoring", task, job.pairs)[0, 0]
            null = runner.scores("permuting", task, draws, "draws")[0]
    reached = np.count_nonzero(measure.strength(null) >= measure.tie_floor(statistic))
    return PermutationResult(float(statistic), (1 + int(reached)) / (1 + permutations), null)
