"""Names for what an array holds, and a scale that suits any floats."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Integers = NDArray[np.signedinteger]
Flags = NDArray[np.bool_]


def near_one(values: Floats) -> Floats:
    """Each line times a power of two, which loses nothing, so that the powers of its largest value
    neither overflow nor vanish."""
    return np.ldexp(values, -np.frexp(np.abs(values).max(axis=-1, keepdims=True))[1])
