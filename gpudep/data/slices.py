"""Slices: sets of rows whose designs are so alike that a shuffle may exchange them."""

import numpy as np

SLICE_ROWS = 20
"""A shuffle within slices of 20 keeps 95% of the degrees of freedom."""
_ROWS_OF_LIKE_INDEX = 10
"""Slices of a fitted index are finer, as nothing else allows for the design there."""


def codes(values: np.ndarray) -> np.ndarray:
    """0 for the lowest value, 1 for the next, and so on."""
    return np.unique(values, return_inverse=True)[1]


def ranks_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each value's mid-rank in its group, counted from 1/2."""
    _, run, lengths = np.unique(
        groups * len(values) + codes(values), return_inverse=True, return_counts=True
    )
    sizes = np.bincount(groups)
    return (np.cumsum(lengths) - lengths / 2)[run] - (np.cumsum(sizes) - sizes)[groups]


def cut_groups(groups: np.ndarray, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Each group cut into its number of parts, along the values. Equal values stay together."""
    part = ranks_within(values, groups) / np.bincount(groups)[groups] * parts[groups]
    return codes(groups * parts.max() + part.astype(int))


def slices_of_index(strata: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Given a variable's fitted index, the design says no more of it (Rosenbaum and Rubin 1983)."""
    parts = np.maximum(np.bincount(strata) // _ROWS_OF_LIKE_INDEX, 1)
    return cut_groups(strata, index.astype(np.float32), parts)
