"""Scores as integers that sort as they do.

A *score bin* is a group of pairs and a score rounded down to 10 binary digits. Pairs that share a
null are counted by score bin, so memory follows neither pairs nor draws. Their p-value is that of
the rounded score, which can only be the larger.
"""

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.sift import BIN_BITS

FLOAT_BITS = 32

_SIGN = np.int32(-(2**31))


def score_bins(groups: Integers, strengths: Floats, bits: int = BIN_BITS) -> Integers:
    """Integers that sort by group, and then by the first so many bits of the strength."""
    raw = strengths.astype(np.float32).view(np.int32)
    # Flipping all bits of a negative float, and the sign of any other, makes them sort as unsigned.
    flips = (raw >> (FLOAT_BITS - 1)) | _SIGN
    ordered = (raw ^ flips).view(np.uint32)
    return groups << bits | ordered >> np.uint32(FLOAT_BITS - bits)


def groups_of(bins: Integers) -> Integers:
    return bins >> BIN_BITS


def least_strengths(bins: Integers) -> Floats:
    """The lower edge of each score bin."""
    ordered = (bins.astype(np.uint32) << np.uint32(FLOAT_BITS - BIN_BITS)).view(np.int32)
    flips = (~ordered >> (FLOAT_BITS - 1)) | _SIGN
    return (ordered ^ flips).view(np.float32).astype(np.float64)
