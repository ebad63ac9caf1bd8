"""The marks by which a checkpoint knows its stages."""

import hashlib
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpudep.measure import Measure

MARK_BYTES = 16


def stage_mark(*parts: object) -> bytes:
    """A digest of values, and of objects that declare an `Identity`."""
    digest = hashlib.sha256()
    for piece in _pieces(parts):
        # With its length before it, no piece can pass for the end of another.
        digest.update(struct.pack("<Q", len(piece)))
        digest.update(piece)
    return digest.digest()[:MARK_BYTES]


def _pieces(part: Any) -> Iterator[bytes]:
    if isinstance(part, np.ndarray):
        widest = "<f8" if part.dtype.kind == "f" else "<i8"
        yield part.astype(widest).tobytes()
    elif isinstance(part, Measure):
        yield f"{part} {part.revision}".encode()
    elif isinstance(part, tuple | list):
        yield b"%d parts" % len(part)
        for member in part:
            yield from _pieces(member)
    elif isinstance(part, float):
        yield struct.pack("<d", part)
    elif part is None or isinstance(part, str | int | np.integer | np.bool_):
        yield str(part).encode()
    else:
        kind, version, attributes = part.identity
        yield f"{kind} {version}".encode()
        yield from _pieces([getattr(part, name) for name in attributes])
