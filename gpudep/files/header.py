"""Finds the header among the first rows of a file, below any title or comment."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpudep.caller import option, reading_option
from gpudep.errors import InputError
from gpudep.files.settings import ReadSettings
from gpudep.files.spelling import CENSORED, is_missing, is_number
from gpudep.notes import note

SAMPLE_ROWS = 40
_SAMPLE_COLUMNS = 200
_DIRECTIVE = re.compile(r"\s*#q2:")
"""QIIME 2 puts the columns' types between the header and the rows."""


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def used(self) -> int:
        """The cells up to the last that is not empty."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1].strip()), 0)

    @property
    def is_comment(self) -> bool:
        first = self.cells[0].strip()
        return first.startswith(("#", "//", "!")) and not is_missing(first)


def usual_width(records: Sequence[Record]) -> int:
    """The commonest number of cells, counted from the end so that titles lose a tie."""
    rows = [record for record in records if not record.is_comment] or records
    rows = [record for record in rows if len(record.cells) > 1] if _mostly_titles(rows) else rows
    return Counter(len(record.cells) for record in reversed(rows)).most_common(1)[0][0]


def _mostly_titles(records: Sequence[Record]) -> bool:
    return len(records) > 2 and all(len(record.cells) > 1 for record in records[-3:])


def split_header(
    records: Sequence[Record], settings: ReadSettings
) -> tuple[list[str] | None, int, int]:
    """The names or None, the first record of data, and the table's width. No record is empty."""
    if not records:
        raise InputError("it is empty")
    if settings.header:
        lines = [record.line for record in records]
        if settings.header not in lines:
            raise InputError(f"header is line {settings.header}, which is empty or past the end")
        top = lines.index(settings.header)
        width = usual_width(records[top + 1 :] or records[top:])
    else:
        width = usual_width(records)
        top = next((at for at in range(len(records)) if not _is_title(records, at, width)), 0)
    body = records[top + 1 : top + 1 + SAMPLE_ROWS]
    above = [record for record in records[:top] if not _DIRECTIVE.match(record.cells[0])]
    commented = _commented_header(above[-1], width) if above and settings.header is None else None
    # Over columns of words, nothing but the mark tells the header from a row.
    if commented and width > 1 and body and not _numeric_columns(body, settings):
        return commented, top, width
    if settings.header is None and not _is_header(records[top], body, width, settings):
        if commented:
            return commented, top, width
        note(
            f"the first row is data, so the variables are numbered; "
            f"if not, give {reading_option('header')} its line"
        )
        return None, top, width
    if settings.header == 0:
        return None, top, width
    if not body:
        raise InputError("it has a header but no rows")
    return _names(records[top], body, width), top + 1, width


def _is_title(records: Sequence[Record], at: int, width: int) -> bool:
    record, later = records[at], records[at + 1 : at + 2]
    first = next(cell.strip() for cell in record.cells if cell.strip())
    if not later or is_number(first) or (is_missing(first) and record.filled > 1):
        return False
    if record.is_comment and not re.match(r"#\d", first):
        return True
    if record.filled >= width - 1 and not record.cells[0].strip():
        return False  # Only the row labels lack a name.
    if record.filled == width:
        return False
    # One name too few is R's header over row labels, unless a header of its own follows.
    followed_by_names = not any(is_number(cell.strip()) for cell in later[0].cells)
    if record.used >= width - 1 and 2 * record.filled >= width:
        return followed_by_names and later[0].filled > record.filled
    return followed_by_names or len(record.cells) != width or record.filled == 1


def _commented_header(record: Record, width: int) -> list[str] | None:
    """A header as NumPy and many command-line tools write it."""
    cells = [cell.strip() for cell in record.cells]
    if not cells[0].startswith("#"):
        return None
    cells = (
        cells[1:] if cells[0] == "#" and len(cells) > width else [cells[0][1:].strip(), *cells[1:]]
    )
    return cells if len(cells) == width and all(cells[1:]) else None


def _numeric_columns(body: Sequence[Record], settings: ReadSettings) -> dict[int, list[str]]:
    """The cells that are present, of those first columns that are mostly numbers."""
    gap_words, columns = {word.lower() for word in settings.missing}, {}
    for at in range(min(max(len(row.cells) for row in body), _SAMPLE_COLUMNS)):
        cells = [row.cells[at].strip() for row in body if at < len(row.cells)]
        cells = [cell for cell in cells if not is_missing(cell) and cell.lower() not in gap_words]
        if 2 * sum(map(is_number, cells)) > len(cells):
            columns[at] = cells
    return columns


def _is_header(record: Record, body: Sequence[Record], width: int, settings: ReadSettings) -> bool:
    if not body:
        return not any(is_number(cell.strip()) for cell in record.cells)
    if len(record.cells) == width - 1 and all(row.used == width for row in body[:1]):
        return True
    top = [cell.strip() for cell in record.cells[:_SAMPLE_COLUMNS]]
    gap_words = {word.lower() for word in settings.missing}
    present = _numeric_columns(body, settings)
    numeric = [at for at in present if at < len(top)]
    if not numeric:
        return True
    heads = [top[at] for at in numeric]
    words = [h for h in heads if not (is_number(h) or is_missing(h) or h.lower() in gap_words)]
    fractions = [head for head in heads if is_number(head) and not _is_whole(head)]
    unsure = InputError(
        f"line {record.line} could be the header or data; "
        f"pass {reading_option('header', record.line)} if it "
        f"holds the names, or {option('header', 0)} if the file has none"
    )
    if words:
        if any(CENSORED.match(word) for word in words) and len(words) < len(heads):
            raise unsure
        if len(fractions) > len(words) and words != [top[0]]:
            raise unsure
        return True
    whole = [head for head in heads if _is_whole(head)]
    unnamed_labels = (
        not top[0] and all(top[1:]) and _are_labels([row.cells[0].strip() for row in body])
    )
    if fractions or len(set(heads)) < len(heads) or "" in heads[1:]:
        return unnamed_labels and 0 not in numeric
    if unnamed_labels or any(re.match(r"0\d", head) for head in whole):
        return True
    steps = {int(b) - int(a) for a, b in itertools.pairwise(whole)}
    counts_up = len(whole) > 2 and len(steps) == 1 and min(steps) > 0
    values = [cell for at in numeric for cell in present[at]]
    over_fractions = len(values) >= 8 and sum(map(_is_whole, values)) < 0.1 * len(values)
    if over_fractions and (counts_up or len(whole) < len(heads)):
        return True
    if counts_up or (over_fractions and len(heads) > 1):
        raise unsure
    return False


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"[+-]?[0-9]{1,30}", cell) is not None


def _are_labels(cells: list[str]) -> bool:
    distinct = all(cells) and len(set(cells)) == len(cells)
    return distinct and all(_is_whole(cell) or not is_number(cell) for cell in cells)


def _names(record: Record, body: Sequence[Record], width: int) -> list[str]:
    names = [cell.strip() for cell in record.cells]
    if record.used > width:
        raise InputError(
            f"the header on line {record.line} has {record.used} names over {width} columns; "
            f"mend the line, or give {reading_option('separator')}, "
            f"or the line of {option('header')}"
        )
    used = min(max(row.used for row in body), width)
    if record.used == used - 1 and len(names) < width and names[0]:
        labels = [row.cells[0] for row in body]
        if len(set(labels)) < len(labels) or not _are_labels(labels):
            raise InputError(
                f"the header on line {record.line} has {record.used} names over {used} columns, "
                f"and the first column is not row labels; "
                f"mend the line, or give {reading_option('separator')}"
            )
        names.insert(0, "")
    elif len(names) < used:
        raise InputError(
            f"the header on line {record.line} has {record.used} names over {used} columns; "
            f"mend the line, or give {reading_option('separator')}, "
            f"or the line of {option('header')}"
        )
    return (names + [""] * width)[:width]
