"""Whether a pair's relationship differs between groups, written plainly.

Each group has bases of its own, so that its mean and scale do not matter. The products of the
groups are then set against each other.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from gpudep.measures.smooth import block_sizes
from gpudep.measures.smooth.definition import mixture

Bases = tuple[np.ndarray, np.ndarray, int]
"""Of x and of y in one group, and its degrees of freedom."""


def differences(groups: Sequence[Bases], guarding: bool) -> list[float]:
    """The score, or the parts of `BlockGuard`."""
    groups = [(u, v, freedom) for u, v, freedom in groups if len(u) and len(v)]
    if len(groups) < 2:
        return [0.0] * 5 if guarding else [0.0]
    a = min(len(u) for u, _, _ in groups)
    b = min(len(v) for _, v, _ in groups)

    # Equal correlations give z in proportion to these roots, which the contrasts leave out.
    roots = np.sqrt([freedom for _, _, freedom in groups])
    contrasts = null_space(roots[None]).T
    within = np.array([u[:a] @ v[:b].T for u, v, _ in groups]) * roots[:, None, None]
    z = np.einsum("cg,gjk->jck", contrasts, within).reshape(-1, b)

    width = len(contrasts)
    sizes = [width * size for size in block_sizes(a)], block_sizes(b)
    score, direction = mixture(z, sizes)
    if not guarding:
        return [score]

    directions = np.einsum("cg,jck->gjk", contrasts, direction.reshape(a, width, b))
    return [mixture(z / math.sqrt(_variance(groups, directions)), sizes)[0], a, width, b, 1]


def _variance(groups: Sequence[Bases], directions: np.ndarray) -> float:
    """Of z along a direction. Related variables can vary more than unrelated ones, and rare ones
    far more, so this is the largest of 1, of what each group shows, and of what all would show in
    it if they were alike."""
    a, b = directions.shape[1:]
    # A line for each group's direction, and a value for each group's rows.
    variances = np.transpose(
        [
            (u.shape[1] * ((directions @ v[:b]) * u[:a]).sum(axis=1)).var(axis=1)
            for u, v, _ in groups
        ]
    )
    rows = np.array([u.shape[1] for u, _, _ in groups])
    return max(1, float(np.trace(variances)), float((variances @ rows).sum() / rows.sum()))
