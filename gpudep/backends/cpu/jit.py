"""How kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, Protocol

import numba

from gpudep.notes import note_once

Function = Callable[..., object]


class Compiled(Protocol):
    py_func: Callable[..., Any]
    """The function as it was written, for Python to call."""

    def __call__(self, *arguments: object, **options: object) -> Any:
        """What it gives depends on the types that it is compiled for."""


_njit: Any = numba.njit

# Kernels work in memory that their callers own, so they need no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Function) -> Compiled:
    """A function that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Compiled:
    """A helper for inner loops."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Function, named_after: Function | None = None) -> Compiled:
    """A function that Python calls. It releases the GIL, and is cached on disk.

    A function that is made anew for each measure needs a name of its own, for its cached file.
    """
    if named_after is not None:
        function.__module__ = named_after.__module__
        function.__qualname__ = f"{named_after.__qualname__}_batch"
    compiled = _njit(**_OPTIONS)(function)
    try:
        from gpudep.backends.cpu.cache import attach

        attach(compiled, function, named_after or function)
    except RuntimeError:
        note_once("no folder for compiled kernels can be written; set NUMBA_CACHE_DIR to one")
    except (ImportError, AttributeError, TypeError):
        note_once(f"compiled kernels cannot be kept with numba {numba.__version__}")
    return compiled
