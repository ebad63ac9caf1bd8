"""Runs the product's launches in the interpreter. The stand-in driver gives memory and streams."""

import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from devtools.warps import sass
from devtools.warps.tally import Tally, least_cycles

CYCLES_PER_SECOND = 2 * 2.5e9
"""Of the stand-in's two multiprocessors together."""


class Gpu:
    def __init__(self):
        self.tally, self.used = Tally(), set()
        self._lock, self._own = threading.Lock(), threading.local()

    def launch(self, kernel, *launch):
        with self._lock:
            self.used.add(kernel)
            cycles = max(least_cycles(kernel.pipes, self.tally.run(kernel, *launch)).values())
        self._own.seconds = self.clock() + cycles / CYCLES_PER_SECOND

    def clock(self):
        """The time that this thread's launches would have taken at best.

        The engine sizes batches and launches by the clock. The interpreter's own time would make
        them tiny, and different in every run.
        """
        self._own.seconds = getattr(self._own, "seconds", 0.0) + 1e-9
        return self._own.seconds


class _Function:
    """What the product uses of CuPy's RawKernel."""

    def __init__(self, gpu, kernel):
        self._gpu, self.kernel = gpu, SimpleNamespace(ptr=kernel)
        self.max_dynamic_shared_size_bytes = 48 * 1024 - kernel.static_shared

    def __call__(self, grid, block, arguments, *, shared_mem):
        if shared_mem > self.max_dynamic_shared_size_bytes:
            raise sass.KernelFault(f"nobody asked for {shared_mem} bytes of shared memory")
        values = [
            (a.data.ptr, a.data.mem.ptr, a.data.mem.size) if not isinstance(a, np.generic) else a
            for a in arguments
        ]
        self._gpu.launch(self.kernel.ptr, grid, block, values, shared_mem)


def _resident_blocks(kernel, threads, shared):
    return kernel.resident_warps(threads, shared) // (threads // 32)


@contextmanager
def interpreted():
    """Yields a `Gpu`. The stand-in driver must be in place."""
    import cupy

    from gpudep.backends.cuda import device

    gpu = Gpu()

    def module(*, code, options):
        compiled = sass.Module(code, options)
        return SimpleNamespace(
            get_function=lambda name: _Function(gpu, sass.Kernel(compiled, name))
        )

    class Event(cupy.cuda.Event):
        def record(self, stream=None):
            self.seconds = gpu.clock()

    replaced = [
        (cupy, "RawModule", module),
        (cupy.cuda, "Event", Event),
        (cupy.cuda, "get_elapsed_time", lambda a, b: 1000 * (b.seconds - a.seconds)),
        (cupy.cuda.driver, "occupancyMaxActiveBlocksPerMultiprocessor", _resident_blocks),
        (time, "perf_counter", gpu.clock),
    ]
    with ExitStack() as stack:
        for replacement in replaced:
            stack.enter_context(patch.object(*replacement))
        device._launcher.cache_clear()
        stack.callback(device._launcher.cache_clear)
        yield gpu
