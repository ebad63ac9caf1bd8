"""What all figures share."""

import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from gpudep.output import replacing
from gpudep.text import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")
INK, ACCENT, MUTED = "#1f5f8b", "#d1495b", "#8a94a0"


def figure(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Any:
    """A figure and its axes."""
    from matplotlib import pyplot

    drawn, axes = pyplot.subplots(
        rows, columns, figsize=(width, height), layout="constrained", **options
    )
    # A notebook shows a cell's last value, and then every figure that is still open.
    drawn._repr_mimebundle_ = functools.partial(_close_when_shown, drawn)
    return drawn, axes


def _close_when_shown(drawn: "Figure", **_: object) -> dict[str, object]:
    from matplotlib import pyplot

    pyplot.close(drawn)
    return {}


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


def label(name: object, longest: int = 48) -> str:
    """A name as plain text: matplotlib would read dollar signs as mathematics."""
    return shortened(name, longest).replace("$", r"\$")


def dot_size(points: int) -> float:
    return max(min(4000 / max(points, 1), 18), 1)


def write(drawn: "Figure", file: BinaryIO, kind: str) -> None:
    from matplotlib import pyplot

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(file, format=kind, dpi=120)
    pyplot.close(drawn)


def save(drawn: "Figure", path: Path) -> None:
    with replacing(path) as file:
        write(drawn, file, path.suffix[1:].lower())
