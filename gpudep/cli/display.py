"""Where a command's rows go: a file, a pipe, or a table on the terminal."""

import os
import sys
from collections.abc import Container, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpudep.errors import InputError
from gpudep.output import writable_path
from gpudep.text import printable

if TYPE_CHECKING:
    from gpudep.results.rows import Rows

_ROWS_ON_TERMINAL = 40
_COLUMNS_ON_TERMINAL = 12


def checked_output(
    output: Path | None, inputs: Iterable[Any], suffixes: Iterable[str] | None = None
) -> Path | None:
    """The file to write, or None for standard output."""
    if output is None or str(output) == "-":
        return None
    if suffixes is None:
        from gpudep.results.files import SUFFIXES

        suffixes = SUFFIXES
    output = writable_path(output, suffixes)
    for source in filter(None, inputs):
        if output.exists() and os.path.exists(source) and output.samefile(source):
            raise InputError(f"cannot write {str(output)!r}: it is an input, and would be lost")
    return output


def checked_picture(picture: Path | None, inputs: Iterable[Any]) -> Path | None:
    from gpudep.plotting import SUFFIXES

    return checked_output(picture, inputs, SUFFIXES)


def emit(rows: "Rows", output: Path | None, most: int | None = None) -> None:
    from gpudep.results.files import write_rows, write_text

    if output is not None:
        write_rows(rows, output)
    elif sys.stdout.isatty():
        show(rows, most or _ROWS_ON_TERMINAL)
    else:
        with closing(rows.frames):
            write_text(rows, sys.stdout.buffer)


def show(rows: "Rows", most: int) -> None:
    """The first rows as a table, and how many more there are."""
    lines: list[Any] = []
    total = 0
    with closing(rows.frames):
        for frame in rows.frames:
            lines += frame.iloc[: most - len(lines), :_COLUMNS_ON_TERMINAL].itertuples(False, None)
            total += len(frame)
    if lines:
        print_table(list(rows.empty.columns[:_COLUMNS_ON_TERMINAL]), lines)
    hidden = (total - len(lines), rows.empty.shape[1] - _COLUMNS_ON_TERMINAL)
    for count, what in zip(hidden, ("rows", "columns"), strict=True):
        if count > 0:
            print(f"... and {count:,} more {what}; -o FILE or a pipe gets them all")


def print_table(
    columns: list[Any], lines: list[Any], to_stderr: bool = False, formatted: Container[str] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    texts = [list(_texts(columns, line)) for line in lines]
    for at, (name, first) in enumerate(zip(columns, lines[0], strict=True)):
        # Text objects, since rich would read a plain string such as [red] as markup.
        title = Text(printable(name))
        if isinstance(first, str) and name not in formatted:
            table.add_column(title, overflow="fold")
        else:
            widest = max(len(title), *(len(line[at]) for line in texts))
            table.add_column(title, justify="right", no_wrap=True, min_width=widest)
    for line in texts:
        table.add_row(*map(Text, line))
    Console(width=None if sys.stdout.isatty() else 140, stderr=to_stderr).print(table, crop=False)


def _texts(columns: list[Any], line: Any) -> Iterator[str]:
    for name, cell in zip(columns, line, strict=True):
        if not isinstance(cell, float):
            yield printable(cell)
        elif cell != cell:
            yield ""
        else:
            yield f"{cell:.2g}" if name in ("p", "q", "variance") else f"{cell:.3f}"
