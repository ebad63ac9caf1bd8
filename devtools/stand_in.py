"""Builds the emulator, and puts it in the place of the CUDA driver for this process.

`python -m devtools.stand_in ARGUMENTS` runs the command line on it.
"""

import ctypes
import hashlib
import subprocess
from pathlib import Path

from filelock import FileLock

from gpudep.backends.cuda.source import Variant

SOURCES = Path(__file__).parent / "emulator"
BUILD = Path(__file__).parents[1] / "build" / "emulator"
FLAGS = ["-std=c++17", "-fPIC", "-ffp-contract=off", "-fno-strict-aliasing", "-U_FORTIFY_SOURCE"]
# Loops must stay loops, since calls of memset would not be watched. Undefined behaviour traps.
WATCHED = [
    *("-O1", "-fvisibility=hidden", "-fno-tree-loop-distribute-patterns"),
    "-fsanitize=thread,alignment,signed-integer-overflow,integer-divide-by-zero,shift-exponent",
    *("-fsanitize-undefined-trap-on-error", "--param=tsan-instrument-func-entry-exit=0"),
]
DEFAULTS = {
    "devices": 1,
    "architecture": 89,
    "driver": 12090,
    "memory": 256 << 20,
    "most_shared": 101_376,
    "start_status": 0,
    "busy_device": -1,
    "processors": 2,
    "breaks_at": 0,
    "downloaded": 0,
    "largest_pinned": 0,
}

FIND_KERNEL = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)


class Settings(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_long) for name in DEFAULTS),
        ("launches", ctypes.c_long * 4),
        ("find_kernel", FIND_KERNEL),
        ("failure", ctypes.c_char_p),
    ]


def _built(name, text, steps):
    """The library for this text, made by the commands of `steps(path)` unless it exists."""
    harness = b"".join(path.read_bytes() for path in sorted(SOURCES.iterdir()))
    digest = hashlib.sha256(harness + f"{text}{FLAGS}{WATCHED}".encode()).hexdigest()[:16]
    path = BUILD / f"{name}-{digest}.so"
    BUILD.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            draft = path.with_suffix(".draft")
            for step in steps(draft):
                subprocess.run(["g++", *FLAGS, *map(str, step)], input=text.encode(), check=True)
            draft.rename(path)
    return path


def _driver_steps(path):
    return [["-O2", "-shared", "-Wl,-soname,libcuda.so.1", *SOURCES.glob("*.cpp"), "-o", path]]


def _kernel_steps(path):
    # Linking is a step of its own, so that the sanitizer's real library stays out.
    return [
        [*WATCHED, "-I", SOURCES, "-x", "c++", "-c", "-", "-o", path.with_suffix(".o")],
        ["-shared", path.with_suffix(".o"), "-o", path],
    ]


@FIND_KERNEL
def _find_kernel(name):
    variant = Variant(*name.decode().split("_"))
    text = f'#include "device.h"\n{variant.text()}\nEXPORT_KERNEL\n'
    library = ctypes.CDLL(_built(variant.name, text, _kernel_steps))
    return ctypes.cast(library.emulated, ctypes.c_void_p).value


def real_gpu_present():
    try:
        return ctypes.CDLL("libcuda.so.1").cuInit(0) == 0
    except OSError:
        return False


class StandIn:
    """Make one before CuPy is imported."""

    def __init__(self):
        self._library = ctypes.CDLL(_built("libcuda", "", _driver_steps), ctypes.RTLD_GLOBAL)
        self.settings = Settings.in_dll(self._library, "stand_in")
        self.settings.find_kernel = _find_kernel
        self.reset()
        # CuPy takes the runtime's functions from this table when it is imported.
        from cuda.bindings import cyruntime

        replace = ctypes.pythonapi.PyCapsule_SetPointer
        replace.argtypes = [ctypes.py_object, ctypes.c_void_p]
        for name, capsule in cyruntime.__pyx_capi__.items():
            if function := getattr(self._library, f"runtime_{name}", None):
                replace(capsule, ctypes.cast(function, ctypes.c_void_p))

    def reset(self):
        for name, value in DEFAULTS.items():
            setattr(self.settings, name, value)
        self.settings.launches[:] = [0] * 4
        self._library.cuCtxSetCurrent(ctypes.c_long(0))
        self.order(0)

    def order(self, order):
        """0 runs threads ascending, 1 descending, and any other in a seeded shuffle."""
        self._library.stand_in_order(order)


if __name__ == "__main__":
    from gpudep.cli import main

    if not real_gpu_present():
        StandIn()
    main()
