"""The null of the smooth test's mixture over any blocks, where every z is a standard normal."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gpudep.arrays import Floats
from gpudep.measures.smooth import SIGNAL

_NULL_SHARE = 0.25
"""Of the draws. The others come from the test's own alternatives, which fill the far tail."""
_LAST_DRAWS = 100


def normal_quantiles(
    sizes: tuple[Sequence[int], Sequence[int]],
    depths: Floats,
    draws: int,
    random: np.random.Generator,
) -> Floats:
    """The scores that are reached with a chance of exp(-depth), by importance sampling."""
    blocks = np.outer(*sizes)
    prior = (1 / blocks) / (1 / blocks).sum()

    # The z that lie in the same blocks count only through their sum of squares.
    freedom = np.outer(np.diff(sizes[0], prepend=0), np.diff(sizes[1], prepend=0))
    squares = random.chisquare(freedom, (draws, *freedom.shape))
    first = int(_NULL_SHARE * draws)
    for (a, b), share in np.ndenumerate(prior):
        last = first + round(share * (1 - _NULL_SHARE) * draws)
        squares[first:last, : a + 1, : b + 1] *= 1 + SIGNAL / blocks[a, b]
        first = last

    sums = squares.cumsum(axis=1).cumsum(axis=2)
    logs = sums * SIGNAL / (SIGNAL + blocks) / 2 - blocks / 2 * np.log1p(SIGNAL / blocks)
    scores = np.sort(logsumexp(logs, b=prior, axis=(1, 2)))

    # The score is the logarithm of the alternatives' density over the null's.
    weights = 1 / (_NULL_SHARE + (1 - _NULL_SHARE) * np.exp(scores))
    tails = np.cumsum(weights[::-1])[::-1]
    # A few draws say little of a tail. Beyond them it falls at least as fast as exp(-score).
    known = slice(-_LAST_DRAWS)
    reached = -np.log(tails[known] / tails[0])
    return np.interp(depths, reached, scores[known]) + np.maximum(depths - reached[-1], 0)
