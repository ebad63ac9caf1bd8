"""The variables of a result's strongest pairs, in an order that puts related ones together."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.errors import InputError
from gpudep.measures import BY_NAME

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def strengths(table: pd.DataFrame, column: str) -> pd.Series:
    kind = BY_NAME.get(column.partition(":")[0].partition("[")[0])
    return table[column].abs() if kind and kind.signed else table[column]


def clustered(table: pd.DataFrame, column: str, most: int, two_tables: bool) -> pd.DataFrame:
    """A pair that stands several times, for lags or groups, has its highest strength. One that
    the table lacks is NaN."""
    pairs = table[["x", "y"]].assign(strength=strengths(table, column)).dropna(subset="strength")
    pairs = pairs.sort_values("strength", ascending=False, kind="stable")
    if two_tables:
        rows, columns = (
            pd.Index(pairs[side].unique()[:most], tupleize_cols=False) for side in "xy"
        )
    else:
        names = pd.unique(pairs[["x", "y"]].to_numpy(object).ravel())
        rows = columns = pd.Index(names[:most], object, tupleize_cols=False)

    x, y = rows.get_indexer(pairs["x"]), columns.get_indexer(pairs["y"])
    shown = (x >= 0) & (y >= 0)
    matrix = np.full((len(rows), len(columns)), np.nan)
    np.fmax.at(matrix, (x[shown], y[shown]), pairs["strength"].to_numpy()[shown])

    if two_tables:
        down, across = _order(np.nan_to_num(matrix)), _order(np.nan_to_num(matrix.T))
    else:
        matrix = np.fmax(matrix, matrix.T)
        profiles = np.nan_to_num(matrix)
        np.fill_diagonal(profiles, profiles.max(axis=1, initial=0))
        down = across = _order(profiles)
    return pd.DataFrame(matrix[np.ix_(down, across)], rows[down], columns[across])


def _order(profiles: np.ndarray) -> np.ndarray:
    from scipy.cluster import hierarchy

    if len(profiles) < 3:
        return np.arange(len(profiles))
    return hierarchy.leaves_list(hierarchy.linkage(profiles, "average", optimal_ordering=True))


def heat_map(matrix: pd.DataFrame, column: str) -> "Figure":
    if not matrix.size:
        raise InputError("the result has no pairs to draw")
    height, width = (3 + 0.15 * size for size in matrix.shape)
    drawn, axes = plotting.figure(width + 1, height)
    image = axes.imshow(matrix, cmap="Blues", vmin=min(0, np.nanmin(matrix)))
    across, down = ([plotting.label(name, 32) for name in own] for own in (matrix, matrix.index))
    axes.set_xticks(range(len(across)), across, rotation=90, fontsize=7)
    axes.set_yticks(range(len(down)), down, fontsize=7)
    drawn.colorbar(image, label=f"{plotting.label(column)}; white pairs are absent", shrink=0.6)
    return drawn
