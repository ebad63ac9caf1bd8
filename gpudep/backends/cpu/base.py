"""What the CPU kernels of all measures have in common."""

import threading
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from gpudep.backends.cpu.jit import Compiled
from gpudep.backends.cpu.sample import Call, Ranked, Segments, ranked_arrays, sample_buffers
from gpudep.data.pairs import Batch
from gpudep.data.sparse import SparseVariables
from gpudep.threads import Watch

_CACHE_LINE = 64
_ALIGNED_UP_TO = 4 << 20
"""Copying a larger array would touch pages that most runs never need."""


class CpuKernel:
    """Scores batches of one block of variables. Any number of threads may call it at once."""

    reusable: ClassVar[bool] = True
    """Whether it can be made `alone`."""

    def __init__(self, measures: Sequence[Any], variables: Any, alone: bool = False) -> None:
        """`alone` is for one pair whose values change between calls."""
        self.alone = alone
        self.measures = measures
        self.variables = variables
        self._local = threading.local()
        self.tables = self.shared()

    def compiled(self) -> Compiled:
        """A kernel of a `Call`, what `shared` gives, and what `scratch` gives."""
        raise NotImplementedError

    def shared(self) -> Any:
        """What every thread reads: parameters, tables and per-variable work."""
        return ()

    def scratch(self) -> object:
        """New working memory for one thread."""
        return ()

    def ranked(self) -> Ranked | SparseVariables:
        return ranked_arrays(self.variables)

    def buffers(self) -> tuple[np.ndarray, ...]:
        return sample_buffers(self.variables)

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        """A row of scores for each measure, NaN below `least` samples."""
        call, scratch = self.prepare(batch, key, least, watch)
        self.compiled()(call, self.tables, scratch)
        return call.out

    def prepare(self, batch: Batch, key: int, least: int, watch: Watch) -> tuple[Call, object]:
        """A call, and this thread's scratch memory."""
        if not hasattr(self._local, "memory"):
            self._local.memory = aligned((self.buffers(), self.scratch()))
        buffers, scratch = self._local.memory
        out = np.full((len(self.measures), len(batch)), np.nan)
        segments = Segments(batch.x, batch.y, batch.draw, batch.offsets, batch.matchings)
        signed_key = key - (key >> 63 << 64)
        return Call(self.ranked(), segments, signed_key, least, watch, buffers, out), scratch


def aligned(memory: Any) -> Any:
    """The same arrays, starting on cache lines. A vector that straddles two costs twice."""
    if isinstance(memory, tuple):
        return getattr(type(memory), "_make", tuple)(map(aligned, memory))
    if memory.nbytes > _ALIGNED_UP_TO:
        return memory
    room = np.zeros(memory.nbytes + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    moved = room[start : start + memory.nbytes].view(memory.dtype).reshape(memory.shape)
    moved[...] = memory
    return moved
