"""Places for scores to go that need not hold them all in memory."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from gpudep.errors import InputError, size_text

_SPOOL_IN_MEMORY = 32 << 20


class Top:
    """The strongest records seen. Of equals, the one that came first wins."""

    def __init__(self, count: int, dtype: DTypeLike) -> None:
        self._count = count
        self._strengths, self._records = [np.empty(0)], [np.empty(0, dtype)]
        self._held = 0
        self._floor: float | None = None

    def contenders(self, strengths: np.ndarray) -> np.ndarray:
        """Which of these could still get in."""
        return np.flatnonzero(
            ~np.isnan(strengths) if self._floor is None else strengths > self._floor
        )

    def add(self, strengths: np.ndarray, records: np.ndarray) -> None:
        self._strengths.append(strengths)
        self._records.append(records)
        self._held += len(records)
        if self._held >= self._count + max(self._count // 2, 1024):
            self._trim()

    def _trim(self) -> None:
        strengths, records = np.concatenate(self._strengths), np.concatenate(self._records)
        if len(records) > self._count:
            self._floor = float(np.partition(strengths, -self._count)[-self._count])
            keep = strengths > self._floor
            keep[np.flatnonzero(strengths == self._floor)[: self._count - keep.sum()]] = True
            strengths, records = strengths[keep], records[keep]
        self._strengths, self._records, self._held = [strengths], [records], len(records)

    def strongest_first(self) -> np.ndarray:
        self._trim()
        return self._records[0][np.argsort(-self._strengths[0], kind="stable")]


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
                "checkpoint (--checkpoint) or TMPDIR, or test fewer pairs"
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

    def read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(start * self._dtype.itemsize)
        size = (min(stop, self._length) - start) * self._dtype.itemsize
        return np.frombuffer(self._file.read(size), self._dtype)

    def chunks(self, size: int) -> Iterator[tuple[int, np.ndarray]]:
        for start in range(0, self._length, size):
            yield start, self.read(start, start + size)

    def close(self) -> None:
        # After a failed write, closing fails too, and would hide where.
        with suppress(OSError):
            self._file.close()
