"""Small pictures as SVG, in which every name is text. The template escapes all of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpudep.arrays import Floats
from gpudep.text import printable, shortened

_TICK_LENGTH = 4
_LONGEST_TITLE = 36
_LONGEST_TICK = len("2000-01-01")
_SKEWED = 5
"""An axis is logarithmic where its range is this many times that of the lower three quarters."""
_MOST_DECADES = 5
_VAST = 1e200
_SHORT_NUMBERS = (1e9, "G"), (1e6, "M"), (1e4, "k")


class Mark(NamedTuple):
    tag: str
    attributes: dict[str, object]
    text: str = ""
    tip: str = ""


class Axis(NamedTuple):
    """Both arrays run from 0 to 1."""

    places: Floats
    ticks: Floats
    labels: list[str]
    is_logarithmic: bool = False


def number_axis(values: Floats, may_be_logarithmic: bool = True) -> Axis:
    """Infinite values lie at its ends."""
    finite = values[np.isfinite(values)]
    low, upper, high = np.quantile(finite / 2, [0, 0.75, 1]) * 2 if len(finite) else (0, 0, 0)
    values = np.clip(values, low, high)
    is_skewed = upper > low >= 0 and (high - low) / _SKEWED > upper - low and high > _SKEWED * low
    if is_skewed and may_be_logarithmic:
        return _logarithmic(values, low, high)

    low, high = (low - 1, high + 1) if low == high else (low, high)
    whole = bool((values == values.round()).all())
    # The locator overflows on the widest ranges.
    scale = 1 if max(abs(low), abs(high)) < _VAST else _VAST
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole and scale == 1)
    with np.errstate(over="ignore"):
        ticks = np.array(locator.tick_values(low / scale, high / scale)) * scale
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    places = ((own / 2 - low / 2) / (high / 2 - low / 2) for own in (values, ticks))
    return Axis(next(places), next(places), list(map(short_number, ticks)))


def _logarithmic(values: Floats, low: float, high: float) -> Axis:
    # Zeros lie half the least other value away from nothing.
    shift = values[values > 0].min() / 2 if low == 0 else 0
    first, last = np.log10([low + shift, high + shift])
    powers = np.arange(np.ceil(np.log10(max(low, 2 * shift))), np.floor(np.log10(high)) + 1)
    ticks = 10 ** powers[:: len(powers) // _MOST_DECADES + 1]
    if len(ticks) < 3:
        finer = np.outer(10 ** np.arange(np.floor(first), np.ceil(last)), [1, 3]).ravel()
        ticks = finer[(low <= finer) & (finer <= high)]
    ticks = np.append([0] * bool(shift), ticks[ticks >= 8 * shift])
    places = ((np.log10(own + shift) - first) / (last - first) for own in (values, ticks))
    return Axis(next(places), next(places), list(map(short_number, ticks)), is_logarithmic=True)


def short_number(value: float) -> str:
    for size, letter in _SHORT_NUMBERS:
        if size <= abs(value) < 1e12 and len(f"{value:.6g}".rstrip("0")) < 6:
            return f"{value / (1e3 if letter == 'k' else size):.4g}{letter}"
    return f"{value + 0:.6g}"


@dataclass
class Drawing:
    """Its methods take places from 0 to 1 within the frame, upwards and to the right."""

    left: float = 56
    bottom: float = 44
    width: float = 300
    height: float = 250
    marks: list[Mark] = field(default_factory=list)

    def across(self, places: Floats | float) -> Floats:
        return self.left + 5 + np.asarray(places) * (self.width - self.left - 18)

    def up(self, places: Floats | float) -> Floats:
        return self.height - self.bottom - 5 - np.asarray(places) * (self.height - self.bottom - 14)

    def path(self, kind: str, steps: str, **more: object) -> None:
        self.marks.append(Mark("path", {"class": kind, "d": steps, **more}))

    def dots(self, kind: str, x: Floats, y: Floats) -> None:
        points = zip(self.across(x), self.up(y), strict=True)
        self.path(f"dots {kind}", "".join(f"M{a:.0f} {b:.0f}h0" for a, b in points))

    def line(self, kind: str, x: Iterable[float], y: Iterable[float]) -> None:
        points = zip(self.across(np.array(list(x))), self.up(np.array(list(y))), strict=True)
        self.path(kind, "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in points))

    def box(
        self, kind: str, x: Sequence[float], y: Sequence[float], tip: str = "", **more: object
    ) -> None:
        (left, right), (low, high) = self.across(np.array(x)), self.up(np.array(y))
        corner = {"x": f"{left:.1f}", "y": f"{high:.1f}"}
        size = {"width": f"{max(right - left, 1):.1f}", "height": f"{low - high:.1f}"}
        self.marks.append(Mark("rect", {"class": kind, **corner, **size, **more}, tip=tip))

    def text(
        self, kind: str, x: float, y: float, text: object, longest: int, turn: int = 0
    ) -> None:
        """At a place in the picture's own units."""
        shown, whole = shortened(text, longest), printable(text)
        moved = f"translate({x:.1f} {y:.1f})" + f" rotate({turn})" * bool(turn)
        tip = whole * (whole != shown)
        self.marks.append(Mark("text", {"class": kind, "transform": moved}, shown, tip))

    def x_axis(self, title: str, axis: Axis, longest: int = _LONGEST_TICK, turn: int = 0) -> None:
        base = self.height - self.bottom
        ticks = "".join(f"M{at:.1f} {base}v{_TICK_LENGTH}" for at in self.across(axis.ticks))
        self.path("axis", f"M{self.left} {base}H{self.width - 8}{ticks}")
        for at, label in zip(self.across(axis.ticks), axis.labels, strict=True):
            self.text(
                "end" if turn else "middle", at, base + (9 if turn else 13), label, longest, turn
            )
        self.text("title", float(self.across(0.5)), self.height - 9, *_titled(title, axis))

    def y_axis(self, title: str, axis: Axis, longest: int = _LONGEST_TICK) -> None:
        ticks = "".join(f"M{self.left} {at:.1f}h-{_TICK_LENGTH}" for at in self.up(axis.ticks))
        self.path("axis", f"M{self.left} {self.height - self.bottom}V4{ticks}")
        for at, label in zip(self.up(axis.ticks), axis.labels, strict=True):
            self.text("end", self.left - 6, at, label, longest)
        self.text("title", 8, self.height / 2 - 10, *_titled(title, axis), turn=-90)


def _titled(title: str, axis: Axis) -> tuple[str, int]:
    scale = " (log scale)" * axis.is_logarithmic
    return shortened(title, _LONGEST_TITLE - len(scale)) + scale, _LONGEST_TITLE


def level_axis(labels: Sequence[str], upwards: bool = True) -> Axis:
    middles = (np.arange(len(labels)) + 0.5) / max(len(labels), 1)
    return Axis(middles, middles if upwards else 1 - middles, list(labels))
