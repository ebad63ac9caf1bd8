"""The `cpu` backend."""

import functools
from collections.abc import Sequence

import numpy as np

from gpudep.backends.definition import Backend, FirstPass, Kernel
from gpudep.data.table import Table
from gpudep.data.variables import Variables
from gpudep.measure import Measure


class CpuBackend(Backend):
    name = "cpu"
    slowdown = 1.0

    def kernel(self, measures: Sequence[Measure], variables: Variables) -> Kernel:
        if not measures[0].runs_on("cpu"):
            return super().kernel(measures, variables)
        return measures[0].module("cpu").Kernel(measures, variables)

    def sparse_kernel(self, measures: Sequence[Measure], table: Table) -> Kernel | None:
        if table.has_missing or not measures[0].runs_on("cpu"):
            return None
        sparse = table.mostly_one_value if measures[0].likes_few_levels else table.sparse
        if sparse is None or not measures[0].suits_sparse(sparse):
            return None
        return measures[0].module("cpu").SparseKernel(measures, sparse)

    def first_pass(
        self, measure: Measure, table: Table, eligible: np.ndarray, bar: float
    ) -> FirstPass | None:
        module = measure.module("first_pass")
        if table.resident is None or not module.FEWEST_ROWS <= table.rows <= module.MOST_ROWS:
            return None
        return module.FirstPass(table.resident, eligible, bar)

    def lanes(self, threads: int) -> int:
        return threads


@functools.cache
def cpu_fault() -> str | None:
    """Why the compiled kernels cannot load, if they cannot."""
    try:
        import gpudep.backends.cpu.simd  # noqa: F401
    except (ImportError, OSError) as error:
        return f"numba cannot be loaded ({error})"
    return None
