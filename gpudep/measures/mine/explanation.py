"""The winning grid, and the matrix that it won."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.data.variables import Variables
from gpudep.measures.explanation import Explanation
from gpudep.measures.mine import MatrixMeasure, definition
from gpudep.measures.mine.matrix import characteristic_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GridExplanation(Explanation):
    matrix: pd.DataFrame = field(repr=False)
    """The entry for each number of rows (index) and of columns; NaN past the cell budget."""
    grid: tuple[int, int]
    """The rows and columns of the largest entry. Its best grid can have fewer."""
    x_edges: np.ndarray
    y_edges: np.ndarray

    def _draw(self, left: "Axes", right: "Axes") -> None:
        from matplotlib.patches import Rectangle
        from matplotlib.ticker import MaxNLocator

        self._points(left, f"The winning grid, {len(self.y_edges) + 1} by {len(self.x_edges) + 1}")
        self._lines(left, self.x_edges, self.y_edges)
        edges = np.arange(len(self.matrix) + 1) + 1.5
        mesh = right.pcolormesh(edges, edges, self.matrix, vmin=0, cmap="viridis")
        rows, columns = self.grid
        right.add_patch(
            Rectangle((columns - 0.5, rows - 0.5), 1, 1, fill=False, color=plotting.ACCENT, lw=2)
        )
        right.set(title="The characteristic matrix", xlabel="columns", ylabel="rows")
        for axis in (right.xaxis, right.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        right.figure.colorbar(mesh, label="normalised mutual information")


def explain(measure: MatrixMeasure, pair: Variables, plain: Explanation) -> Explanation:
    entries, grids = characteristic_matrix(measure, pair), measure.grids
    largest, budget = max(entries.values()), grids.budget(pair.rows)
    rows, columns = min((g for g in entries if entries[g] >= largest - 1e-9), key=np.prod)
    x, y = pair.column(0, True), pair.column(1, True)
    candidates = []
    for split_x, u, v, bins, k in ((True, x, y, rows, columns), (False, y, x, columns, rows)):
        if k <= definition.widest_split(grids, budget, bins, split_x):
            found = definition.axis_pass(u, v, bins, k, definition.most_pieces(grids, budget, bins))
            stretches = np.searchsorted(found.splits[k], found.pieces, side="right")
            labels = (stretches, found.labels) if split_x else (found.labels, stretches)
            candidates.append((found.scores[k], labels))
    x_labels, y_labels = max(candidates, key=lambda candidate: candidate[0])[1]
    matrix = pd.Series(entries).unstack().rename_axis(index="rows", columns="columns")
    return GridExplanation(
        **vars(plain),
        matrix=matrix,
        grid=(rows, columns),
        x_edges=_edges(plain.x, x_labels),
        y_edges=_edges(plain.y, y_labels),
    )


def _edges(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Halfway between each bin's largest value and the next bin's smallest."""
    order = np.lexsort((values, labels))
    last = np.flatnonzero(np.diff(labels[order]))
    return values[order[last]] / 2 + values[order[last + 1]] / 2
