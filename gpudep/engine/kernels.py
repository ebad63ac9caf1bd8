"""A table's kernels on one backend, and how many variables each may hold."""

import threading
from collections.abc import Sequence

import numpy as np

from gpudep.backends.definition import Backend, FirstPass, Kernel
from gpudep.data.pairs import OBSERVED, Batch
from gpudep.data.table import Table
from gpudep.data.variables import Variables
from gpudep.engine.passes import shared_passes
from gpudep.measure import Measure
from gpudep.measures.adjusted import bytes_per_value


class Kernels:
    """Each is made when it is first wanted. Safe to call from several threads."""

    def __init__(self, table: Table, backend: Backend, memory: int, lanes: int) -> None:
        self.table = table
        self.backend = backend
        self._memory = memory
        self.lane_bytes = memory // (4 * lanes)
        self.capacity = backend.capacity(table)
        is_large = len(table) * table.variable_bytes > backend.dense_bytes(memory)
        if table.resident is None and is_large:
            self.capacity = min(self.capacity, self.lane_bytes // table.variable_bytes)
        self._whole = table.resident
        self._kernels: dict[tuple[Measure, ...], Kernel | None] = {}
        self._block_kernels: dict[tuple[Measure, ...], Kernel] = {}
        self._first_passes: dict[tuple[Measure, float], FirstPass | None] = {}
        self._lock = threading.Lock()

    def whole(self, measures: tuple[Measure, ...], batch: Batch) -> Kernel | None:
        """None where the batch must be cut into tiles. A compact kernel takes no shuffles."""
        if self._is_compact(measures) and batch.draw[0] != OBSERVED:
            return None
        return self._kernel(measures)

    def tiled(self, measures: Sequence[Measure]) -> bool:
        """Whether their variables must be loaded a tile at a time."""
        return any(
            self.capacity_for(own) < len(self.table) and self._kernel(own) is None
            for own, _ in shared_passes(measures)
        )

    def capacity_for(self, measures: Sequence[Measure]) -> int:
        """How many variables a kernel may hold. An adjusted one holds their bases too."""
        if not self._is_adjusted(measures):
            return self.capacity
        of_basis = self.table.rows * bytes_per_value(measures)
        capacity = min(self.capacity, self.backend.capacity(self.table, of_basis))
        each = self.table.variable_bytes + of_basis
        if len(self.table) * each <= 2 * self.backend.dense_bytes(self._memory):
            return capacity
        return min(capacity, 2 * self.lane_bytes // each)

    def new(
        self, measures: Sequence[Measure], variables: Variables, indices: np.ndarray | None
    ) -> Kernel:
        """Of the variables at these indices, or of all."""
        fits = self.table.fits
        if fits is None or not measures[0].fits_design:
            return self.backend.kernel(measures, variables)
        own = fits if indices is None else fits.subset(indices)
        return self.backend.adjusted_kernel(measures, variables, own)

    def of_blocks(self, measures: tuple[Measure, ...]) -> Kernel:
        blocks = self.table.blocks
        assert blocks is not None
        if measures not in self._block_kernels:
            make = measures[0].adjusted_module("numpy").Kernel
            self._block_kernels[measures] = make(measures, self.table, blocks.fits, blocks.groups)
        return self._block_kernels[measures]

    def first_pass(self, measure: Measure, eligible: np.ndarray, bar: float) -> FirstPass | None:
        with self._lock:
            if (measure, bar) not in self._first_passes:
                made = self.backend.first_pass(measure, self.table, eligible, bar)
                self._first_passes[measure, bar] = made
            return self._first_passes[measure, bar]

    def shrink(self, failed: int) -> None:
        """After memory ran out with this capacity."""
        with self._lock:
            self.capacity = min(self.capacity, failed // 2)
            self._kernels.clear()

    def close(self) -> None:
        self._kernels = {}
        self._block_kernels = {}
        self._first_passes = {}

    def _kernel(self, measures: tuple[Measure, ...]) -> Kernel | None:
        """The kernel over the whole table, or None where that does not fit."""
        if measures[0].in_blocks:
            return self.of_blocks(measures)
        with self._lock:
            if measures not in self._kernels:
                kernel = None
                if not self._is_adjusted(measures):
                    kernel = self.backend.sparse_kernel(measures, self.table)
                elif self._is_compact(measures):
                    assert self.table.fits is not None
                    kernel = self.backend.compact_kernel(measures, self.table.fits)
                if kernel is None and self.capacity_for(measures) >= len(self.table):
                    if self._whole is None:
                        self._whole = self.table.take(np.arange(len(self.table)))
                    kernel = self.new(measures, self._whole, None)
                self._kernels[measures] = kernel
            return self._kernels.get(measures)

    def _is_adjusted(self, measures: Sequence[Measure]) -> bool:
        return self.table.fits is not None and measures[0].fits_design

    def _is_compact(self, measures: Sequence[Measure]) -> bool:
        """Whether the adjusted bases of a sparse table are about as small as the table itself."""
        table, sparse, fits = self.table, self.table.sparse, self.table.fits
        if sparse is None or fits is None or table.has_missing or not measures[0].fits_design:
            return False
        return fits.is_compact and 2 * len(sparse.others) < table.rows * len(table)
