"""Excel's workbooks, new and old."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any, BinaryIO

from gpudep.caller import reading_option
from gpudep.errors import InputError, optional
from gpudep.files import spelling
from gpudep.files.cells import Cells
from gpudep.files.header import Record, split_header
from gpudep.files.settings import ReadSettings
from gpudep.notes import note
from gpudep.text import listing

Rows = Iterable[Iterable[Any]]


def xlsx(file: BinaryIO, settings: ReadSettings) -> Cells:
    from openpyxl import load_workbook

    def rows_of(title: str) -> Rows:
        # Some programs write a wrong size, which would cut the table short.
        book[title].reset_dimensions()
        return book[title].values

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles, which are not read.
        with closing(load_workbook(file, read_only=True, data_only=True)) as book:
            return _cells([sheet.title for sheet in book.worksheets], rows_of, settings)


def xls(file: BinaryIO, settings: ReadSettings) -> Cells:
    content = file.read()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError("it is an encrypted Excel file; save it without a password")
    xlrd = optional("xlrd", "formats", "reading an .xls workbook")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        """As the reader of .xlsx would give it."""
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    def rows_of(title: str) -> Rows:
        return (map(value, row) for row in book.sheet_by_name(title).get_rows())

    return _cells(book.sheet_names(), rows_of, settings)


def _cells(titles: list[str], rows_of: Callable[[str], Rows], settings: ReadSettings) -> Cells:
    if settings.sheet not in (None, *titles):
        raise InputError(f"it has no sheet {settings.sheet!r}, only {listing(titles)}")
    for title in titles if settings.sheet is None else [settings.sheet]:
        records = [Record(at, list(map(_text, row))) for at, row in enumerate(rows_of(title), 1)]
        if records := [record for record in records if record.filled]:
            break
    if settings.sheet is None and len(titles) > 1:
        note(
            f"read sheet {title!r} of {listing(titles)}; "
            f"choose another with {reading_option('sheet')}"
        )
    width = max((len(record.cells) for record in records), default=0)
    records = [Record(r.line, r.cells + [""] * (width - len(r.cells))) for r in records]
    header, first, width = split_header(records, settings)
    return Cells.from_records(header, _one_convention(records[first:], settings), width, True)


class _Number(str):
    """A cell that the workbook holds as a fraction, and not as text."""


def _one_convention(body: list[Record], settings: ReadSettings) -> list[Record]:
    """Write true numbers as the numbers in text cells are written, and never as thousands."""
    by_point, by_comma = (re.compile(spelling.grammar(mark)).match for mark in ".,")
    texts = {
        cell.strip() for row in body for cell in row.cells if type(cell) is str and "," in cell
    }
    commas = any(by_comma(cell) and not by_point(cell) for cell in texts)
    if (settings.decimal or ("," if commas else ".")) == ".":
        return body

    def written(cell: str) -> str:
        if type(cell) is not _Number:
            return cell
        return cell.replace(".", ",") + "0" * bool(re.search(r"\.\d{3}$", cell))

    return [Record(row.line, list(map(written, row.cells))) for row in body]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else _Number(cell) if isinstance(cell, float) else str(cell)
