"""Finished work on disk, so that a run resumes where it stopped.

A run is a fixed sequence of stages, and each yields its scores in order. So one journal that only
grows holds everything, nulls included, and resuming is replaying it. The manual's page on file
formats gives the layout.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from gpudep.errors import InputError
from gpudep.output import replacing

FORMAT = 1

_HEADER = struct.Struct("<IIQQ")
"""A record's stage, its number of measures, its first pair and its number of pairs."""
_CHECKSUM = struct.Struct("<I")
_SYNC_SECONDS = 1.0
_MANIFEST, _JOURNAL, _LOCK = "checkpoint.json", "journal.bin", "lock"


class Checkpoint:
    def __init__(self, folder: Path, data: str, parameters: dict[str, Any]) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(folder / _LOCK, thread_local=False)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"checkpoint {str(folder)!r} is in use by another run") from None
        except OSError as error:
            raise InputError(f"cannot use checkpoint {str(folder)!r}: {error.strerror}") from None
        try:
            self._claim({"format": FORMAT, "data": data, "parameters": parameters})
            self._journal = open(folder / _JOURNAL, "a+b", buffering=0)  # noqa: SIM115
        except BaseException:
            self._lock.release()
            raise
        self._journal.seek(0)
        self._synced = time.monotonic()

    def _claim(self, manifest: dict[str, Any]) -> None:
        path, where = self._folder / _MANIFEST, f"checkpoint {str(self._folder)!r}"
        if not path.exists():
            if (self._folder / _JOURNAL).exists():
                raise InputError(f"{where} has lost its {_MANIFEST}; choose another folder")
            with replacing(path) as file:
                file.write(json.dumps(manifest, indent=1).encode())
            return
        try:
            stored = json.loads(path.read_bytes())
            version, data, parameters = stored["format"], stored["data"], dict(stored["parameters"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{where} has a damaged {_MANIFEST}; choose another folder") from None
        if version != FORMAT:
            raise InputError(f"{where} has format {version!r}, which needs a newer gpudep")
        for name, value in manifest["parameters"].items():
            if parameters.get(name) != value:
                raise InputError(
                    f"{where} was made with {name} = {parameters.get(name)!r}, not {value!r}; "
                    "repeat that run, or choose another folder"
                )
        if data != manifest["data"]:
            raise InputError(f"{where} was made from other data or pairs; choose another folder")

    def replay(self, stage: int, total: int) -> Iterator[np.ndarray]:
        """The stored scores of a stage. A torn record, and all after it, is dropped."""
        done = 0
        while done < total:
            began = self._journal.tell()
            scores = self._read(stage, done, total)
            if scores is None:
                self._journal.truncate(began)
                self._journal.seek(began)
                return
            done += scores.shape[1]
            yield scores

    def _read(self, stage: int, start: int, total: int) -> np.ndarray | None:
        header = self._journal.read(_HEADER.size)
        if len(header) < _HEADER.size:
            return None
        own_stage, measures, first, count = _HEADER.unpack(header)
        size = 8 * measures * count
        left = os.fstat(self._journal.fileno()).st_size - self._journal.tell()
        if (own_stage, first) != (stage, start) or first + count > total or size > left:
            return None
        body = self._journal.read(size)
        if self._journal.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(header + body)):
            return None
        return np.frombuffer(body, "<f8").reshape(measures, count)

    def save(self, stage: int, start: int, scores: np.ndarray) -> None:
        record = _HEADER.pack(stage, len(scores), start, scores.shape[1])
        record += scores.astype("<f8", copy=False).tobytes()
        unwritten = memoryview(record + _CHECKSUM.pack(zlib.crc32(record)))
        try:
            while unwritten:
                unwritten = unwritten[self._journal.write(unwritten) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._journal.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder)) from None

    def close(self) -> None:
        self._journal.close()
        self._lock.release()
