"""MIDI's bins, both ways round."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gpudep.data.variables import Variables
from gpudep.measures.explanation import Explanation
from gpudep.measures.midi import MIDI, definition

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class BinExplanation(Explanation):
    """Each field is a pair: the first for x, and the second for y."""

    directed: tuple[float, float]
    """The index with the fine bins on that variable. The score is the larger."""
    fine_edges: tuple[np.ndarray, np.ndarray] = field(repr=False)
    coarse_edges: tuple[np.ndarray, np.ndarray] = field(repr=False)

    def _draw(self, left: "Axes", right: "Axes") -> None:
        self._points(left, f"Fine bins across: {self.directed[0]:.3f}")
        self._lines(left, self.fine_edges[0], self.coarse_edges[1])
        self._points(right, f"Fine bins up: {self.directed[1]:.3f}")
        self._lines(right, self.coarse_edges[0], self.fine_edges[1])


def explain(measure: MIDI, _: Variables, plain: Explanation) -> Explanation:
    x, y, c = plain.x, plain.y, measure.c

    def fine(a: np.ndarray) -> np.ndarray:
        if a.min() == a.max():
            return np.zeros(0)
        inner = np.arange(1, definition.fine_bins(a, c).max() + 1)
        return a.min() + definition.fine_width(a, c) * inner

    def coarse(b: np.ndarray) -> np.ndarray:
        return np.linspace(b.min(), b.max(), definition.coarse_count(len(b)) + 1)[1:-1]

    return BinExplanation(
        **vars(plain),
        directed=(definition.directed(x, y, c), definition.directed(y, x, c)),
        fine_edges=(fine(x), fine(y)),
        coarse_edges=(coarse(x), coarse(y)),
    )
