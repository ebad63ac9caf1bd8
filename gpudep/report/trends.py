"""The trend that a plot draws through a pair, and a word for it."""

import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.data.variables import mid_ranks

_CLEAR_ERRORS, _CLEAR_SHARE = 3.5, 0.25
"""A rise or fall counts where it is so many standard errors, and this share of the whole range."""
_MOST_BINS, _LEAST_BINS = 16, 3
_WORDS = {(1,): "rising", (-1,): "falling", (-1, 1): "valley", (1, -1): "peak"}


def bins_of(x: Floats) -> Integers:
    """Of about equal size. Equal values stay together."""
    count = int(np.clip(np.sqrt(len(x)) * 0.8, _LEAST_BINS, _MOST_BINS))
    return np.unique((mid_ranks(x[None])[0] * count / len(x)).astype(int), return_inverse=True)[1]


def trend(x: Floats, y: Floats) -> tuple[list[float], list[float]]:
    """The median of each bin."""
    bins = bins_of(x)
    members = [bins == at for at in range(bins.max() + 1)]
    return [np.median(x[own]) for own in members], [np.median(y[own]) for own in members]


def _mean_ranks(x: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """Of y in each bin of x, the bins' sizes, and the variance within them."""
    bins, ranks = bins_of(x), mid_ranks(y[None])[0] / len(y)
    ranks = (ranks - ranks.mean()) / (ranks.std() or 1)
    sizes = np.bincount(bins)
    means = np.bincount(bins, ranks) / sizes
    return means, sizes * 1.0, float(np.mean((ranks - means[bins]) ** 2))


def explained(x: Floats, y: Floats) -> float:
    """The share of y's ranks that follows x."""
    return 1 - _mean_ranks(x, y)[2]


def word_for(x: Floats, y: Floats) -> str | None:
    """None for a ring, a cross or a cloud, which have no trend."""
    means, sizes, variance = _mean_ranks(x, y)
    turns: list[int] = []
    lowest = highest = 0
    for at, mean in enumerate(means):
        for direction, start in ((1, lowest), (-1, highest)):
            error = np.sqrt(variance * (1 / sizes[at] + 1 / sizes[start]))
            least = max(_CLEAR_ERRORS * error, _CLEAR_SHARE * np.ptp(means))
            if turns[-1:] != [direction] and direction * (mean - means[start]) > least:
                turns.append(direction)
                lowest = highest = at
                break
        lowest = at if mean < means[lowest] else lowest
        highest = at if mean > means[highest] else highest
    return _WORDS.get(tuple(turns), "wave") if turns else None
