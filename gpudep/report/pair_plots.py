"""The plot that suits a pair: a scatter, a density, boxes, or a table of counts."""

from typing import NamedTuple

import numpy as np

from gpudep.arrays import Floats
from gpudep.report import trends
from gpudep.report.drawing import Drawing, level_axis, short_number
from gpudep.report.sides import Points, Side

COLOURS = 8
"""Further groups take the same ones again."""

_MOST_DOTS = 1000
_DENSITY_CELLS, _DENSITY_SHADES = 28, 6
_MOST_STRIP_DOTS = 400
_WORTH_TURNING = 0.1
"""The axes change places where x follows y by so much more than y follows x."""
_LONGEST_LEVEL, _LETTER_WIDTH = 16, 5.6
_FULL_SHADE = 4.0
"""A cell's Pearson residual gets full colour here, or at the table's largest."""


class Plot(NamedTuple):
    drawing: Drawing
    x: Side
    y: Side
    shape: str | None
    reading: str
    """How to read it."""


def plot_of(points: Points, has_groups: bool, design: str) -> Plot:
    x, y = points.x, points.y
    if x.levels is None and y.levels is None:
        if (
            trends.explained(y.values, x.values)
            > trends.explained(x.values, y.values) + _WORTH_TURNING
        ):
            points = points._replace(x=y, y=x)
        drawing, reading = _scatter(points, has_groups)
    elif x.levels is None or y.levels is None:
        points = points._replace(x=y, y=x) if y.levels is None else points
        drawing, reading = _boxes(points, has_groups)
    elif has_groups and (x.is_ordered or y.is_ordered):
        points = points if y.is_ordered else points._replace(x=y, y=x)
        drawing, reading = _means(points)
    else:
        drawing, reading = _counts(points, design)
    return Plot(drawing, points.x, points.y, None if has_groups else _shape(points), reading)


def _shape(points: Points) -> str | None:
    """Levels without an order have none, and neither has a yes-or-no variable."""
    x, y = points.x, points.y
    if not all(side.is_ordered and len(side.levels or "many") > 2 for side in (x, y)):
        return None
    # Values that were left as they are would show the design's shape.
    if points.slices.any() and not (x.is_adjusted or y.is_adjusted):
        return None
    return trends.word_for(
        *((y.values, x.values) if y.levels and not x.levels else (x.values, y.values))
    )


def _title(side: Side) -> str:
    return side.name + ", adjusted" * side.is_adjusted


def _colour(group: int) -> str:
    return f"c{group % COLOURS}"


def _some(count: int, most: int) -> np.ndarray:
    shown = np.zeros(count, bool)
    shown[np.random.default_rng(0).permutation(count)[:most]] = True
    return shown


def _scatter(points: Points, has_groups: bool) -> tuple[Drawing, str]:
    drawing, across, up = Drawing(), points.x.axis(), points.y.axis()
    if points.y.unit is not None:
        drawing.left = _room_for(up.labels)
    x, y = across.places, up.places
    dense, shown = len(x) > _MOST_DOTS and not has_groups, _some(len(x), _MOST_DOTS)
    if dense:
        _density(drawing, x, y)
    groups = np.unique(points.groups).tolist()
    for group in () if dense else groups:
        own = shown & (points.groups == group)
        drawing.dots(_colour(group), x[own], y[own])

    has_trend = has_groups or trends.word_for(x, y) is not None
    for group in groups if has_trend else ():
        own = points.groups == group
        drawing.line(f"trend {_colour(group) * has_groups}", *trends.trend(x[own], y[own]))
    drawing.x_axis(_title(points.x), across)
    drawing.y_axis(_title(points.y), up)

    reading = "Darker squares hold more samples." if dense else "Each dot is a sample."
    if not (dense or shown.all()):
        reading = f"The dots are {_MOST_DOTS:,} of the samples."
    return drawing, reading + " The line follows the median." * has_trend


def _density(drawing: Drawing, x: Floats, y: Floats) -> None:
    edges = np.linspace(0, 1, _DENSITY_CELLS + 1)
    counts = np.histogram2d(x.clip(0, 1), y.clip(0, 1), [edges, edges])[0]
    shades = np.ceil(_DENSITY_SHADES * np.sqrt(counts / counts.max()))
    lefts, bottoms = drawing.across(edges), drawing.up(edges)
    cell = f"h{lefts[1] - lefts[0]:.1f}v{bottoms[1] - bottoms[0]:.1f}h{lefts[0] - lefts[1]:.1f}z"
    for shade in range(1, _DENSITY_SHADES + 1):
        cells = (f"M{lefts[i]:.1f} {bottoms[j]:.1f}{cell}" for i, j in np.argwhere(shades == shade))
        drawing.path("cell c0", "".join(cells), opacity=f"{shade / _DENSITY_SHADES:.2f}")


def _room_for(levels: list[str]) -> float:
    return 28 + _LETTER_WIDTH * min(max(map(len, levels)), _LONGEST_LEVEL)


def _boxes(points: Points, has_groups: bool) -> tuple[Drawing, str]:
    """The levels are y, since names are read best across."""
    levels = points.y.levels or []
    drawing, across = Drawing(left=_room_for(levels)), points.x.axis()
    up = level_axis(levels, upwards=points.y.is_ordered)
    groups = np.unique(points.groups).tolist()
    thickness = 0.7 / len(levels) / len(groups)
    with_dots = len(across.places) <= _MOST_STRIP_DOTS

    for level, middle in enumerate(up.ticks):
        for place, group in enumerate(groups):
            values = across.places[(points.y.values == level) & (points.groups == group)]
            if not len(values):
                continue
            centre, colour = middle + (place - (len(groups) - 1) / 2) * thickness, _colour(group)
            span = centre - 0.45 * thickness, centre + 0.45 * thickness
            first, lower, median, upper, last = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
            if with_dots:
                drawing.dots(colour, values, np.random.default_rng(0).uniform(*span, len(values)))
            drawing.line(f"whisker {colour}", (first, last), (centre, centre))
            drawing.box(f"box {colour}", (lower, upper), span, f"{len(values):,} samples")
            drawing.line(f"trend {colour * has_groups}", (median, median), span)
    drawing.x_axis(_title(points.x), across)
    drawing.y_axis(_title(points.y), up, _LONGEST_LEVEL)
    return drawing, "A box holds the middle half of a level, and its bar is the median."


def _between_levels(points: Points) -> Drawing:
    """With both axes. Long names across the bottom are turned."""
    x_levels, y_levels = points.x.levels or [], points.y.levels or []
    drawing = Drawing(left=_room_for(y_levels))
    room = (drawing.width - drawing.left) / len(x_levels)
    turned = _LETTER_WIDTH * max(map(len, x_levels)) > room
    if turned:
        drawing.bottom = 22 + 0.6 * _room_for(x_levels)
    longest = _LONGEST_LEVEL if turned else int(room / _LETTER_WIDTH) + 2
    drawing.x_axis(_title(points.x), level_axis(x_levels), longest, -35 * turned)
    drawing.y_axis(_title(points.y), level_axis(y_levels), _LONGEST_LEVEL)
    return drawing


def _means(points: Points) -> tuple[Drawing, str]:
    drawing = _between_levels(points)
    columns, rows = len(points.x.levels or ()), len(points.y.levels or ())
    for group in np.unique(points.groups).tolist():
        own = points.groups == group
        levels, level_of, sizes = np.unique(
            points.x.values[own], return_inverse=True, return_counts=True
        )
        means = np.bincount(level_of, points.y.values[own]) / sizes
        x, y = (levels + 0.5) / columns, (means + 0.5) / rows
        drawing.dots(f"large {_colour(group)}", x, y)
        if points.x.is_ordered:
            drawing.line(f"trend {_colour(group)}", x, y)
    return drawing, "Each dot is a group's mean level."


def _counts(points: Points, design: str) -> tuple[Drawing, str]:
    drawing = _between_levels(points)
    x, y = points.x.values.astype(int), points.y.values.astype(int)
    slices = np.unique(points.slices, return_inverse=True)[1]
    shape = len(points.x.levels or ()), len(points.y.levels or ())
    counts = np.zeros(shape)
    np.add.at(counts, (x, y), 1)

    # What the two would give if they were unrelated among the rows of each slice.
    of_x, of_y = (np.zeros((slices.max() + 1, size)) for size in shape)
    np.add.at(of_x, (slices, x), 1)
    np.add.at(of_y, (slices, y), 1)
    expected = (of_x / of_x.sum(axis=1, keepdims=True)).T @ of_y
    residuals = (counts - expected) / np.sqrt(np.maximum(expected, 1))
    shades = np.abs(residuals) / max(np.abs(residuals).max(), _FULL_SHADE)

    for (i, j), count in np.ndenumerate(counts):
        across, up = np.array([i, i + 1]) / shape[0], np.array([j, j + 1]) / shape[1]
        kind, tip = "more" if residuals[i, j] > 0 else "fewer", f"{expected[i, j]:,.1f} expected"
        drawing.box(kind, across.tolist(), up.tolist(), tip, opacity=f"{0.75 * shades[i, j]:.2f}")
        middle = float(drawing.across(across.mean())), float(drawing.up(up.mean()))
        drawing.text(
            "count", *middle, short_number(float(f"{count:.3g}") if count >= 1e4 else count), 6
        )
    given = f", given {design}" if design else ""
    return (
        drawing,
        f"Counts of samples. Red cells hold more than chance would{given}, and blue fewer.",
    )
