"""What the CPU kernels of all measures have in common."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudep.cpu.sample import ranked_arrays, sample_buffers
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables

_CACHE_LINE = 64
_ALIGNED_UP_TO = 4 << 20
"""Copying a larger array would touch pages that most runs never need."""


class CpuKernel:
    """Scores batches of one block of variables. Any number of threads may call it at once."""

    def __init__(self, measures: Sequence[Any], variables: Variables) -> None:
        self.measures = measures
        self.variables = variables
        self._local = threading.local()
        self._shared = self.shared()

    def compiled(self) -> Any:
        """A kernel of (ranked, batch, key, least, stop, buffers, shared, scratch, out)."""
        raise NotImplementedError

    def shared(self) -> Any:
        """What every thread reads: parameters, tables and per-variable work."""
        return ()

    def scratch(self) -> Any:
        """New working memory for one thread."""
        return ()

    def __call__(self, batch: Batch, key: int, least: int, stop: np.ndarray) -> np.ndarray:
        """A row of scores for each measure, NaN below `least` samples. Quits once `stop` is set."""
        if not hasattr(self._local, "memory"):
            self._local.memory = _aligned((sample_buffers(self.variables), self.scratch()))
        buffers, scratch = self._local.memory
        out = np.full((len(self.measures), len(batch)), np.nan)
        signed_key = key - (key >> 63 << 64)
        ranked = ranked_arrays(self.variables)
        self.compiled()(
            ranked, batch.arrays, signed_key, least, stop, buffers, self._shared, scratch, out
        )
        return out


def _aligned(memory: Any) -> Any:
    """The same arrays, starting on cache lines. A vector that straddles two costs twice."""
    if isinstance(memory, tuple):
        return tuple(map(_aligned, memory))
    if memory.nbytes > _ALIGNED_UP_TO:
        return memory
    room = np.zeros(memory.nbytes + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    moved = room[start : start + memory.nbytes].view(memory.dtype).reshape(memory.shape)
    moved[...] = memory
    return moved
