"""The versions and the hardware, for `gpudep info` and for reports."""

import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from gpudep._version import __version__
from gpudep.backends.cpu.backend import cpu_fault
from gpudep.backends.cuda import probe
from gpudep.engine.options import available_cores
from gpudep.errors import size_text
from gpudep.limits import free_memory
from gpudep.text import counted


def describe() -> dict[str, str]:
    libraries = ("numpy", "numba", "pandas", "pyarrow")
    return {
        "gpudep": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "libraries": ", ".join(f"{name} {_version(name)}" for name in libraries),
        "processor": f"{_processor()}, {counted(available_cores(), 'core')}",
        "memory": f"{size_text(free_memory())} free",
        "numpy": "available",
        "cpu": _cpu_backend(),
        **_cuda_backend(),
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "missing"


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def _cpu_backend() -> str:
    if fault := cpu_fault():
        return f"not available: {fault}"
    from gpudep.backends.cpu.simd import LANES, TARGET

    return f"available, compiled for {TARGET} with {LANES} lanes"


def _cuda_backend() -> dict[str, str]:
    fault = probe.fault()
    lines = {
        "cuda": f"not available: {fault}" if fault else f"available, CuPy {probe.cupy_version()}"
    }
    if driver := probe.driver_version():
        lines["driver"] = f"for CUDA {driver // 1000}.{driver % 1000 // 10}"
        for gpu in probe.gpus():
            free, total = probe.memory(gpu.index)
            lines[f"gpu {gpu.index}"] = (
                f"{gpu.name}, sm_{gpu.architecture}, {gpu.processors} multiprocessors, "
                f"{size_text(free)} free of {size_text(total)}"
            )
    return lines
