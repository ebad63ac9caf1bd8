"""Finds the variables that follow a covariate in a way that its spline cannot."""

from collections.abc import Hashable

import numpy as np

from gpudep.data.atoms import Atoms
from gpudep.prepare.study import Study

_CLEAR_Z = 5.5
"""One ordinary variable in 50 million reaches it."""
_MOST_TURNS = 2
"""A function may rise, fall and rise again."""
_UNLIKELY_CHANGES = 15
"""A shuffled column must be expected to change direction this often."""


def follows_covariate(atoms: Atoms, conditional: np.ndarray, study: Study) -> list[Hashable | None]:
    """For each variable, a covariate of which it is a function, or a jagged one with noise.
    `conditional` has a rank for each of the model's places."""
    followed: list[Hashable | None] = [None] * len(conditional)
    all_levels = atoms.at_places(atoms.levels) if study.numbers else atoms.levels
    for name, order in study.orders.items():
        levels, centred = all_levels[:, order], conditional[:, order] - 0.5
        for at in np.flatnonzero(atoms.counts < len(order)):
            kept, count = atoms.present[at, order], atoms.counts[at]
            levels[at, :count], centred[at, :count] = levels[at, kept], centred[at, kept]
            levels[at, count:], centred[at, count:] = levels[at, max(count - 1, 0)], 0

        follows = _is_jagged(centred, atoms.counts)
        # Most variables are seen at once to turn too often.
        steps = np.diff(levels)
        turns = np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0, axis=1)
        for at in np.flatnonzero(turns <= _MOST_TURNS):
            follows[at] |= _is_function(levels[at, : atoms.counts[at]])
        for at in np.flatnonzero(follows):
            followed[at] = name
    return followed


def _is_function(levels: np.ndarray) -> bool:
    """Whether values in the order of the covariate hardly ever change direction."""
    steps = np.diff(levels)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    if turns > _MOST_TURNS:
        return False
    commonest = np.unique(levels, return_counts=True)[1].max(initial=0)
    return bool(2 * (len(levels) - commonest) >= _UNLIKELY_CHANGES + turns * _UNLIKELY_CHANGES)


def _is_jagged(centred: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Whether the conditional ranks of neighbours in the covariate are still alike."""
    products = centred[:, 1:] * centred[:, :-1]
    # A rare value's many small residuals are alike, so the spread is that of unrelated neighbours.
    usual = np.vecdot(centred, centred) / np.sqrt(np.maximum(counts, 1))
    spread = np.maximum(usual, np.sqrt(np.vecdot(products, products)))
    return products.sum(axis=1) > _CLEAR_Z * spread
