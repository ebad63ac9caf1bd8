"""MICtools' tab-separated files. Identifiers are always text."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gpudep.data.converting import require_unique
from gpudep.errors import InputError, nearest
from gpudep.files.cells import Cells
from gpudep.files.header import Record
from gpudep.files.layout import frame_from_cells
from gpudep.files.settings import ReadSettings
from gpudep.files.source import open_source
from gpudep.files.text import as_utf8, records
from gpudep.output import replacing
from gpudep.results.delimited import with_guard, without_guard
from gpudep.text import Json, listing


@contextmanager
def _reading(path: Path) -> Iterator[tuple[list[str], list[Record]]]:
    """The header and the rows. An error in the block is blamed on this file."""
    try:
        with open_source(str(path)) as file:
            lines = list(records(as_utf8(file.read(), None), "\t"))
        if len(lines) < 2 or len(lines[1].cells) < 2:
            raise InputError("it needs a header and rows, with tabs between the cells")
        header = [cell.strip() for cell in lines[0].cells]
        header = [""] * (len(header) == len(lines[1].cells) - 1) + header
        for line in lines[1:]:
            if len(line.cells) < len(header) or line.used > len(header):
                raise InputError(f"line {line.line} has {len(line.cells)} cells, not {len(header)}")
        yield header, lines[1:]
    except InputError as error:
        raise InputError(f"{str(path)!r}: {error}") from None


def _require_unique(names: Iterable[str], kind: str) -> None:
    index = pd.Index(names)
    if not index.is_unique:
        raise InputError(f"duplicate {kind} identifiers: {listing(index[index.duplicated()])}")


def read_variables(path: Path) -> pd.DataFrame:
    """A row for each sample, from a file with a row for each variable."""
    with _reading(path) as (header, rows):
        _require_unique(filter(None, header[1:]), "sample")
        cells = Cells.from_records(["", *header[1:]], rows, len(header), point_is_decimal=True)
        frame = frame_from_cells(cells, ReadSettings("rows", select="*"))
        require_unique(list(frame.columns), "the table")
        for name, kind in frame.dtypes.items():
            if kind.kind not in "iufb":
                raise InputError(f"variable {name!r} is not numbers")
        return frame


def read_labels(path: Path, target: str) -> pd.Series:
    """The class of each sample that has one."""
    with _reading(path) as (header, rows):
        if target not in header[1:]:
            raise InputError(f"it has no column {target!r}{nearest(target, header[1:])}")
        samples, at = [row.cells[0].strip() for row in rows], header.index(target, 1)
        _require_unique(samples, "sample")
        labels = pd.Series([row.cells[at].strip() for row in rows], index=samples)
        return labels[~labels.isin(["", "NA", "NaN", "nan", "N/A", "#N/A"])]


def read_steps_file(path: Path, first: Sequence[str], text_columns: int) -> pd.DataFrame:
    """An earlier step's output, whose header begins with `first`."""
    with _reading(path) as (header, rows):
        if header[: len(first)] != list(first) or len(header) <= text_columns:
            raise InputError(f"its columns must begin with {', '.join(first)}")
        columns: Json = {}
        for at, name in enumerate(map(without_guard, header)):
            if at < text_columns:
                columns[name] = [without_guard(row.cells[at]) for row in rows]
            else:
                columns[name] = np.array([_number(row, at) for row in rows])
        return pd.DataFrame(columns)


def _number(row: Record, at: int) -> float:
    try:
        return math.nan if row.cells[at] in ("", "NA") else float(row.cells[at])
    except ValueError:
        raise InputError(f"line {row.line} has {row.cells[at]!r} for a number") from None


def write(path: Path, table: pd.DataFrame, formats: dict[str, str]) -> None:
    """`formats` has those of the numeric columns. A missing number is an empty cell."""

    def cells(name: str) -> Iterator[str]:
        if name not in formats:
            return map(with_guard, table[name])
        return ("" if value != value else formats[name] % value for value in table[name])

    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerow(map(with_guard, table.columns))
        writer.writerows(zip(*map(cells, table.columns), strict=True))
        text.detach()
