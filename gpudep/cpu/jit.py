"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from gpudep.notes import note_once

_njit: Any = numba.njit

# Kernels work in memory that their callers own, so they need no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper for inner loops."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It releases the GIL, and is cached on disk."""
    compiled = _njit(**_OPTIONS)(function)
    try:
        compiled._cache = _PackageCache(function)
    except RuntimeError:
        note_once("no folder for compiled kernels can be written; set NUMBA_CACHE_DIR to one")
    return compiled


class _PackageCache(FunctionCache):
    """Numba watches only a kernel's own file, and would miss a change in its helpers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp = _sources_digest(Path(function.__code__.co_filename).parent)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        from gpudep.cpu.simd import LANES

        return (*super()._index_key(signature, codegen), self._stamp, LANES)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            note_once("compiling kernels for this CPU; they are kept for later runs")
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            note_once(f"compiled kernels could not be kept: {error.strerror}")


@functools.cache
def _sources_digest(folder: Path) -> str:
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
