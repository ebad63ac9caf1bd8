"""The marks that the first checkpoints of format 2 gave their stages. They are only read.

They were digests of class names and of all attributes in order, with floats cut to 32 bits. The
table below holds those names and orders, for the stages whose method has not changed since.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpudep.engine.marks import MARK_BYTES
from gpudep.measure import Measure

_STRONGEST = "measure top threshold keeps_many"

_AS_WRITTEN = {
    ("task", 1): ("Task", "measures min_samples key"),
    ("batch", 1): ("Batch", "x y draw offsets tags regular matchings bar"),
    ("pairs", 1): ("PairSet", "whole"),
    ("tiles", 1): ("Tiles", "whole ends offsets"),
    ("draws", 1): ("Draws", "sources nulls begin offsets"),
    ("sources", 1): ("Sources", "x y offsets first_draw"),
    ("everything", 1): ("Everything", ""),
    ("strongest", 1): ("Strongest", _STRONGEST),
    ("rough null", 1): ("_Tally", "groups measure"),
    ("grouping", 1): ("Grouping", "measure pooled kinds shareable"),
    ("cut-offs", 1): ("Sieve", "grouping shared p edges edge_levels"),
    ("counting", 1): ("Census", "cut_offs listing"),
    ("hits", 1): ("Hits", "edges measure scaled"),
    ("enumeration", 1): ("Enumeration", "nulls strengths most effort"),
    ("splitting", 1): ("Splitting", "sources nulls strengths size reach effort fewest_items"),
    ("ranking of listed", 1): ("_OfListed", f"{_STRONGEST} pairs scores effort"),
    ("ranking of all", 1): ("_OfAll", f"{_STRONGEST} verdicts most_q weakest effort"),
    ("verdicts", 1): ("Verdicts", "cut_offs bins own_pairs p q"),
}


class _Newer(Exception):
    """The stage has a part that those checkpoints did not know."""


def early_mark(*parts: object) -> bytes | None:
    digest = hashlib.sha256()
    try:
        for piece in _pieces(parts):
            digest.update(piece)
    except _Newer:
        return None
    return digest.digest()[:MARK_BYTES]


def _pieces(part: Any) -> Iterator[bytes]:
    if isinstance(part, float) or getattr(part, "dtype", None) == np.float64:
        yield np.asarray(part).astype("<f4").tobytes()
    elif isinstance(part, np.ndarray):
        yield part.tobytes()
    elif isinstance(part, Measure):
        yield f"{part} {part.revision}".encode()
    elif isinstance(part, tuple | list):
        for member in part:
            yield from _pieces(member)
    elif hasattr(part, "identity"):
        if part.identity[:2] not in _AS_WRITTEN:
            raise _Newer
        name, attributes = _AS_WRITTEN[part.identity[:2]]
        yield name.encode()
        yield from _pieces([getattr(part, own) for own in attributes.split()])
    else:
        yield str(part).encode()
    yield b";"
