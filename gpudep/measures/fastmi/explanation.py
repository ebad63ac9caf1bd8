"""The copula density behind an estimate of mutual information."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from gpudep.data.variables import Variables
from gpudep.measure import Measure
from gpudep.measures.explanation import Explanation
from gpudep.measures.fastmi.definition import EXTENT, Density, normal_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 80


@dataclass(frozen=True, eq=False, repr=False)
class DensityExplanation(Explanation):
    density: np.ndarray = field(repr=False)
    """The copula density on an even grid over the unit square, with a row for each y."""

    def _draw(self, left: "Axes", right: "Axes") -> None:
        self._points(left, "The points")
        # A copula density soars in its corners, which would leave the rest one colour.
        top = max(float(np.quantile(self.density, 0.99)), 2)
        image = right.imshow(
            self.density,
            origin="lower",
            extent=(0, 1, 0, 1),
            aspect="auto",
            cmap="YlOrRd",
            vmin=0,
            vmax=top,
        )
        self._ranks(right, "The copula density")
        right.figure.colorbar(image, label="density (1 under independence)", extend="max")


def explain(_: Measure, pair: Variables, plain: Explanation) -> Explanation:
    scores = normal_scores(np.column_stack([pair.column(0, True), pair.column(1, True)]))
    axis = special.ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    normal = np.exp(-(points**2).sum(axis=1) / 2) / (2 * np.pi)
    density = np.maximum(Density(scores, EXTENT).at(points), 0) / normal
    return DensityExplanation(**vars(plain), density=density.reshape(_CELLS, _CELLS))
