"""The tables for spreading points onto a grid (Barnett, Magland and af Klinteberg 2019).

The region of kept frequencies is usually small, so windows are tried from the smallest up, each on
a grid about four times its extent, until the region avoids the border.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

WINDOWS = (7, 15, 47)
GRIDS = (32, 64, 256)
TAPS = 8
DEGREE = 11

SMALLEST_GRID_UP_TO = 500_000
"""With more samples, the outermost scores would spread past the edge of the smallest grid."""


class Tables(NamedTuple):
    taps: np.ndarray
    """A polynomial for each tap's weight, highest power first, in a point's offset in [-1, 1)."""
    unblur: np.ndarray
    """For each window and frequency, 1 over the kernel's transform."""
    twiddles: np.ndarray
    """cos and sin of 2 pi k / the largest grid."""


def _kernel(z: np.ndarray) -> np.ndarray:
    return np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - z * z, 0)) - 1))


@functools.cache
def tables() -> Tables:
    offsets = chebyshev.chebpts1(DEGREE + 1)
    distances = (offsets[:, None] + 1) / 2 + TAPS / 2 - 1 - np.arange(TAPS)
    taps = np.linalg.solve(np.vander(offsets), _kernel(distances / (TAPS / 2)))
    z, weights = legendre.leggauss(200)
    frequencies = np.arange(WINDOWS[-1] + 1)
    transforms = [
        np.cos(np.pi * TAPS / grid * np.outer(np.minimum(frequencies, window), z))
        @ (weights * _kernel(z) * TAPS / 2)
        for window, grid in zip(WINDOWS, GRIDS, strict=True)
    ]
    angles = 2 * np.pi * np.arange(GRIDS[-1] // 2) / GRIDS[-1]
    twiddles = np.stack([np.cos(angles), np.sin(angles)])
    return Tables(np.ascontiguousarray(taps), 1 / np.array(transforms), twiddles)
