"""The `numpy` backend, which runs the plain definitions and is the base of the others."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpudep.backends.matcher import Matcher
from gpudep.data.draws import permutation, rematched
from gpudep.data.fits import Fits
from gpudep.data.pairs import GIVEN, OBSERVED, Batch
from gpudep.data.table import Table
from gpudep.data.variables import Variables
from gpudep.measure import Measure
from gpudep.threads import Watch

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

Kernel = Callable[[Batch, int, int, Watch], np.ndarray]
"""From a batch, a seed's key, the fewest samples and a watch, a row of scores per measure."""
FirstPass = Callable[[Batch, Watch], np.ndarray]
"""From a batch, the places of the pairs that may reach a bar."""


class Backend:
    """The plain definitions. The other backends replace them with kernels."""

    name = "numpy"
    slowdown = 300.0
    """Time per pair against one core of `cpu`, to size the first batch."""
    device: "Device | None" = None

    def least_batch(self, seconds_per_pair: float) -> int:
        """The fewest pairs that keep it busy, of those that take one core so long."""
        return 1

    def kernel(self, measures: Sequence[Measure], variables: Variables) -> Kernel:
        return functools.partial(_by_definition, measures, variables)

    def adjusted_kernel(
        self, measures: Sequence[Measure], variables: Variables, fits: Fits
    ) -> Kernel:
        """For measures that fit a design."""
        module = measures[0].adjusted_module("cpu" if self._compiles(measures[0]) else "numpy")
        return module.Kernel(measures, variables, fits)

    def compact_kernel(self, measures: Sequence[Measure], fits: Fits) -> Kernel | None:
        """The same for the observed pairs of complete variables, which it never writes out."""
        if not self._compiles(measures[0]):
            return None
        return measures[0].adjusted_module("cpu_complete").Kernel(measures, fits)

    def _compiles(self, measure: Measure) -> bool:
        return self.name != "numpy" and measure.runs_on("cpu")

    def sparse_kernel(self, measures: Sequence[Measure], table: Table) -> Kernel | None:
        """A kernel that reads a sparse table as it is, where there is one and it is quicker."""
        return None

    def first_pass(
        self, measure: Measure, table: Table, eligible: np.ndarray, bar: float
    ) -> FirstPass | None:
        """A quick proof that most pairs of eligible variables are under this bar."""
        return None

    def matcher(self, measures: Sequence[Measure], rows: int) -> Matcher:
        """One whose matchings its kernels for these measures can read."""
        return Matcher()

    def capacity(self, table: Table, further_bytes: int = 0) -> int:
        """How many of the table's variables it can hold at once, with so much more for each."""
        return len(table)

    def dense_bytes(self, memory: int) -> int:
        """Of the job's memory, how much a sparse table may take when it is written out."""
        return memory // 4

    def lanes(self, threads: int) -> int:
        """How many batches are worth running at once."""
        return 1

    def close(self) -> None:
        """Give back what the job held."""


def _by_definition(
    measures: Sequence[Measure],
    variables: Variables,
    batch: Batch,
    key: int,
    least: int,
    watch: Watch,
) -> np.ndarray:
    out = np.full((len(measures), len(batch)), np.nan)
    for at, (i, j, draw) in enumerate(zip(*batch.expand(), strict=True)):
        if watch.stop[0]:
            break
        x, y = (variables.column(v, measures[0].rank_based) for v in (i, j))
        complete = ~(np.isnan(x) | np.isnan(y))
        x, y = x[complete], y[complete]
        if len(x) < least:
            continue
        if draw < OBSERVED:
            if measures[0].breaks_ties:
                x = y = np.arange(len(x), dtype=float)
            y = rematched(x, y, batch.matchings[draw - GIVEN, : len(x)].argsort())
        elif draw != OBSERVED:
            y = rematched(x, y, permutation(key, int(draw), len(x)))
        out[:, at] = measures[0].define(measures, x, y)
    return out
