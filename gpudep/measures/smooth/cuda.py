"""The host side of kernels/measures/smooth/smooth.cu and kernels/measures/smooth/waves.cu."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from gpudep.backends.cuda.base import Bound, CudaKernel, Layout, Trial
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables
from gpudep.measures.smooth import MOST_TERMS, SIZES, Smooth, SmoothGuard, mixture_tables
from gpudep.threads import Watch

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

WAVES = Variant("waves")
_HIGH, _WIDE, _THREADS = 8, 4, 128
_SQUARES_BYTES = _HIGH * _WIDE * 4 * (MOST_TERMS**2 + 4)
_FIRST_STRETCH, _SAFE_POINTS = 16, 1 << 16
"""Before a launch's time is known, a team takes so many pairs, or fewer with so many points."""


class _Duty(IntEnum):
    ALL_PAIRS = 0
    PAIRS_WITH_GAPS = 1
    BASES = 2


def mixture_arguments() -> Arguments:
    sizes, weights, (factors, addends) = mixture_tables()
    tables = {"weights": weights, "factors": factors, "addends": addends}
    return {name: table.astype(np.float32) for name, table in tables.items()} | {"sizes": sizes}


class InStretches(CudaKernel):
    """A team takes neighbouring pairs, and keeps their bases while they serve."""

    block_threads = 128

    def layout(self, device: "Device", variables: Variables) -> Layout:
        rounds = min(max(_SAFE_POINTS // self.rows, 1), _FIRST_STRETCH)
        return super().layout(device, variables)._replace(safe_rounds=rounds)


class OnBases(InStretches):
    """The tables of `Bases` in basis.cuh, after `near_floats` of the kernel's own."""

    near_floats: ClassVar[int]

    def tables(self) -> list[int]:
        levels, points = self.rank_size * (self.rows + 1), 8 * self.rows
        return [4 * self.near_floats, *[levels] * 3, points]

    def global_tables(self, variables: Variables) -> list[int]:
        return [8 * MOST_TERMS * self.rows, *[4 * MOST_TERMS * (self.rows + 1)] * 2]


class Kernel(OnBases):
    """Blocks of complete variables take the tiled product, where their bases fit."""

    file = "smooth"
    near_floats = 2 * MOST_TERMS**2 + len(SIZES) ** 2

    def __init__(
        self, measures: Sequence[Smooth], rows: int, variant: Variant | None = None
    ) -> None:
        super().__init__(measures, rows, variant)
        self._guarding = isinstance(measures[0], SmoothGuard)
        self.variant = self.variant._replace(form=str(int(self._guarding)))

    def trial(self, device: "Device") -> Trial:
        return super().trial(device)._replace(tiled_variables=5)

    def arguments(self, variables: Variables) -> Arguments:
        import cupy

        cells = MOST_TERMS * variables.order.size * self._tiled
        return mixture_arguments() | {
            "terms": self.measures[0].terms,
            "bases": self.device.insisting(lambda: cupy.empty(cells, np.float32)),
            "term_counts": np.zeros(len(variables), np.int32),
        }

    def bind(self, device: "Device", variables: Variables) -> Bound:
        complete = variables.count == self.rows
        fits = 4 * MOST_TERMS * variables.order.size < device.variable_bytes // 2
        fits &= device.most_shared >= _SQUARES_BYTES and not self._guarding
        self._tiled, self._has_missing = bool(fits and complete.sum() > 2), not complete.all()
        super().bind(device, variables)
        if self._tiled:
            self._duty, each = _Duty.BASES, np.arange(len(variables))
            self(Batch.of(each, each), 0, 0, Watch.new())
        self._duty = _Duty.ALL_PAIRS
        return self

    def launch(self, blocks: int, part: Batch, arguments: Arguments) -> None:
        if not (self._tiled and part.regular and self.rows >= arguments["least"]):
            super().launch(blocks, part, arguments | {"duty": self._duty})
            return
        first_y, stop_y = int(part.y.min()), int((part.y + np.diff(part.offsets)).max())
        tiles = -(-len(part.x) // _HIGH) * -(-(stop_y - first_y) // _WIDE)
        waves, known = (
            self.device.launcher(WAVES),
            arguments | {"first_y": first_y, "stop_y": stop_y},
        )
        waves(tiles, _THREADS, _SQUARES_BYTES, **{p.name: known[p.name] for p in waves.parameters})
        if self._has_missing:
            super().launch(blocks, part, arguments | {"duty": _Duty.PAIRS_WITH_GAPS})
