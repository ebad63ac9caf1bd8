"""Multiple-testing corrections, on p-values that each stand for a number of tests."""

import numpy as np

CORRECTIONS = ("bh", "by", "storey", "holm", "bonferroni", "none")

_EULER_GAMMA = 0.5772156649015329


def adjust(p: np.ndarray, method: str, counts: np.ndarray | None = None) -> np.ndarray:
    """The adjusted value of each p, as if it stood `counts` times in the list."""
    if method == "none" or len(p) == 0:
        return p.copy()
    levels, level_of = np.unique(p, return_inverse=True)
    tests = np.bincount(level_of, weights=counts)
    up_to = np.cumsum(tests)
    total = up_to[-1]
    if method == "bonferroni":
        adjusted = levels * total
    elif method == "holm":
        adjusted = np.maximum.accumulate(levels * (total - up_to + tests))
    else:
        adjusted = np.minimum.accumulate((levels * total / up_to)[::-1])[::-1]
        if method == "by":
            adjusted *= _harmonic(int(total))
        if method == "storey":
            # The estimate of Storey, Taylor and Siegmund (2004), which is never 0. Their control
            # holds only for p up to the same 1/2.
            null_share = min((1 + tests[levels > 0.5].sum()) / (0.5 * total), 1)
            adjusted = np.where(levels <= 0.5, adjusted * null_share, adjusted)
    return np.minimum(adjusted, 1)[level_of]


def _harmonic(count: int) -> float:
    if count < 10_000:
        return float((1 / np.arange(1, count + 1)).sum())
    return float(np.log(count)) + _EULER_GAMMA + 1 / (2 * count) - 1 / (12 * count**2)
