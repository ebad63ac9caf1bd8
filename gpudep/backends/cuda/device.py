"""One GPU for the length of a job: its streams, its memory, and its copy of the variables."""

import functools
import itertools
import threading
import time
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import cupy
import numpy as np

from gpudep.backends.cuda.launch import Launcher
from gpudep.backends.cuda.probe import Gpu
from gpudep.backends.cuda.source import STATIC_SHARED, Variant
from gpudep.backends.sift import Arguments
from gpudep.caller import option
from gpudep.data.variables import Variables
from gpudep.errors import TooManyVariables

LANES = 2
"""Host threads for each device. Each has a stream, so one's copies overlap the other's kernel."""

_CHECKED_EVERY = 16
"""Of a kernel's launches, the first and then one in so many are compared with the CPU."""

_Result = TypeVar("_Result")
_FAILURES = (
    cupy.cuda.driver.CUDADriverError,
    cupy.cuda.runtime.CUDARuntimeError,
    cupy.cuda.compiler.CompileException,
)
_OUT_OF_MEMORY = 2
_BLOCK_THREADS = 128
_compiling = threading.Lock()


class Device:
    kernel_seconds = 0.0
    """For how long this process has had a launch running, by CUDA events."""
    _last_ended = 0.0

    def __init__(self, gpu: Gpu, memory: int | None = None) -> None:
        self.gpu = gpu
        self.most_shared = gpu.shared_bytes - STATIC_SHARED
        self.launch_limits: dict[Hashable, int] = {}
        """For each pass, the most pairs that are known to make a short launch."""
        self._launches: dict[Hashable, Iterator[int]] = {}
        self._streams = threading.local()
        self._lock = threading.RLock()
        self._resident: tuple[Variables, Arguments] | None = None
        self._kept: weakref.WeakKeyDictionary[object, Arguments] = weakref.WeakKeyDictionary()
        with self.current():
            self.release()
            free = cupy.cuda.runtime.memGetInfo()[0]
        usable = int(0.9 * min(free, memory or free))
        self.variable_bytes = usable // 2
        self.lane_bytes = usable // 2 // LANES

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make this device, and the calling thread's own stream on it, current."""
        try:
            with self._chosen():
                streams = self._streams
                if not hasattr(streams, "own"):
                    streams.own = cupy.cuda.Stream(non_blocking=True)
                with streams.own:
                    yield
        except _FAILURES as error:
            raise OSError(
                f"CUDA failed on {self.gpu.name}: {error}; run gpudep selftest, or use "
                f"{option('backend', 'cpu')}"
            ) from error

    @contextmanager
    def _chosen(self) -> Iterator[None]:
        """A thread begins on GPU 0, and going back to that starts it or fails where it is busy. So
        only a device that the thread has really used is made current again."""
        before = cupy.cuda.Device() if cupy.cuda.driver.ctxGetCurrent() else None
        cupy.cuda.Device(self.gpu.index).use()
        try:
            yield
        finally:
            if before is not None:
                before.use()

    def is_check_due(self, kind: Hashable) -> bool:
        """Counts a launch of this kind."""
        return next(self._launches.setdefault(kind, itertools.count())) % _CHECKED_EVERY == 0

    def mismatch(self, finding: str) -> str:
        return (
            f"on {self.gpu.name}, {finding}; use {option('backend', 'cpu')}, "
            "and please report this with the output of gpudep selftest"
        )

    def launcher(self, variant: Variant) -> Launcher:
        with _compiling:
            return _launcher(self.gpu.index, variant, self.most_shared)

    @contextmanager
    def timed(self, seconds: list[float]) -> Iterator[None]:
        """Wait for the block's launches, and append their time on the device."""
        began, ended = cupy.cuda.Event(), cupy.cuda.Event(block=True)
        began.record()
        yield
        ended.record()
        ended.synchronize()
        seconds.append(cupy.cuda.get_elapsed_time(began, ended) / 1000)
        # The launches of several streams overlap, and that time counts once.
        now = time.perf_counter()
        Device.kernel_seconds += min(seconds[-1], now - Device._last_ended)
        Device._last_ended = now

    def run(self, variant: Variant, threads: int, **arguments: object) -> None:
        """A kernel of so many independent threads. Its arrays may be on either side."""
        with self.current():
            placed, launch = self.upload(arguments), self.launcher(variant)
            with self.timed([]):
                launch(-(-threads // _BLOCK_THREADS), _BLOCK_THREADS, 0, **placed)

    def empty(self, shape: tuple[int, ...], dtype: type | np.dtype) -> cupy.ndarray:
        with self.current():
            return self.insisting(functools.partial(cupy.empty, shape, dtype))

    def upload(self, arguments: Arguments) -> Arguments:
        """The same arguments with their arrays on the device, where any stream may read them."""
        return self.insisting(functools.partial(self.copied, arguments))

    def copied(self, arguments: Arguments) -> Arguments:
        """One try at `upload`."""
        # `cupy.asarray` would go through pinned memory of up to twice the size, and keep that.
        copies, arrays = {}, {k: v for k, v in arguments.items() if isinstance(v, np.ndarray)}
        for name, array in arrays.items():
            copies[name] = cupy.empty(array.shape, array.dtype)
            copies[name].set(np.ascontiguousarray(array))
        cupy.cuda.get_current_stream().synchronize()
        return arguments | copies

    def download(self, array: cupy.ndarray) -> np.ndarray:
        with self.current():
            return array.get()

    def kept(self, owner: object, make: Callable[[], Arguments]) -> Arguments:
        """Arguments that are uploaded once, and stay for as long as their owner does."""
        with self._lock:
            if owner not in self._kept:
                self._kept[owner] = self.upload(make())
            return self._kept[owner]

    def variables(self, variables: Variables) -> Arguments:
        """The kernels' arguments for these variables. The last ones asked for stay uploaded."""
        with self._lock:
            if self._resident is None or self._resident[0] is not variables:
                self._resident = None
                arrays = vars(variables) | {"starts": variables.starts.view(np.uint32)}
                self._resident = variables, self.upload(arrays | {"rows": variables.rows})
            return self._resident[1]

    def attempt(self, action: Callable[[], _Result]) -> _Result | None:
        """Its result, or None where memory ran out."""
        try:
            return action()
        except cupy.cuda.memory.OutOfMemoryError:
            pass
        except (cupy.cuda.driver.CUDADriverError, cupy.cuda.runtime.CUDARuntimeError) as error:
            if error.status != _OUT_OF_MEMORY:
                raise
        self.release()
        return None

    def insisting(self, action: Callable[[], _Result]) -> _Result:
        """What cannot be made smaller gets two more tries, since other work may hold the memory."""
        for _ in range(3):
            if (result := self.attempt(action)) is not None:
                return result
        with self._lock:
            self._resident = None
        raise TooManyVariables(
            f"{self.gpu.name} has too little free memory for even one pair of this table; free "
            f"some, raise {option('memory')} if it is set, or use {option('backend', 'cpu')}"
        )

    def release(self) -> None:
        """Hand back the blocks that CuPy's pool keeps, which the driver counts as used."""
        cupy.get_default_memory_pool().free_all_blocks()

    def close(self) -> None:
        self._resident, self._streams = None, threading.local()
        self._kept.clear()
        with suppress(*_FAILURES), self._chosen():
            self.release()


@functools.cache
def _launcher(index: int, variant: Variant, most_shared: int) -> Launcher:
    return Launcher(variant, most_shared)
