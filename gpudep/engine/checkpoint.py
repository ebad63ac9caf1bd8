"""Finished work on disk, so that a run resumes where it stopped.

A run is a sequence of stages, and each yields the summaries of its tiles in order. One journal that
only grows holds them all, nulls included, and resuming is replaying it.
"""

import io
import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
from filelock import FileLock, Timeout

from gpudep.engine.early_marks import early_mark
from gpudep.engine.format_1 import Format1
from gpudep.engine.marks import MARK_BYTES, stage_mark
from gpudep.engine.reducers import Summary
from gpudep.errors import InputError
from gpudep.notes import note
from gpudep.output import replacing
from gpudep.text import Json

FORMAT = 2

_HEADER = struct.Struct(f"<{MARK_BYTES}sQQQ")
"""A record's stage, the start and stop of its work, and the bytes of its summary."""
_CHECKSUM = struct.Struct("<I")
_SYNC_SECONDS = 1.0
_MANIFEST, _JOURNAL, _OLD_JOURNAL, _LOCK = "checkpoint.json", "tiles.bin", "journal.bin", "lock"
_EARLIER = "earlier"
_DESIGN, _DESIGN_VERSION = "design", 1
"""The manifest's key for the method that allowed for a design. It is 0 without a design."""


class Checkpoint:
    def __init__(self, folder: Path, data: str, parameters: Json, designed: bool = False) -> None:
        """`data` is a digest, and `designed` says whether it includes a study's design."""
        self._folder = folder
        self._noted = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(folder / _LOCK, thread_local=False)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"checkpoint {str(folder)!r} is in use by another run") from None
        except OSError as error:
            raise InputError(f"cannot use checkpoint {str(folder)!r}: {error.strerror}") from None
        try:
            manifest = {"format": FORMAT, "data": data, "parameters": parameters}
            self._claim(manifest | {_DESIGN: _DESIGN_VERSION * designed})
            self._journal = open(folder / _JOURNAL, "a+b", buffering=0)  # noqa: SIM115
        except BaseException:
            self._lock.release()
            raise
        old = folder / _OLD_JOURNAL
        self.format_1 = Format1(old) if old.exists() else None
        self._records = self._index()
        marks = dict.fromkeys(mark for mark, _ in self._records)
        self._places = {mark: place for place, mark in enumerate(marks)}
        self._reached = -1
        self._synced = time.monotonic()

    def _claim(self, manifest: Json) -> None:
        path, where = self._folder / _MANIFEST, f"checkpoint {str(self._folder)!r}"
        if not path.exists():
            if any((self._folder / name).exists() for name in (_JOURNAL, _OLD_JOURNAL)):
                raise InputError(f"{where} has lost its {_MANIFEST}; choose another folder")
            self._write(manifest)
            return
        try:
            stored = json.loads(path.read_bytes())
            version, data, parameters = stored["format"], stored["data"], dict(stored["parameters"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{where} has a damaged {_MANIFEST}; choose another folder") from None
        if version not in (1, FORMAT):
            raise InputError(f"{where} has format {version!r}, which needs a newer gpudep")
        for name, value in manifest["parameters"].items():
            if parameters.get(name) != value:
                raise InputError(
                    f"{where} was made with {name} = {parameters.get(name)!r}, not {value!r}; "
                    "repeat that run, or choose another folder"
                )
        if manifest[_DESIGN] and _DESIGN not in stored and version == FORMAT:
            self._start_again(manifest)
        elif data != manifest["data"]:
            raise InputError(f"{where} was made from other data or pairs; choose another folder")

    def _start_again(self, manifest: Json) -> None:
        """Its digest is of values that were dealt out at random, so none of its work holds, and
        nothing shows whether its data were these. It is kept in a folder of its own."""
        earlier = self._folder / _EARLIER
        earlier.mkdir(exist_ok=True)
        with replacing(earlier / _MANIFEST) as file:
            file.write((self._folder / _MANIFEST).read_bytes())
        if (self._folder / _JOURNAL).exists():
            (self._folder / _JOURNAL).replace(earlier / _JOURNAL)
        self._write(manifest)
        note(
            f"checkpoint {str(self._folder)!r} is from a release whose allowance for a design was "
            f"wrong, so its work is done again; what it held is now in {str(earlier)!r}"
        )

    def _write(self, manifest: Json) -> None:
        with replacing(self._folder / _MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode())

    def stage(self, label: str, *parts: object) -> bytes:
        """The mark of the stage that has these parts. A note says if it replaces stored work."""
        mark = stage_mark(*parts)
        if mark not in self._places and self._places:
            early = early_mark(*parts)
            mark = early if early in self._places else mark

        if mark in self._places:
            self._reached = self._places[mark]
        elif self._reached < len(self._places) - 1:
            # The stored run went on from here, but with another stage than this one.
            self.note_rework(label)
        return mark

    def note_rework(self, label: str) -> None:
        if not self._noted:
            note(
                f"checkpoint {str(self._folder)!r} holds work that gpudep now does another way, or "
                f"that was for another top; from the stage {label!r} on, it is done again as needed"
            )
        self._noted = True

    def _index(self) -> dict[tuple[bytes, int], tuple[int, int, int]]:
        """For each stage and start: the stop, and where the summary lies and its size.

        A torn record, and all after it, is dropped.
        """
        records, whole, end = {}, 0, os.fstat(self._journal.fileno()).st_size
        self._journal.seek(0)
        while len(header := self._journal.read(_HEADER.size)) == _HEADER.size:
            stage, start, stop, size = _HEADER.unpack(header)
            if size > end - whole:
                break
            checksum = zlib.crc32(self._journal.read(size), zlib.crc32(header))
            if self._journal.read(_CHECKSUM.size) != _CHECKSUM.pack(checksum):
                break
            records[stage, start] = stop, whole + _HEADER.size, size
            whole = self._journal.tell()
        self._journal.truncate(whole)
        return records

    def replay(self, stage: bytes, start: int) -> Iterator[tuple[int, Summary]]:
        """The stored summaries of a stage from `start` on, each with where it stops."""
        while record := self._records.get((stage, start)):
            start, place, size = record
            self._journal.seek(place)
            with np.load(io.BytesIO(self._journal.read(size))) as stored:
                summary = dict(stored)
            yield start, summary

    def save(self, stage: bytes, start: int, stop: int, summary: Summary) -> None:
        body, arrays = io.BytesIO(), cast(Any, summary)
        np.savez(body, **arrays)
        record = _HEADER.pack(stage, start, stop, len(body.getbuffer())) + body.getvalue()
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
