"""The one way that kernels are launched.

CuPy checks nothing: an argument of the wrong type or layout silently gives wrong numbers, and a
grid of 0 launches a block.
"""

import numbers
from typing import Any

import cupy
import numpy as np

from gpudep.backends.cuda.source import OPTIONS, SHARED_WITHOUT_ASKING, Parameter, Variant


class Launcher:
    """A variant, compiled for the current device. CuPy keeps the binary on disk."""

    def __init__(self, variant: Variant, most_shared: int) -> None:
        self._name, self.parameters = variant.name, variant.parameters()
        self._device, self._most_shared = cupy.cuda.Device().id, most_shared
        module = cupy.RawModule(code=variant.text(), options=OPTIONS)
        self._function = module.get_function(variant.name)
        self._asked = False

    def __call__(self, blocks: int, threads: int, shared: int, **arguments: Any) -> None:
        if not (0 < blocks < 2**31 and 0 < threads <= 256 and threads % 32 == 0):
            raise ValueError(f"{self._name}: cannot launch {blocks} blocks of {threads} threads")
        if not 0 <= shared <= self._most_shared:
            raise ValueError(f"{self._name}: {shared} bytes of shared memory are too many")
        if wrong := arguments.keys() ^ {parameter.name for parameter in self.parameters}:
            raise TypeError(f"{self._name}: missing or unknown arguments {sorted(wrong)}")
        values = tuple(self._checked(p, arguments[p.name]) for p in self.parameters)
        self._ask_for(shared)
        self._function((blocks,), (threads,), values, shared_mem=shared)

    def resident_blocks(self, threads: int, shared: int) -> int:
        """How many blocks one multiprocessor holds at once."""
        self._ask_for(shared)
        ask = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
        return max(ask(self._function.kernel.ptr, threads, shared), 1)

    def _ask_for(self, shared: int) -> None:
        if shared > SHARED_WITHOUT_ASKING and not self._asked:
            self._function.max_dynamic_shared_size_bytes = self._most_shared
            self._asked = True

    def _checked(self, parameter: Parameter, value: Any) -> Any:
        where, dtype = f"{self._name}: {parameter.name}", parameter.dtype
        if parameter.is_array:
            if not isinstance(value, cupy.ndarray) or value.dtype != dtype:
                raise TypeError(f"{where} must be a device array of {dtype}")
            if not value.flags.c_contiguous or (value.size and value.device.id != self._device):
                raise TypeError(f"{where} must be C-contiguous and on device {self._device}")
            return value
        if not isinstance(value, numbers.Real if dtype.kind == "f" else numbers.Integral):
            raise TypeError(f"{where} must be a scalar that {dtype} holds, not {value!r}")
        if dtype.kind != "f" and not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:  # type: ignore[operator]
            raise TypeError(f"{where} must fit {dtype}, and is {value}")
        return dtype.type(value)
