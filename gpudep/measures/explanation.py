"""Why a pair scored as it did."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpudep import plotting

_MOST_DOTS = 20_000


@dataclass(frozen=True, eq=False)
class Explanation:
    """A pair's score and its complete rows. Each measure adds what it found in them."""

    measure: str
    score: float
    names: tuple[str, str]
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)

    def plot(self) -> Any:
        """Draw it, and return the matplotlib figure."""
        drawn, (left, right) = plotting.figure(10.5, 4.6, columns=2)
        drawn.suptitle(f"{self.measure} = {self.score:.3f}, n = {len(self.x):,}")
        self._draw(left, right)
        return drawn

    def _draw(self, left: Any, right: Any) -> None:
        self._points(left, "The points")
        self._ranks(right, "Their ranks")

    def _points(self, axes: Any, title: str) -> None:
        self._scatter(axes, title, self.x, self.y, "{}")

    def _ranks(self, axes: Any, title: str) -> None:
        x, y = (np.searchsorted(np.sort(v), v) + 1 for v in (self.x, self.y))
        self._scatter(axes, title, x / len(x), y / len(y), "rank of {}")

    def _scatter(self, axes: Any, title: str, x: np.ndarray, y: np.ndarray, caption: str) -> None:
        x, y = x[:: len(x) // _MOST_DOTS + 1], y[:: len(y) // _MOST_DOTS + 1]
        axes.scatter(x, y, s=plotting.dot_size(len(x)), color=plotting.INK, alpha=0.7, linewidths=0)
        x_label, y_label = (caption.format(plotting.label(name)) for name in self.names)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)

    @staticmethod
    def _lines(axes: Any, vertical: Any, horizontal: Any) -> None:
        thin = {
            "color": plotting.ACCENT,
            "linewidth": 1 if len(vertical) + len(horizontal) < 30 else 0.4,
        }
        for at in vertical:
            axes.axvline(at, **thin)
        for at in horizontal:
            axes.axhline(at, **thin)
