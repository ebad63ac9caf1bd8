"""Multiple-testing corrections, on p-values that each stand for a number of tests."""

from dataclasses import dataclass

import numpy as np

from gpudep.arrays import Flags, Floats, Integers

CORRECTIONS = ("bh", "by", "storey", "holm", "bonferroni", "none")

_STOREYS_LAMBDA = 0.5
"""The usual choice. Larger p-values are taken to be of unrelated pairs."""
_SUMMED_UP_TO = 10_000
"""Beyond it, three terms of the harmonic number's series are exact in float64."""


def adjust(p: Floats, method: str, counts: Integers | None = None) -> Floats:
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
        # The estimate of Storey, Taylor and Siegmund (2004), which is never 0. Their control holds
        # only for p up to lambda.
        large = levels > _STOREYS_LAMBDA
        null_share = min((1 + tests[large].sum()) / ((1 - _STOREYS_LAMBDA) * total), 1)
        adjusted = np.where(large, adjusted, adjusted * null_share)
    return np.minimum(adjusted, 1)[level_of]


def _harmonic(count: int) -> float:
    if count < _SUMMED_UP_TO:
        return float((1 / np.arange(1, count + 1)).sum())
    return float(np.log(count)) + np.euler_gamma + 1 / (2 * count) - 1 / (12 * count**2)


@dataclass(frozen=True)
class Family:
    """All tests of a screen: those whose p is settled, by a rough null or a formula, and the
    candidates. Its methods take a p for each candidate."""

    settled_p: Floats
    settled_counts: Integers
    candidate_counts: Integers
    fdr: float
    correction: str

    def q(self, p: Floats) -> tuple[Floats, Floats]:
        """Of the settled, and of the candidates."""
        counts = np.append(self.settled_counts, self.candidate_counts)
        used = counts > 0
        q = np.ones(len(counts))
        q[used] = adjust(np.append(self.settled_p, p)[used], self.correction, counts[used])
        return q[: len(self.settled_p)], q[len(self.settled_p) :]

    def discoveries(self, p: Floats) -> tuple[Flags, float]:
        """Which candidates are discoveries, and the *threshold*: the p that one must reach."""
        every_p = np.append(self.settled_p, p)
        q = np.concatenate(self.q(p))
        found = q <= self.fdr
        of_candidates = found[len(self.settled_p) :]
        if not found.any():
            return of_candidates, 0.0

        last = np.where(found, every_p, -1).argmax()
        return of_candidates, float(min(every_p[last] / q[last] * self.fdr, 1))
