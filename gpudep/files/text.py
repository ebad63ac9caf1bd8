"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gpudep.caller import option, reading_option
from gpudep.errors import InputError
from gpudep.files.cells import Cells
from gpudep.files.header import SAMPLE_ROWS, Record, split_header, usual_width
from gpudep.files.settings import ReadSettings
from gpudep.files.spelling import is_missing, is_number
from gpudep.limits import MAX_VARIABLES
from gpudep.notes import note

_SEPARATORS = "\t;|, "
"""In order of preference: a comma or a space is the likeliest to be part of a cell."""
_WIDE = 2000
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 1 << 19, 8
"""Of a very wide file, so many cells or rows show its layout."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read(content: bytes, settings: ReadSettings) -> Cells:
    """The cells of what `as_utf8` gave."""
    separator = settings.separator
    if declared := re.match(rb'(?i)"?sep=([\t,;| ])"?[,;\t]*\n', content):  # Excel's own line.
        separator = separator or declared[1].decode()
        content = content[declared.end() - 1 :]
    _require_size(content, separator, settings)
    separator = separator or _sniff(content, settings.header or 0)
    head = _head(records(content, separator), settings.header or 0)
    header, first, width = split_header(head, settings)
    first_line, point_is_decimal = head[first].line, separator != ";"

    @functools.cache
    def body() -> list[Record]:
        return [r for r in records(content, separator, keep_empty=True) if r.line >= first_line]

    text = _read_regular(content, separator, first_line, width)
    if text is None:
        return Cells.from_records(header, _without_remarks(body(), width), width, point_is_decimal)
    return Cells(header, text, width, lambda row: body()[row].line, point_is_decimal)


def _require_size(content: bytes, separator: str | None, settings: ReadSettings) -> None:
    """From the last line, which is no title, and without making any cell."""
    if len(content) > MAX_VARIABLES and b'"' not in content:
        last = content.rfind(b"\n", 0, len(content.rstrip())) + 1
        marks = [separator] if separator else [mark for mark in _SEPARATORS if mark != " "]
        width = max(content.count(mark.encode(), last) for mark in marks)
        # A header, and a column of labels, are no samples or variables.
        settings.require_size(content.count(b"\n") - 1, width + (width >= MAX_VARIABLES))


def as_utf8(raw: bytes, encoding: str | None) -> bytes:
    """The text with no byte-order mark, and with newlines as its only line ends."""
    encoding = encoding or _marked_encoding(raw)
    try:
        if encoding is not None or not raw.isascii():
            raw = raw.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"it is not {encoding} text ({error}); give its {option('encoding')}"
            ) from None
        if b"\0" not in raw:
            note(
                f"the file is not UTF-8, and was read as Windows-1252; "
                f"if wrong, give {reading_option('encoding')}"
            )
            return as_utf8(raw, "cp1252")
    raw = raw.rstrip(b"\x1a\0")
    if b"\0" in raw:
        raise InputError("it is neither text nor in any other format that gpudep reads")
    raw = re.sub(rb"\r+\n|\r", b"\n", raw) if b"\r" in raw else raw
    return raw if raw.endswith(b"\n") else raw + b"\n"


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by the zero half of each Latin character.
    even, odd = raw[:400:2], raw[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return None


def records(content: bytes, separator: str, keep_empty: bool = False) -> Iterator[Record]:
    """Slowly but with line numbers. A line with nothing on it is never a record."""
    lines: Iterator[str] = (line.decode() for line in io.BytesIO(content))
    # A stray quote in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line for line in lines
    )
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            record = Record(line, cells)
            if record.used or (keep_empty and cells):
                yield record
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} opens a quote that is never closed") from None


def _head(source: Iterator[Record], header_line: int) -> list[Record]:
    """Enough of the first records to hold the comments, the header and some rows."""
    head: list[Record] = []
    rows = cells = 0
    for record in source:
        head.append(record)
        rows += record.line >= header_line and not record.is_comment
        cells += len(record.cells)
        if rows > 2 * SAMPLE_ROWS or (cells > _SAMPLE_CELLS and rows >= _FEWEST_SAMPLE_ROWS):
            break
    return head


def _sniff(content: bytes, header_line: int) -> str:
    """The separator that gives rows of one width with the most numbers in them."""
    best, best_score = ",", 0.0
    for separator in _SEPARATORS:
        if separator.encode() not in content:
            continue
        try:
            head = _head(records(content, separator), header_line)
        except InputError:
            continue
        rows = [r for r in head if not r.is_comment and r.line >= header_line][-SAMPLE_ROWS:]
        if not rows or (width := usual_width(rows)) < 2:
            continue
        regular = [row for row in rows if len(row.cells) == width]
        cells = [cell.strip() for row in regular for cell in row.cells[:30]]
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells) / len(cells)
        intact = sum('"' not in cell for cell in cells) / len(cells)
        score = len(regular) / len(rows) * (0.5 + numbers) * intact
        # Cutting at the commas of fractions, or the spaces of text, can also give numbers.
        if score > best_score * (1.25 if best != "\t" else 2) or not best_score:
            best, best_score = separator, score
    return best


def _read_regular(content: bytes, separator: str, first_line: int, width: int) -> pa.Array | None:
    """All the cells at once, or None where the rows are not all alike."""
    if separator == " " or f'{separator} "'.encode() in content:
        return None
    start = sum(map(len, itertools.islice(io.BytesIO(content), first_line - 1)))
    if content.find(b"\n#", start) >= 0 or content.count(b'"', start) % 2:
        return None
    if width > _WIDE:
        return _read_wide(content[start:], separator, width)
    names = [str(at) for at in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 26, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])


def _read_wide(body: bytes, separator: str, width: int) -> pa.Array | None:
    """Line by line, since Arrow's reader takes kilobytes for each column."""
    lines = []
    for record in records(body, separator, keep_empty=True):
        if len(record.cells) != width:
            return None
        lines.append(pa.array(record.cells, pa.large_string()))
    by_column = np.arange(len(lines) * width).reshape(-1, width).T
    return pa.concat_arrays(lines).take(by_column.ravel())


def _without_remarks(body: list[Record], width: int) -> list[Record]:
    """Drop comments, and notes below the table, which are sentences or follow an empty line."""
    body = [
        r
        for r in body
        if not (r.is_comment and r.filled < width) and (r.used or len(r.cells) == width)
    ]
    for at in range(len(body) - 1, 0, -1):
        if len(body[at].cells) == width or is_number(body[at].cells[0].strip()):
            break
        first = len(body[at - 1].cells) == width and re.search(r": |\w \w+ \w", body[at].cells[0])
        if first or body[at].line > body[at - 1].line + 1:
            note(f"line {body[at].line} and any after it are not rows, and were not read")
            return body[:at]
    if body and body[-1].cells[-1].endswith("\n"):
        raise InputError(f"line {body[-1].line} opens a quote that is never closed")
    return body
