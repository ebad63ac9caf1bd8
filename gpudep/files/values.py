"""Gives each variable's cells a type: numbers in any convention, dates, or text."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpudep.caller import option, reading_option
from gpudep.data.levels import natural_order, range_ranks
from gpudep.errors import InputError
from gpudep.files import dates, spelling
from gpudep.files.settings import ReadSettings
from gpudep.notes import note
from gpudep.text import listing

_PLACES_SHOWN, _NAMES_SHOWN = 6, 200
_NONE = "none", "nil"


class Values:
    """The typed variables of trimmed cells that lie variable after variable."""

    def __init__(
        self,
        text: pa.Array,
        names: Sequence[Hashable],
        line_of: Callable[[int, int], int],
        point_is_decimal: bool,
        settings: ReadSettings,
    ) -> None:
        self._text, self._names, self._line_of = text, names, line_of
        self._shape = (len(names), len(text) // len(names))
        gap_words = spelling.MISSING | {word.strip().lower() for word in settings.missing}
        self._numbers = np.full(self._shape, np.nan)
        self._whole = self._matches(text, spelling.INTEGER)
        self._is_number = self._matches(text, spelling.PLAIN)
        self._missing, self._weak_gap = np.zeros((2, *self._shape), bool)
        odd = np.flatnonzero(~self._is_number) if not settings.missing else np.arange(len(text))
        lowered = pc.utf8_lower(text.take(odd))
        self._missing.flat[odd] = _among(lowered, gap_words)
        self._weak_gap.flat[odd] = _among(lowered, spelling.MISSING_AMONG_NUMBERS)
        self._is_number &= ~self._missing
        self._numbers[self._is_number] = _floats(text.filter(self._is_number.ravel()))
        self._below = np.zeros(self._shape, bool)
        self._below.flat[odd] = pc.match_substring_regex(lowered, spelling.BELOW_LIMIT)
        self._below &= ~self._missing
        unread = ~(self._is_number | self._missing | self._weak_gap)
        # Plain words are numbers in no convention.
        unread.flat[odd] &= pc.match_substring_regex(lowered, r"\d|inf").to_numpy(False)
        doubtful = unread.any(axis=1)
        doubtful |= settings.decimal == "," or not point_is_decimal or self._has_commas(unread)
        if doubtful.any():
            self._read_conventions(np.flatnonzero(doubtful), settings.decimal, point_is_decimal)
        if codes := settings.missing_numbers:
            self._missing |= np.isin(self._numbers, codes)
            self._is_number &= ~self._missing
            self._numbers[self._missing] = np.nan
        if settings.below_limit == "lowest":
            self._put_lowest()

    def _has_commas(self, unread: np.ndarray) -> bool:
        """Whether some variable has decimal commas, which casts doubt on the others' points."""
        looked_at = unread & ~self._below
        cells, variable = self._text.filter(looked_at.ravel()), np.nonzero(looked_at)[0]
        no_comma, no_point = (
            variable[~pc.match_substring_regex(cells, spelling.grammar(mark)).to_numpy(False)]
            for mark in ",."
        )
        return bool(len(np.setdiff1d(no_point, no_comma)))

    def _put_lowest(self) -> None:
        """Cells below a detection limit get half the least measured value."""
        numeric = (self._is_number | self._missing | self._weak_gap | self._below).all(axis=1)
        if not (variables := np.flatnonzero(numeric & self._below.any(axis=1)).tolist()):
            return
        for at in variables:
            least = self._numbers[at][self._is_number[at]].min(initial=np.inf)
            lowest = 0 if least == np.inf else least / 2 if least > 0 else 2 * least - 1
            self._numbers[at, self._below[at]], self._whole[at] = lowest, False
            self._is_number[at] |= self._below[at]
        names = listing(self._names[at] for at in variables)
        note(f"values below a detection limit tie below all measured values in {names}")

    def _matches(self, text: pa.Array, pattern: str) -> np.ndarray:
        found = pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)
        return found.reshape(-1, self._shape[1]).copy()

    def _cells(self, variable: int) -> pa.Array:
        return self._text.slice(variable * self._shape[1], self._shape[1])

    def _read_conventions(self, variables: np.ndarray, decimal: str | None, point: bool) -> None:
        """Decimal commas, thousands, currencies and percentages. A column's own evidence counts
        first, and then the file's."""
        text, rows = self._text, self._shape[1]
        if len(variables) < len(self._names):
            text = text.take((variables[:, None] * rows + np.arange(rows)).ravel())
        percent = self._matches(text, spelling.PERCENT)
        text = pc.replace_substring(text, "\u2212", "-")
        text = pc.replace_substring_regex(text, f"{spelling.CURRENCY}|{spelling.PERCENT}", r"\1")
        by_point, by_comma = (
            self._matches(text, spelling.grammar(mark)) & ~self._missing[variables] for mark in ".,"
        )
        for_point, for_comma = (by_point & ~by_comma).sum(1), (by_comma & ~by_point).sum(1)
        comma = np.full(len(variables), decimal == ",")
        if decimal is None:
            elsewhere = np.delete(self._is_number & ~self._whole, variables, axis=0).any()
            file_point, file_comma = for_point.any() or elsewhere, for_comma.any()
            comma = np.where(for_point + for_comma > 0, for_comma > for_point, file_comma)
            marks = "," if point and not file_comma else "[.,]"
            either = by_point & by_comma & self._matches(text, marks)
            either &= (for_point + for_comma == 0)[:, None] & (file_point == file_comma)
            for variable, row in np.argwhere(either)[:1]:
                raise InputError(
                    f"{self._place(variables[variable], row)}, which could be a fraction or "
                    f"thousands; give the mark as {reading_option('decimal')}"
                )
        readable = np.where(comma[:, None], by_comma, by_point)
        numbers = np.full(readable.shape, np.nan)
        for chosen, group, mark in ((comma, ".", ","), (~comma, ",", ".")):
            cells = readable & chosen[:, None]
            bare = pc.replace_substring_regex(
                text.filter(cells.ravel()), f"[{group}{spelling.GROUP_MARKS}]", ""
            )
            numbers[cells] = _floats(pc.replace_substring(bare, mark, "."))
        self._numbers[variables] = np.where(percent, numbers / 100, numbers)
        self._is_number[variables] = readable

    def _place(self, variable: int, row: int) -> str:
        cell = self._cells(variable)[int(row)].as_py()
        shown = repr(cell if len(cell) < 60 else cell[:57] + "...")
        return f"line {self._line_of(variable, row)} of {self._names[variable]!r} has {shown}"

    def frame(self) -> pd.DataFrame:
        """Variables of one type are made together, since a wide table has very many."""
        stray = ~(self._is_number | self._missing | self._weak_gap)
        numeric = ~stray.any(axis=1)
        self._refuse_strays(stray)
        whole = (self._whole | ~self._is_number).all(axis=1) & self._is_number.any(axis=1) & numeric
        huge = whole & (np.fmax.reduce(np.abs(self._numbers), axis=1) >= 2**53)
        integers = whole & self._is_number.all(axis=1) & ~huge

        alone = {at: self._huge_integers(at) for at in np.flatnonzero(huge).tolist()}
        words: dict[int, np.ndarray] = {}
        for at, column in self._others(np.flatnonzero(~numeric)):
            (words if column.dtype == object else alone)[at] = column
        floats, rows = np.flatnonzero(numeric & ~integers & ~huge), range(self._shape[1])
        blocks = [
            pd.DataFrame(self._numbers[floats].T, rows, floats, copy=False),
            pd.DataFrame(
                self._numbers[integers].T.astype(np.int64), rows, np.flatnonzero(integers)
            ),
            pd.DataFrame(alone, rows),
        ]
        if words:
            blocks.append(
                pd.DataFrame(np.transpose(list(words.values())), rows, list(words), object)
            )
        blocks = [block for block in blocks if block.shape[1]]
        return blocks[0] if len(blocks) == 1 else pd.concat(blocks, axis=1).sort_index(axis=1)

    def _huge_integers(self, variable: int) -> Any:
        present, cells = self._is_number[variable], self._cells(variable).to_pylist()
        exact = [int(c[:4000]) if there else None for c, there in zip(cells, present, strict=True)]
        fits = np.abs(self._numbers[variable, present]).max() < 2**63
        return pd.array(exact, dtype="Int64") if fits else pd.Series(exact, dtype=object)

    def _says_none(self, variable: int) -> bool:
        cells = self._cells(variable).filter(self._weak_gap[variable] & ~self._missing[variable])
        return any(cell.lower() in _NONE for cell in cells.to_pylist())

    def _refuse_strays(self, stray: np.ndarray) -> None:
        """One message for all variables that are numbers but for some cells."""
        faulty = []
        for at in np.flatnonzero(stray.any(axis=1) & self._is_number.any(axis=1)).tolist():
            words = set(self._cells(at).filter(stray[at]).to_pylist())
            answers = self._cells(at).filter(stray[at] | self._is_number[at]).unique().to_pylist()
            if range_ranks(answers) and not self._says_none(at):
                continue
            numbers = self._numbers[at][self._is_number[at]]
            if (
                len(numbers) >= stray[at].sum()
                or len(set(numbers)) > len(words) + 1
                or self._below[at].any()
                or any(spelling.CENSORED.match(word) or spelling.is_number(word) for word in words)
            ):
                faulty.append(at)
        if not faulty:
            return
        rows = stray[faulty].argmax(axis=1)
        places = "; ".join(map(self._place, faulty[:_PLACES_SHOWN], rows))
        if rest := [repr(self._names[at]) for at in faulty[_PLACES_SHOWN:]]:
            places += f"; and {', '.join(rest[:_NAMES_SHOWN])}"
            places += f" and {len(rest) - _NAMES_SHOWN:,} more" * (len(rest) > _NAMES_SHOWN)
            places += " have such cells too,"
        below = (
            f"pass {reading_option('below_limit', 'lowest')} for values below a detection limit, "
        )
        header = f"give {reading_option('header')} the line if this is it, " * (0 in rows)
        raise InputError(
            f"{places} among numbers; {below * bool(self._below[faulty].any())}mend the cells, "
            f"name them as {reading_option('missing')}, {header}"
            f"or {option('exclude')} the variable"
        )

    def _others(self, variables: np.ndarray) -> Iterator[tuple[int, Any]]:
        """Words, booleans or dates. Each set of different cells is judged once."""
        rows = self._shape[1]
        text = self._text.take((variables[:, None] * rows + np.arange(rows)).ravel())
        encoded = text.dictionary_encode()
        cells = encoded.dictionary.to_numpy(zero_copy_only=False)
        codes = encoded.indices.to_numpy().reshape(-1, rows)
        missing, weak = np.zeros((2, len(cells)), bool)
        missing[codes], weak[codes] = self._missing[variables], self._weak_gap[variables]

        judged: dict[bytes, Any] = {}
        for variable, own in zip(variables.tolist(), codes, strict=True):
            distinct = np.unique(own)
            if (key := distinct.tobytes()) not in judged:
                gaps = _gaps(cells[distinct], missing[distinct], weak[distinct])
                try:
                    judged[key] = _typed(cells[distinct], gaps)
                except dates.Unclear:
                    row = int(np.argmin(gaps[np.searchsorted(distinct, own)]))
                    note(
                        f"{self._place(variable, row)}, where day and month cannot be told apart; "
                        "write the dates as 2024-12-31 to have them scored"
                    )
                    judged[key] = _as_words(cells[distinct], gaps)
            yield variable, judged[key].take(np.searchsorted(distinct, own))


def _gaps(cells: np.ndarray, missing: np.ndarray, weak: np.ndarray) -> np.ndarray:
    """Which of a variable's different cells are missing values."""
    words = set(cells[~missing & ~weak])
    if len(words) < 2:
        return missing
    # None is a level beside drugs, grades or ranges, but missing beside yes and no, or dates.
    like_dates = re.match(r"\d", min(words)) and range_ranks(words) is None
    if natural_order(words) is None and not like_dates:
        weak = weak & np.array([cell.lower() not in _NONE for cell in cells])
    return missing | weak


def _typed(cells: np.ndarray, gaps: np.ndarray) -> Any:
    """The value of each of a variable's different cells."""
    words = cells[~gaps].tolist()
    if all(word.lower() in ("true", "false") for word in words):
        truths = [None if gap else c.lower() == "true" for c, gap in zip(cells, gaps, strict=True)]
        return pd.array(truths, dtype="boolean")
    if (found := dates.as_dates(words)) is not None:
        moments = np.full(len(cells), np.datetime64("NaT"), found.dtype)
        moments[~gaps] = found
        return moments
    return _as_words(cells, gaps)


def _as_words(cells: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.where(gaps, np.array(None), cells)


def _among(text: pa.Array, words: frozenset[str]) -> np.ndarray:
    return pc.is_in(text, pa.array(sorted(words), text.type)).to_numpy(zero_copy_only=False)


def _floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy()
