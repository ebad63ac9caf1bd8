"""Text formats that declare their own layout: GCT and ARFF."""

import csv
import html
import io
import re

import numpy as np
import pandas as pd

from gpudep.errors import InputError
from gpudep.files.cells import Cells
from gpudep.files.header import Record
from gpudep.files.text import records
from gpudep.limits import require_memory, require_size

GCT = re.compile(rb"#1\.[23][\t ]*\n")
ARFF = re.compile(rb"(?i)([\t ]*(%.*)?\n)*[\t ]*@relation\b")

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ENTRY = re.compile(rf"\s*(\d+)\s+({_QUOTED}|[^\s,{{}}]+)\s*,?")
_BYTES_PER_CELL = 60
"""That SciPy's reader takes."""


def gct(content: bytes) -> Cells:
    """Its names and values, without the annotations of either."""
    if stated := re.match(rb".*\n(\d+)\s+(\d+)", content):
        require_size(int(stated[2]), int(stated[1]))
    lines = list(records(content, "\t"))
    try:
        sizes = [int(size) for size in " ".join(lines[1].cells).split()]
        variables, samples, of_variables, of_samples = sizes if len(sizes) > 2 else [*sizes, 1, 0]
        header, body = lines[2], lines[3 + of_samples :]
    except (ValueError, IndexError):
        raise InputError("line 2 of a GCT file must give its numbers of rows and columns") from None
    if (len(body), header.used) != (variables, 1 + of_variables + samples):
        raise InputError(
            f"line 2 promises {variables:,} rows and {samples:,} samples, but there are "
            f"{len(body):,} and {header.used - 1 - of_variables:,}; the file may be cut short"
        )
    rows = [Record(row.line, [row.cells[0], *row.cells[1 + of_variables :]]) for row in body]
    names = ["", *header.cells[1 + of_variables : header.used]]
    return Cells.from_records(names, rows, len(names), point_is_decimal=True)


def arff(content: bytes) -> pd.DataFrame:
    from scipy.io.arff import ArffError, loadarff

    text = content.decode()
    text = _written_out(text)
    # SciPy takes only ASCII and no strings. Both pass as the levels of a nominal attribute.
    try:
        values, about = loadarff(
            io.StringIO(_strings_as_levels(text).encode("ascii", "xmlcharrefreplace").decode())
        )
    except (ArffError, ValueError, NotImplementedError, IndexError, StopIteration) as error:
        raise InputError(f"it cannot be read as ARFF ({error or 'it has no @data line'})") from None
    columns = {}
    for name in about.names():
        column = values[name]
        if column.dtype.kind == "S":
            column = np.array(
                [None if c == b"?" else html.unescape(c.decode()) for c in column], object
            )
        columns[html.unescape(name)] = column
    return pd.DataFrame(columns)


def _written_out(text: str) -> str:
    """With each sparse row in full. What it leaves out is 0, or the first level."""
    head, mark, body = re.split(r"(?im)^(\s*@data\s*)$", text + "\n@data", maxsplit=1)
    lines = body.splitlines()
    if not any(line.lstrip().startswith("{") for line in lines):
        return text
    kinds = re.findall(rf"(?im)^\s*@attribute\s+(?:{_QUOTED}|[^\s{{]+)\s*(.*)$", head)
    usual = [_left_out(kind) for kind in kinds]
    require_memory("the table in full", _BYTES_PER_CELL * len(usual) * len(lines), "save it as mtx")

    for at, line in enumerate(lines):
        if not line.lstrip().startswith("{"):
            continue
        row, entries = usual.copy(), line.strip()[1:]
        for found in _ENTRY.finditer(entries):
            if int(found[1]) >= len(row):
                raise InputError(f"a row has attribute {found[1]}, and there are {len(row):,}")
            row[int(found[1])] = found[2]
        if _ENTRY.sub("", entries).strip() != "}":
            raise InputError(f"the sparse row {line.strip()[:60]!r} is damaged, or has a weight")
        # SciPy guesses the kind of quote from the first row, which may have none.
        lines[at] = ",".join(f'"{cell[1:-1]}"' if cell[0] == "'" else cell for cell in row)
    return head + mark + "\n" + "\n".join(lines[:-1]) + "\n"


def _left_out(kind: str) -> str:
    if first := re.match(rf"\{{\s*({_QUOTED}|[^,}}]*)", kind):
        return first[1].strip()
    return "0" if re.match(r"(?i)numeric|real|integer", kind) else "?"


def _strings_as_levels(text: str) -> str:
    head, mark, body = re.split(r"(?im)^(\s*@data\s*)$", text + "\n@data", maxsplit=1)
    declared = re.findall(r"(?im)^\s*@attribute\s.*$", head)
    lines = [line for line in body.splitlines() if line.strip() and line.strip()[0] not in "%@"]
    for at, line in enumerate(declared):
        if re.search(r"(?i)\sstring\s*$", line):
            rows = csv.reader(lines, quotechar="'" if "'" in body else '"', skipinitialspace=True)
            levels = ",".join(f"'{level}'" for level in sorted({row[at] for row in rows} - {"?"}))
            head = head.replace(line, f"{line.rstrip()[:-6]}{{{levels}}}")
    return head + mark + "\n" + "\n".join(lines) + "\n"
