"""Rows of a table that are not samples: units under the header, and totals and notes below."""

import re
from collections.abc import Callable

import numpy as np

from gpudep.caller import reading_option
from gpudep.files.spelling import CENSORED, is_missing, is_number
from gpudep.notes import note

Row = Callable[[int], list[str]]

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|mean|average|median):?")
_FOOTNOTE = re.compile(r"(?i).*: .*|(\S+ ){3,}\S+|[*\u2020\u00a9].+|(sources?|notes?)\b.*")
_MOST_UNIT_ROWS, _ROWS_BELOW = 3, 30


def without_units(rows: np.ndarray, row: Row, line_of: Callable[[int], int]) -> np.ndarray:
    """Drop the first rows where they have a word over each column of numbers."""
    head = [row(at) for at in rows[: _MOST_UNIT_ROWS + _ROWS_BELOW]]
    for count in range(min(_MOST_UNIT_ROWS, len(head) - 3), 0, -1):
        below = [
            [cell for cell in cells if not is_missing(cell)]
            for cells in zip(*head[count:], strict=True)
        ]
        numeric = [at for at, cells in enumerate(below) if cells and all(map(is_number, cells))]
        if all(_are_units([cells[at] for at in numeric]) for cells in head[:count]):
            for at in rows[:count]:
                note(
                    f"line {line_of(at)} has units or remarks, and was not read as a sample; "
                    f"if it has the names, pass {reading_option('header', line_of(at))}"
                )
            return rows[count:]
    return rows


def _are_units(cells: list[str]) -> bool:
    words = [cell for cell in cells if not is_missing(cell)]
    measured = any(is_number(word) or CENSORED.match(word) or _is_low(word) for word in words)
    return not measured and len(words) >= max(len(cells) / 2, 2)


def _is_low(word: str) -> bool:
    return word[:1] == "<" or word.replace(".", "").lower() in ("nd", "bdl", "blq", "bql")


def without_footer(
    rows: np.ndarray,
    labels: list[str],
    alone: np.ndarray,
    line_of: Callable[[int], int],
    totals: bool,
) -> np.ndarray:
    """Drop the last rows where they are notes or, with `totals`, summaries.

    `labels` are the first cells of the rows, and `alone` says which rows have no other cell.
    """
    end = len(rows)
    while end > 1 and alone[end - 1] and not is_number(labels[end - 1]):
        end -= 1
    # A lone label could be a sample with nothing measured, so it must look like a note.
    while end < len(rows) and not (
        _FOOTNOTE.fullmatch(labels[end]) or line_of(rows[end]) > line_of(rows[end - 1]) + 1
    ):
        end += 1
    if end < len(rows):
        note(f"line {line_of(rows[end])} and any after it are notes, and were not read")
    # A word that other rows have too is a level of that column.
    while (
        totals
        and end > 1
        and _SUMMARY.fullmatch(word := labels[end - 1])
        and labels.count(word) == 1
    ):
        end -= 1
        note(f"line {line_of(rows[end])} is a summary ({word!r}), and was not read as a sample")
    return rows[:end]
