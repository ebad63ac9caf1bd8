"""What all figures share."""

import warnings
from pathlib import Path
from typing import Any, BinaryIO

from gpudep.output import replacing
from gpudep.text import printable

SUFFIXES = (".png", ".pdf", ".svg")
INK, ACCENT, MUTED = "#1f5f8b", "#d1495b", "#8a94a0"


def figure(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Any:
    """A figure and its axes."""
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=(width, height), layout="constrained", **options)


def panels(count: int, **options: Any) -> tuple[Any, list[Any]]:
    """A figure with this many axes, up to four in a row."""
    columns = min(count, 4)
    rows = -(-count // columns)
    drawn, grid = figure(
        3 * columns + 0.6, 2.7 * rows + 0.4, rows, columns, squeeze=False, **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return drawn, list(grid.flat[:count])


def label(name: Any, longest: int = 48) -> str:
    """A name as plain text: matplotlib would read dollar signs as mathematics."""
    text = printable(name)
    if len(text) > longest:
        text = text[: longest // 2] + "\u2026" + text[-(longest // 2 - 1) :]
    return text.replace("$", r"\$")


def dot_size(points: int) -> float:
    return max(min(4000 / max(points, 1), 18), 1)


def write(drawn: Any, file: BinaryIO, kind: str) -> None:
    from matplotlib import pyplot

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(file, format=kind, dpi=120)
    pyplot.close(drawn)


def save(drawn: Any, path: Path) -> None:
    with replacing(path) as file:
        write(drawn, file, path.suffix[1:].lower())
