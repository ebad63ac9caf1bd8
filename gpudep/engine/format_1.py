"""Reads the journal of a checkpoint of format 1, which held every score. It is never written."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpudep.data.pairs import Work
from gpudep.engine.scorer import Task

_HEADER = struct.Struct("<IIQQ")
"""A record's stage, its number of measures, its first pair and its number of pairs."""
_CHECKSUM = struct.Struct("<I")


class Format1:
    def __init__(self, journal: Path) -> None:
        self._journal = journal

    def is_outdated(self, task: Task) -> bool:
        """Whether a measure has been corrected since such scores were stored."""
        return any(measure.revision > 1 for measure in task.measures)

    def scores(self, task: Task, work: Work) -> Iterator[np.ndarray]:
        """The stored scores of a stage, in order, up to the first torn record."""
        if self.is_outdated(task):
            return
        wanted, done, end = _stage_mark(task, work), 0, self._journal.stat().st_size
        with self._journal.open("rb") as file:
            while done < len(work) and len(header := file.read(_HEADER.size)) == _HEADER.size:
                stage, measures, first, count = _HEADER.unpack(header)
                if (size := 8 * measures * count) > end - file.tell():
                    return
                if (stage, first) != (wanted, done):
                    file.seek(size + _CHECKSUM.size, 1)
                    continue
                body = file.read(size)
                if file.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(header + body)):
                    return
                done += count
                yield np.frombuffer(body, "<f8").reshape(measures, count).copy()


def _stage_mark(task: Task, work: Work) -> int:
    head = np.concatenate(work.batch(0, min(len(work), 64)).expand()).astype("<i8")
    text = f"{[str(m) for m in task.measures]} {task.min_samples} {task.key} {len(work)}"
    return zlib.crc32(text.encode() + head.tobytes())
