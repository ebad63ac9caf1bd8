"""Counts of scores, in place of the scores themselves.

A *cell* is a group and a score rounded down to 13 binary digits. Observed pairs are counted by
cell, and so are the draws at least as large, so memory follows neither pairs nor draws. The p-value
is the exact permutation p-value of the rounded score.
"""

import numpy as np

SCORE_BITS = 22
"""Sign, exponent and 13 digits of a float32."""

_RELATIVE_TIE, _ABSOLUTE_TIE = 4e-6, 1e-12


def tie_floor(strengths: np.ndarray) -> np.ndarray:
    """The least that a draw must reach to count: equal scores can differ by rounding."""
    return strengths - (_RELATIVE_TIE * np.abs(strengths) + _ABSOLUTE_TIE)


def cell_keys(groups: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Integers that sort by group, then by strength."""
    bits = strengths.astype(np.float32).view(np.int32)
    ordered = (bits ^ ((bits >> 31) | np.int32(-(2**31)))).view(np.uint32)
    return groups << SCORE_BITS | ordered >> np.uint32(32 - SCORE_BITS)


class Tally:
    """How often each key has been seen."""

    def __init__(self) -> None:
        self._keys, self._counts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        self._unmerged = 0

    def add(self, keys: np.ndarray) -> np.ndarray:
        """Count these keys, and return the distinct ones."""
        distinct, counts = np.unique(keys, return_counts=True)
        self._keys.append(distinct)
        self._counts.append(counts)
        self._unmerged += len(distinct)
        if self._unmerged > max(len(self._keys[0]), 1 << 19):
            self.totals()
        return distinct

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys in ascending order, and their counts."""
        keys, counts = np.concatenate(self._keys), np.concatenate(self._counts)
        order = np.argsort(keys, kind="stable")  # It merges runs that are already sorted.
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._keys, self._counts = [keys[firsts]], [np.add.reduceat(counts[order], firsts)]
        self._unmerged = 0
        return self._keys[0], self._counts[0]
