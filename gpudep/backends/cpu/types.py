"""The types that numba kernels have beside Python's. They only annotate."""

from typing import Any, Protocol, SupportsIndex

import numpy as np

Whole = int | np.integer
"""Kernels widen their integers with `np.int64`."""


class Pointer(Protocol):
    """The start of contiguous numbers. It has no length, and no index is checked."""

    def __getitem__(self, at: SupportsIndex, /) -> Any: ...

    def __setitem__(self, at: SupportsIndex, value: float, /) -> None: ...


class Vector(Protocol):
    """Numbers that one instruction works on together. `simd` has their operations."""
