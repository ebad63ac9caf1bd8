"""Which GPUs there are, and what is missing where CUDA cannot be used."""

import functools
import re
from importlib import metadata
from importlib.util import find_spec
from typing import Any, NamedTuple

from gpudep.errors import install_hint

_OLDEST_ARCHITECTURES = {12: 70, 13: 75}
"""What each major version of NVRTC compiles for, of those with independent threads."""
_DRIVERS = {12: 525, 13: 580}
"""The oldest driver for each major version of CUDA."""


class Gpu(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    architecture: int
    processors: int
    shared_bytes: int
    """The most shared memory that a block can ask for."""


def _driver(function: str, *arguments: Any) -> Any:
    from cuda.bindings import driver

    status, *results = getattr(driver, function)(*arguments)
    if status != driver.CUresult.CUDA_SUCCESS:
        raise OSError(f"{function} gave {status.name}")
    return results[0] if len(results) == 1 else results


def cupy_version() -> str | None:
    return next((version for _, version in _cupy_packages()), None)


@functools.cache
def _cupy_packages() -> list[tuple[str, str]]:
    names = metadata.packages_distributions().get("cupy", []) if find_spec("cupy") else []
    return [(name, metadata.version(name)) for name in names]


@functools.cache
def driver_version() -> int:
    """As 12040 for CUDA 12.4, or 0 where there is no driver or no way to ask."""
    try:
        return int(_driver("cuDriverGetVersion"))
    except (ImportError, OSError, RuntimeError):
        return 0


def _start_fault() -> str | None:
    try:
        _driver("cuInit", 0)
    except OSError as error:
        return str(error)
    return None


def _cuda_of_cupy() -> int:
    built_for = re.search(r"cuda(\d\d)x", " ".join(name for name, _ in _cupy_packages()))
    return int(built_for[1]) if built_for else 12


def _oldest_architecture() -> int:
    return _OLDEST_ARCHITECTURES.get(_cuda_of_cupy(), 75)


def gpus() -> list[Gpu]:
    from cuda.bindings.driver import CUdevice_attribute

    if _start_fault():
        return []

    def describe(index: int) -> Gpu:
        device = _driver("cuDeviceGet", index)
        major, minor, processors, shared = (
            _driver(
                "cuDeviceGetAttribute",
                getattr(CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}"),
                device,
            )
            for name in (
                "COMPUTE_CAPABILITY_MAJOR",
                "COMPUTE_CAPABILITY_MINOR",
                "MULTIPROCESSOR_COUNT",
                "MAX_SHARED_MEMORY_PER_BLOCK_OPTIN",
            )
        )
        name = _driver("cuDeviceGetName", 128, device).partition(b"\0")[0].decode()
        return Gpu(index, name, 10 * major + minor, processors, shared)

    return [describe(index) for index in range(_driver("cuDeviceGetCount"))]


def usable_gpus() -> list[Gpu]:
    return [gpu for gpu in gpus() if gpu.architecture >= _oldest_architecture()]


def memory(index: int) -> tuple[int, int]:
    """Free and total bytes, or zeros where another process has the device to itself."""
    device = _driver("cuDeviceGet", index)
    try:
        _driver("cuCtxPushCurrent", _driver("cuDevicePrimaryCtxRetain", device))
    except OSError:
        return 0, 0
    try:
        return tuple(_driver("cuMemGetInfo"))
    finally:
        _driver("cuCtxPopCurrent")
        _driver("cuDevicePrimaryCtxRelease", device)


def fault() -> str | None:
    """What is missing and how to get it, or None where CUDA can be used."""
    extras = f"{install_hint('cuda12')}, or '.[cuda13]' with driver {_DRIVERS[13]} or newer"
    if find_spec("cupy") is None:
        return f"CuPy is not installed; {extras}"
    if find_spec("cuda") is None or find_spec("cuda.bindings") is None:
        return f"cuda-python is not installed; {extras}"
    if not (driver := driver_version()):
        return f"no NVIDIA driver was found; install driver {_DRIVERS[12]} or newer"
    if (major := _cuda_of_cupy()) > driver // 1000:
        return (
            f"the driver is for CUDA {driver // 1000} and CuPy for CUDA {major}; install driver "
            f"{_DRIVERS.get(major, 'of that version')} or newer, or the extra that fits the driver"
        )
    if reason := _start_fault():
        return f"the driver does not start ({reason}); check nvidia-smi and CUDA_VISIBLE_DEVICES"
    if not (found := gpus()):
        return "the driver sees no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES"
    if not usable_gpus():
        return (
            f"{found[0].name} has architecture sm_{found[0].architecture}, and gpudep needs "
            f"sm_{_oldest_architecture()} or newer; use backend 'cpu'"
        )
    return None
