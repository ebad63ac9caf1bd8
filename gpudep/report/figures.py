"""The report's pictures of a whole screen."""

import numpy as np
import pandas as pd

from gpudep.report.drawing import Drawing, level_axis, number_axis
from gpudep.text import printable

_MOST_DOTS = 3000
_CELL, _LONGEST_NAME, _LETTER_WIDTH = 14, 28, 5.8
"""Of the heat map."""


def against_pearson(sample: pd.DataFrame, measure: str, fdr: float) -> Drawing | None:
    sample = sample.dropna(subset=["pearson", measure]).iloc[:: len(sample) // _MOST_DOTS + 1]
    if not len(sample):
        return None
    drawing = Drawing(width=380)
    across = number_axis(np.append(sample["pearson"], [-1, 1]))
    up = number_axis(np.append(sample[measure], [0, 1]))
    found = (sample["q"] <= fdr).to_numpy()
    for kind, own in (("grey", ~found), ("c0", found)):
        drawing.dots(kind, across.places[:-2][own], up.places[:-2][own])
    drawing.x_axis("Pearson's r", across)
    drawing.y_axis(measure, up)
    return drawing


def histogram(counts: list[int]) -> Drawing:
    drawing, edges = Drawing(width=380), np.linspace(0, 1, len(counts) + 1)
    up = number_axis(np.array([*counts, 0, np.mean(counts)], float), may_be_logarithmic=False)
    for at, count in enumerate(counts):
        drawing.box("cell c0", edges[at : at + 2].tolist(), (0, up.places[at]), f"{count:,} pairs")
    drawing.line("trend", (0, 1), [up.places[-1]] * 2)
    drawing.x_axis("p", number_axis(edges))
    drawing.y_axis("pairs", up)
    return drawing


def heat_map(matrix: pd.DataFrame) -> Drawing:
    down, across = (list(map(printable, names)) for names in (matrix.index, matrix.columns))
    left, bottom = (
        10 + _LETTER_WIDTH * min(max(map(len, names)), _LONGEST_NAME) for names in (down, across)
    )
    drawing = Drawing(
        left, bottom, left + 18 + _CELL * len(across), bottom + 14 + _CELL * len(down)
    )
    strongest = max(np.nanmax(matrix), np.finfo(float).tiny)
    for (i, j), strength in np.ndenumerate(matrix.to_numpy()):
        if strength > 0:
            x, y = np.array([j, j + 1]) / len(across), 1 - np.array([i + 1, i]) / len(down)
            tip, shade = f"{down[i]}, {across[j]}: {strength:.3g}", f"{strength / strongest:.2f}"
            drawing.box("cell c0", x.tolist(), y.tolist(), tip, opacity=shade)

    for at, name in zip(drawing.up(level_axis(down, upwards=False).ticks), down, strict=True):
        drawing.text("end", left, at, name, _LONGEST_NAME)
    for at, name in zip(drawing.across(level_axis(across).ticks), across, strict=True):
        drawing.text("end", at, drawing.height - bottom, name, _LONGEST_NAME, turn=-90)
    return drawing
