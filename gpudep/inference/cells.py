"""Counts of scores, in place of the scores themselves.

A *cell* is a group and a score rounded down to 13 binary digits. Observed pairs are counted by
cell, and so are the draws at least as large, so memory follows neither pairs nor draws. The p-value
is the exact permutation p-value of the rounded score.
"""

import numpy as np

SCORE_BITS = 22
"""Sign, exponent and 13 digits of a float32."""

_SIGN = np.int32(-(2**31))
_MERGED_AT_ONCE = 1 << 21
_RELATIVE_TIE, _ABSOLUTE_TIE = 4e-6, 1e-12


def tie_floor(strengths: np.ndarray) -> np.ndarray:
    """The least that a draw must reach to count: equal scores can differ by rounding."""
    return strengths - (_RELATIVE_TIE * np.abs(strengths) + _ABSOLUTE_TIE)


def cell_keys(groups: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Integers that sort by group, then by strength."""
    bits = strengths.astype(np.float32).view(np.int32)
    ordered = (bits ^ ((bits >> 31) | _SIGN)).view(np.uint32)
    return groups << SCORE_BITS | ordered >> np.uint32(32 - SCORE_BITS)


def least_strength(keys: np.ndarray) -> float:
    """A bound below every strength that has one of these keys, whatever its group."""
    if not len(keys):
        return np.inf
    ordered = (keys.astype(np.uint32) << np.uint32(32 - SCORE_BITS)).min().view(np.int32)
    return float(np.nextafter((ordered ^ ((~ordered >> 31) | _SIGN)).view(np.float32), -np.inf))


class Tally:
    """How often each key has been seen."""

    def __init__(self) -> None:
        self._keys = self._counts = np.zeros(0, np.int64)
        self._waiting: list[np.ndarray] = []
        self._unmerged = 0

    def add(self, keys: np.ndarray) -> None:
        self._waiting.append(keys)
        self._unmerged += len(keys)
        if self._unmerged > max(len(self._keys), _MERGED_AT_ONCE):
            self.totals()

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys in ascending order, and their counts."""
        if self._waiting:
            keys, counts = np.unique(np.concatenate(self._waiting), return_counts=True)
            keys, counts = np.append(self._keys, keys), np.append(self._counts, counts)
            order = np.argsort(keys, kind="stable")  # It merges runs that are already sorted.
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            self._keys, self._counts = keys[order[firsts]], np.add.reduceat(counts[order], firsts)
            self._waiting, self._unmerged = [], 0
        return self._keys, self._counts
