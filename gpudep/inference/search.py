"""Binary searches of many keys, several times as quick as NumPy's."""

import numpy as np

from gpudep.backends.cpu.portable import portable

_FEWEST_KEYS = 1 << 15
"""Fewer are not worth a kernel."""
_TOGETHER = 32
"""Each step of a search waits for the one before, so this many searches take turns."""


def search(ascending: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each key, how many of `ascending` are below it."""
    if len(keys) < _FEWEST_KEYS or not len(ascending):
        return np.searchsorted(ascending, keys)
    places, ascending = np.zeros(len(keys), np.int64), np.ascontiguousarray(ascending, np.int64)
    _search(ascending, np.ascontiguousarray(keys), places)
    return places


def find(ascending: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The place of each key, or -1."""
    places = search(ascending, keys)
    return np.where(np.append(ascending, -1)[places] == keys, places, -1)


@portable
def _search(ascending: np.ndarray, keys: np.ndarray, places: np.ndarray) -> None:
    for first in range(0, len(keys), _TOGETHER):
        own = range(np.uint64(first), np.uint64(min(first + _TOGETHER, len(keys))))
        size = len(ascending)
        while size:
            half = max(size >> 1, 1)
            for at in own:
                places[at] += half * (ascending[np.uint64(places[at] + half - 1)] < keys[at])
            size -= half
