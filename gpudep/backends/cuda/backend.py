"""The `cuda` backend, and the check that comes before a kernel's first use."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from gpudep.backends.cpu.backend import CpuBackend
from gpudep.backends.cuda.base import Bound, Trial
from gpudep.backends.cuda.checked import Checked, difference
from gpudep.backends.cuda.device import LANES, Device
from gpudep.backends.cuda.matcher import MOST_ROWS as MOST_MATCHED_ROWS
from gpudep.backends.cuda.matcher import DeviceMatcher
from gpudep.backends.cuda.probe import Gpu
from gpudep.backends.cuda.sifting import Sifter
from gpudep.backends.definition import Backend, Kernel
from gpudep.backends.matcher import Matcher
from gpudep.data.converting import as_columns
from gpudep.data.demo import awkward_table
from gpudep.data.fits import Fits
from gpudep.data.pairs import OBSERVED, Batch, PairSet
from gpudep.data.table import Table
from gpudep.data.variables import Variables, rank
from gpudep.limits import free_memory
from gpudep.measure import Measure
from gpudep.threads import Watch

_FEWEST_CHECKED = 45
"""More rows than a warp has threads, so that every loop goes round twice."""
_CHECKED_SECONDS = 0.05
LEAST_SECONDS = 0.1
"""A shorter batch would spend much of its time in the host, and cut many tiles."""
_SHARE_OF_HOST = 8
"""Of its free memory, one part in so many may hold a sparse table written out."""

verified: set[Hashable] = set()


class CudaBackend(Backend):
    name = "cuda"
    device: Device

    def __init__(self, gpu: Gpu, memory: int | None, threads: int = 1) -> None:
        """`memory` is the user's limit, and `threads` may prepare what the device needs."""
        self.device = Device(gpu, memory)
        self._memory, self._threads = memory, threads
        self._sifter = Sifter(self.device)
        self._matcher = DeviceMatcher(self.device)
        # One multiprocessor is taken to be as fast as a core, until it has been measured.
        self.slowdown = 1 / gpu.processors

    def least_batch(self, seconds_per_pair: float) -> int:
        return self.device.gpu.processors * max(int(LEAST_SECONDS / seconds_per_pair), 16)

    def kernel(self, measures: Sequence[Measure], variables: Variables) -> Kernel:
        on_cpu = functools.partial(CpuBackend().kernel, measures, variables)
        if not measures[0].runs_on("cuda"):
            return on_cpu()
        kernel = measures[0].module("cuda").Kernel(measures, variables.rows)
        return self._checked(kernel.bind(self.device, variables), measures, on_cpu)

    def adjusted_kernel(
        self, measures: Sequence[Measure], variables: Variables, fits: Fits
    ) -> Kernel:
        on_cpu = functools.partial(CpuBackend().adjusted_kernel, measures, variables, fits)
        if not measures[0].runs_on("cuda"):
            return on_cpu()
        kernel = measures[0].adjusted_module("cuda").Kernel(measures, fits, self._threads)
        return self._checked(kernel.bind(self.device, variables), measures, on_cpu)

    def compact_kernel(self, measures: Sequence[Measure], fits: Fits) -> Kernel | None:
        if not measures[0].runs_on("cuda"):
            return None
        kernel = measures[0].adjusted_module("cuda").Kernel(measures, fits, self._threads)
        if kernel.listed_bytes() > self.device.variable_bytes:
            return None
        on_cpu = functools.partial(
            measures[0].adjusted_module("cpu_complete").Kernel, measures, fits
        )
        return self._checked(kernel.bind_lists(self.device), measures, on_cpu)

    def _checked(
        self, bound: Bound, measures: Sequence[Measure], on_cpu: Callable[[], Kernel]
    ) -> Kernel:
        return Checked(bound, measures[0], on_cpu, self.device, self._sifter)

    def matcher(self, measures: Sequence[Measure], rows: int) -> Matcher:
        on_device = rows <= MOST_MATCHED_ROWS and all(own.runs_on("cuda") for own in measures)
        return self._matcher if on_device else Matcher()

    def capacity(self, table: Table, further_bytes: int = 0) -> int:
        # A kernel may keep as much again for each variable, and each lane may hold its own tile.
        fitting = self.device.variable_bytes // (2 * table.variable_bytes + further_bytes)
        return len(table) if fitting >= len(table) else max(fitting // LANES, 2)

    def dense_bytes(self, memory: int) -> int:
        """A table that is whole is uploaded once and sifted, so it may take what the card can hold,
        unless the user has set a limit."""
        usual = super().dense_bytes(memory)
        if self._memory is not None:
            return usual
        return max(min(self.device.variable_bytes, free_memory() // _SHARE_OF_HOST), usual)

    def lanes(self, threads: int) -> int:
        return LANES

    def close(self) -> None:
        self._sifter.close()
        self.device.close()

    def verify(self, measures: Sequence[Measure], rows: int, longest: int | None = None) -> None:
        """Compare with the CPU, on a few awkward columns as long as the job's own.

        Where those would take long, or exceed `longest`, shorter ones run the same variant.
        """
        kind, size = measures[0].module("cuda").Kernel, max(rows, _FEWEST_CHECKED)
        wanted = kind(measures, size)
        subject = self.device.gpu, wanted.paths(self.device), tuple(measures)
        if subject in verified:
            return
        size = min(size, longest or size)
        while measures[0].seconds_per_pair(size) > _CHECKED_SECONDS and size > 2 * _FEWEST_CHECKED:
            size //= 2
        ranks = np.int16 if wanted.variant.rank == "short" else np.int32
        for small, batch in _trials(size, wanted.trial(self.device)):
            kernel = kind(measures, size, wanted.variant)
            kernel.on_trial, kernel.split_on_trial = True, len(wanted.stages()) > 1
            as_given = dataclasses.replace(
                small, order=small.order.astype(ranks), position=small.position.astype(ranks)
            )
            found, expected = (
                bound(batch, 2**63 + 5, 8, Watch.new())
                for bound in (
                    kernel.bind(self.device, as_given),
                    CpuBackend().kernel(measures, small),
                )
            )
            if finding := difference(measures[0], found, expected):
                raise RuntimeError(self.device.mismatch(finding))
        if longest is None:
            verified.add(subject)


def _trials(rows: int, trial: Trial) -> Iterator[tuple[Variables, Batch]]:
    table, width = awkward_table(rows), trial.tiled_variables

    def variables(columns: np.ndarray) -> Variables:
        return rank(list(as_columns(columns).usable.values()), rows, True)

    x, y, draw = np.array([[0, 0, 1], [1, 2, 3], [OBSERVED, OBSERVED, 2**40]])
    lengths = np.array([1, 2, max(trial.pairs - 3, 1)])
    yield variables(table), Batch.of(x, y, lengths, draw)
    for kept in (3, 4) if width else ():
        wide = [np.roll(table[:, at % kept], at // kept) for at in range(width)]
        pairs = PairSet.within(width)
        yield variables(np.column_stack(wide)), pairs.batch(0, len(pairs))
