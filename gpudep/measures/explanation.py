"""Why a pair scored as it did."""

import html
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudep import plotting
from gpudep.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DOTS = 20_000
_NUMBERS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """A pair's score and its complete rows. Each measure adds what it found in them."""

    measure: str
    score: float
    names: tuple[str, str]
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)

    def _summary(self) -> dict[str, str]:
        """A few words for each attribute."""
        shown = [own.name for own in fields(self) if own.repr and own.name != "names"]
        return {"n": str(len(self.x))} | {name: _briefly(getattr(self, name)) for name in shown}

    def __repr__(self) -> str:
        lines = (f"{name}: {text}" for name, text in self._summary().items())
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self._summary().items()
        )
        # The classes keep a notebook from typesetting dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self._title())}</p>'
            f"<table>{rows}</table><p><code>.plot()</code> draws it.</p></div>"
        )

    def _title(self) -> str:
        return f"{printable(self.names[1])} against {printable(self.names[0])}"

    def plot(self) -> "Figure":
        """Draw it, and return the matplotlib figure."""
        drawn, (left, right) = plotting.figure(10.5, 4.6, columns=2)
        drawn.suptitle(f"{self.measure} = {self.score:.3f}, n = {len(self.x):,}")
        self._draw(left, right)
        return drawn

    def _draw(self, left: "Axes", right: "Axes") -> None:
        self._points(left, "The points")
        self._ranks(right, "Their ranks")

    def _points(self, axes: "Axes", title: str) -> None:
        self._scatter(axes, title, self.x, self.y, "{}")

    def _ranks(self, axes: "Axes", title: str) -> None:
        x, y = (np.searchsorted(np.sort(v), v) + 1 for v in (self.x, self.y))
        self._scatter(axes, title, x / len(x), y / len(y), "rank of {}")

    def _scatter(
        self, axes: "Axes", title: str, x: np.ndarray, y: np.ndarray, caption: str
    ) -> None:
        x, y = x[:: len(x) // _MOST_DOTS + 1], y[:: len(y) // _MOST_DOTS + 1]
        axes.scatter(x, y, s=plotting.dot_size(len(x)), color=plotting.INK, alpha=0.7, linewidths=0)
        x_label, y_label = (caption.format(plotting.label(name)) for name in self.names)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)

    @staticmethod
    def _lines(axes: "Axes", vertical: Any, horizontal: Any) -> None:
        thin: dict[str, Any] = {
            "color": plotting.ACCENT,
            "linewidth": 1 if len(vertical) + len(horizontal) < 30 else 0.4,
        }
        for at in vertical:
            axes.axvline(at, **thin)
        for at in horizontal:
            axes.axhline(at, **thin)


def _briefly(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if not isinstance(value, np.ndarray | tuple | list):
        return str(value)
    if np.ndim(value) > 1:
        return "; ".join(map(_briefly, value))
    shown = ", ".join(_briefly(own) for own in np.asarray(value)[:_NUMBERS_SHOWN].tolist())
    return (
        shown + f" and {len(value) - _NUMBERS_SHOWN} more" * (len(value) > _NUMBERS_SHOWN) or "none"
    )
