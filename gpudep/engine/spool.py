"""Rows that wait to be sorted, on disk once they are many."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from gpudep.caller import option
from gpudep.errors import InputError, size_text

_SPOOL_IN_MEMORY = 32 << 20


class Spool:
    """An array that only grows. Once large it moves to a nameless file, which no kill leaves."""

    def __init__(self, dtype: DTypeLike, folder: Path | None, expected: int = 0) -> None:
        self._dtype = np.dtype(dtype)
        self._folder = folder
        needed = expected * self._dtype.itemsize
        if needed > _SPOOL_IN_MEMORY and needed > (free := shutil.disk_usage(self._where).free):
            raise InputError(
                f"{expected:,} pairs need {size_text(needed)} of scratch space and "
                f"{self._where!r} has {size_text(free)}; give a folder on a larger disk as "
                f"{option('checkpoint')} or TMPDIR, or test fewer pairs"
            )
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY, dir=self._where)  # noqa: SIM115
        self._length = 0

    @property
    def _where(self) -> str:
        return str(self._folder or tempfile.gettempdir())

    def __len__(self) -> int:
        return self._length

    def append(self, values: np.ndarray) -> None:
        try:
            self._file.seek(self._length * self._dtype.itemsize)
            self._file.write(np.ascontiguousarray(values, self._dtype).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._where) from None
        self._length += len(values)

    def array(self) -> np.ndarray:
        """All of it, mapped from the file where it is large."""
        if self._length * self._dtype.itemsize > _SPOOL_IN_MEMORY:
            return np.memmap(self._file, self._dtype, "r", shape=self._length)
        self._file.seek(0)
        return np.frombuffer(self._file.read(), self._dtype)

    def close(self) -> None:
        # After a failed write, closing fails too, and would hide where.
        with suppress(OSError):
            self._file.close()
