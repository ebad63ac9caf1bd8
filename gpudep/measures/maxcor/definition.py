"""The maximal correlation, written plainly. A basis has a line of unit length for each term."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from gpudep.measure import Measure
from gpudep.measures.maxcor import (
    CLEAR_SIGNAL,
    HIGHEST_SQUARE,
    PENALTY,
    RANK_LIKE_TERMS,
    SHARPNESS,
    MaxCor,
    MaxCorInterval,
    reflections,
)
from gpudep.measures.smooth import block_sizes
from gpudep.measures.smooth.definition import basis

_OTHER_PENALTIES = PENALTY / 2, PENALTY * 2
"""The choice of the block is in doubt too, so the interval covers those that these would choose."""
_Z = float(ndtri(0.975))


class Block(NamedTuple):
    a: int
    b: int
    square: float
    """Of its top canonical correlation."""
    is_spearman: bool

    def strength(self, square: float, terms: float, freedom: int) -> float:
        """A square of this block's, less what so many terms would explain by chance."""
        r = math.sqrt(max(1 - (1 - square) * freedom / max(freedom - terms, 1), 0))
        return 2 * math.sin(math.pi * r / 6) if self.is_spearman else r

    def estimate(self, freedom: int) -> float:
        first = math.exp(-freedom * self.square / CLEAR_SIGNAL)
        return self.strength(self.square, self.a + self.b - 2 + first, freedom)

    def merit(self, freedom: int, penalty: float) -> float:
        deviance = -freedom * math.log1p(-min(self.square, HIGHEST_SQUARE))
        return deviance - penalty * (self.a + self.b)


def score(measures: Sequence[MaxCor], x: np.ndarray, y: np.ndarray) -> list[float]:
    n, bases = len(x), []
    for values in (x, y):
        terms = basis(values, measures[0].terms) / math.sqrt(n)
        w = reflections()[len(terms), : len(terms)]
        # With more terms than the root of the rows, noise alone could come near 1.
        bases.append((terms - np.outer(w, w @ terms))[: math.isqrt(n - 1)])
    u, v = bases
    return of_bases(measures, u, v, (block_sizes(len(u)), block_sizes(len(v))), n - 1)


def of_bases(
    measures: Sequence[Measure],
    u: np.ndarray,
    v: np.ndarray,
    sizes: tuple[Sequence[int], ...],
    freedom: int,
) -> list[float]:
    """The strength, or the parts of `MaxCorInterval`."""
    if not (len(u) and len(v)):
        return [0.0] * len(measures)
    products = u @ v.T
    rank_like = min(products.shape) >= RANK_LIKE_TERMS
    blocks = [
        Block(a, b, _top_square(products[:a, :b]), rank_like and a == b == 1)
        for a in sizes[0]
        for b in sizes[1]
    ]
    weights = softmax([SHARPNESS * block.merit(freedom, PENALTY) for block in blocks])
    strength = float(weights @ [block.estimate(freedom) for block in blocks])
    if not isinstance(measures[0], MaxCorInterval):
        return [strength]

    chosen = {
        max(blocks, key=lambda own: own.merit(freedom, p)) for p in (PENALTY, *_OTHER_PENALTIES)
    }
    ends = [strength, *(end for own in chosen for end in _interval(u, v, own, freedom))]
    return [min(ends), max(ends), strength][: len(measures)]


def _top_square(products: np.ndarray) -> float:
    return min(float(np.linalg.svd(products, compute_uv=False)[0]) ** 2, 1)


def _interval(u: np.ndarray, v: np.ndarray, block: Block, freedom: int) -> list[float]:
    """On Fisher's scale, with the larger of the normal error and that of the influence function."""
    u, v, n = u[: block.a], v[: block.b], u.shape[1]
    left, _, right = np.linalg.svd(u @ v.T)
    f, g = math.sqrt(n) * left[:, 0] @ u, math.sqrt(n) * right[0] @ v

    r = math.sqrt(min(block.square, HIGHEST_SQUARE))
    influence = f * g - r * (f * f + g * g) / 2
    error = max(influence.std() / (1 - r * r), 1) / math.sqrt(max(freedom - 2, 1))
    ends = (math.tanh(max(math.atanh(r) + z * error, 0)) for z in (-_Z, _Z))
    # The interval itself allows for one term's chance.
    return [block.strength(end**2, block.a + block.b - 2, freedom) for end in ends]
