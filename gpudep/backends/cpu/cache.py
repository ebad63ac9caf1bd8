"""Compiled kernels on disk. Only this module uses numba's private classes.

Numba's own cache watches only a kernel's file, and would miss a change in its helpers. It also
numbers its files through an index, so two first runs at once can store one kernel under another's
number. Here a file is named by a digest of all that it depends on, and appears whole or not at all.
"""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numba
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.core.typing import Signature

from gpudep._version import __version__
from gpudep.backends.cpu.sparing import before_compiling
from gpudep.notes import note_once
from gpudep.output import replacing

_ONE_FAMILY = "smooth", "maxcor", "adjusted"
_CHANGED = (AttributeError, TypeError)
"""What a numba with other private classes would raise."""


def attach(
    compiled: Dispatcher, function: Callable[..., object], home: Callable[..., object]
) -> None:
    """The kernel is compiled again when a source beside `home` changes."""
    compiled._cache = _Cache(function, Path(home.__code__.co_filename).parent)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., object], folder: Path) -> None:
        super().__init__(function)
        self._kernel = f"{function.__module__}.{function.__qualname__}"
        self._sources = _sources_digest(folder)

    def _path(self, signature: Signature, codegen: Codegen) -> Path:
        from gpudep.backends.cpu.simd import LANES

        variant = repr((signature, codegen.magic_tuple(), LANES)).encode()
        name = f"{self._kernel}-{self._sources}-{hashlib.sha256(variant).hexdigest()[:20]}.kernel"
        return Path(self._cache_path) / name

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        # Whatever keeps a file from loading, compiling again mends it.
        with suppress(Exception):
            context.refresh()
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return self._impl.rebuild(context, pickle.loads(stored[32:]))
        before_compiling()
        note_once("compiling kernels for this CPU; they are kept for later runs")
        return None

    def save_overload(self, signature: Signature, compiled: CompileResult) -> None:
        try:
            if not self._impl.check_cachable(compiled):
                return
            path, stored = (
                self._path(signature, compiled.library.codegen),
                dumps(self._impl.reduce(compiled)),
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(hashlib.sha256(stored).digest() + stored)
            for older in path.parent.glob(f"{self._kernel}-*.kernel"):
                if self._sources not in older.name:
                    older.unlink(missing_ok=True)
        except OSError as error:
            note_once(f"compiled kernels could not be kept: {error.strerror}")
        except _CHANGED:
            note_once(f"compiled kernels cannot be kept with numba {numba.__version__}")


@functools.cache
def _sources_digest(folder: Path) -> str:
    # These measures use each other's helpers.
    related = [folder.with_name(name) for name in _ONE_FAMILY if folder.name in _ONE_FAMILY]
    folders = {folder, Path(__file__).parent, *related}
    sources = sorted(path for own in folders for path in own.glob("*.py"))
    versions = f"{__version__} {numba.__version__} {sys.version_info[:2]}".encode()
    return hashlib.sha256(versions + b"".join(path.read_bytes() for path in sources)).hexdigest()[
        :16
    ]
