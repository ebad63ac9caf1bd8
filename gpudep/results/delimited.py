"""Results as CSV and TSV.

A name that a spreadsheet would run as a formula gets a leading apostrophe, which reading takes off
again. A name that is text but looks like a number is quoted, so that it reads back as text.
"""

import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpudep.threads import in_parallel

_FORMATTING_THREADS = 4
"""Turning floats into text costs about as much as scoring short pairs."""

_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$|^[\d.]*$')


def write_delimited(
    file: BinaryIO, columns: Iterable[Any], blocks: Iterable[pd.DataFrame], separator: str
) -> None:
    # The header waits for the first rows, so that a refused job writes nothing.
    header = (separator.join(_cell(name) for name in columns) + "\n").encode()
    lines = functools.partial(_lines, separator=separator)
    for block in blocks:
        step = max(-(-len(block) // _FORMATTING_THREADS), 1)
        parts = [block.iloc[start : start + step] for start in range(0, len(block), step)]
        file.writelines([header, *in_parallel(lines, parts, _FORMATTING_THREADS)])
        header = b""
    file.write(header)


def _lines(block: pd.DataFrame, separator: str) -> pa.Buffer:
    cells = [_cells(column) for _, column in block.items()]
    nothing, between, end = (pa.scalar(text, pa.large_string()) for text in ("", separator, "\n"))
    cells[-1] = pc.binary_join_element_wise(cells[-1], end, nothing, null_handling="replace")
    lines = pc.binary_join_element_wise(*cells, between, null_handling="replace")
    return lines.buffers()[2][: np.frombuffer(lines.buffers()[1], np.int64)[len(lines)]]


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iufb":
        return pa.array(column.to_numpy(), from_pandas=True).cast(pa.large_string())
    codes, names = pd.factorize(column, use_na_sentinel=False)
    return pa.array([_cell(name) for name in names.tolist()], pa.large_string()).take(codes)


@functools.lru_cache(maxsize=1 << 16, typed=True)
def _cell(name: object) -> str:
    if isinstance(name, int):
        return str(name)
    text = with_guard(str(name))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_delimited(path: Path, separator: str) -> pd.DataFrame:
    table = csv.read_csv(
        path,
        parse_options=csv.ParseOptions(delimiter=separator, newlines_in_values=True),
        convert_options=csv.ConvertOptions(
            column_types=dict.fromkeys(("x", "y", "group"), pa.string())
        ),
    ).to_pandas()
    with open(path, "rb") as file:
        file.readline()
        first_row = file.readline().decode(errors="replace")
    for column in {"x", "y"} & set(table.columns):
        codes, names = pd.factorize(table[column])
        if all(re.fullmatch(r"-?\d{1,18}", name) for name in names) and _is_bare(
            first_row, column, separator
        ):
            names = pd.Index([int(name) for name in names], dtype=np.int64)
        else:
            names = pd.Index([without_guard(name) for name in names])
        table[column] = names.take(codes)
    if "group" in table:
        table["group"] = table["group"].map(without_guard)
    table.columns = [without_guard(name) for name in table.columns]
    return table


def _is_bare(row: str, column: str, separator: str) -> bool:
    """Whether a row has this name as a number without quotes."""
    before = "" if column == "x" else f'(?:"(?:[^"]|"")*"|[^"{separator}]*){separator}'
    return re.match(rf"{before}-?\d+{separator}", row) is not None


def with_guard(name: str) -> str:
    return "'" + name if _FORMULA.match(name) else name


def without_guard(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name
