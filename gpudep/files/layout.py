"""From cells to a frame: which are labels, which are names, and which are left out."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpudep.data.samples import EMPTY_ROWS
from gpudep.errors import InputError
from gpudep.files.annotations import Column, samples_and_names, selected
from gpudep.files.cells import Cells
from gpudep.files.long_form import long_columns, spread
from gpudep.files.remarks import without_footer, without_units
from gpudep.files.settings import ReadSettings, find_names
from gpudep.files.spelling import is_missing, is_number
from gpudep.files.values import Values

_COLUMNS_LOOKED_AT = 200


def frame_from_cells(cells: Cells, settings: ReadSettings) -> pd.DataFrame:
    text = pc.utf8_trim(cells.text, " \t\n\u00a0\u200b\ufeff\u3000")
    filled = pc.not_equal(text, "").to_numpy(zero_copy_only=False).reshape(cells.width, cells.rows)
    header = cells.header or [""] * cells.width
    used = [at for at, any_filled in enumerate(filled.any(axis=1)) if header[at] or any_filled]
    if not filled.any():
        raise InputError("it has no rows")
    columns = np.arange(used[0], used[-1] + 1) if cells.header is None else np.array(used)
    titles, in_rows = [header[at] for at in columns], settings.variables == "rows"
    rows = _rows_of_values(cells, text, filled, columns, in_rows)

    def column(at: int) -> list[str]:
        return text.take(columns[at] * cells.rows + rows).to_pylist()

    names: Any
    labels: pd.Index | None
    if settings.long:
        sample, variable, value = long_columns(titles, settings)
        held, names, labels = spread(
            column(sample), column(variable), settings, lambda at: f"line {cells.line_of(rows[at])}"
        )
        places = np.where(held < 0, len(text), columns[value] * cells.rows + rows[held])
        text = pa.concat_arrays([text, pa.array([""], text.type)])
    else:
        kept, labels = _values_and_labels(titles, column, cells.header is not None, settings)
        places = columns[kept, None] * cells.rows + rows
        names = [titles[at] or f"column {columns[at] + 1}" for at in kept] if cells.header else None
        if in_rows:
            places, names, labels = places.T, labels, None if names is None else pd.Index(names)
    variables: list[Hashable] = list(range(len(places)) if names is None else names)
    excluded = set(find_names(settings.exclude, variables, "exclude"))
    wanted = [at for at, name in enumerate(variables) if name not in excluded]
    variables, places = [variables[at] for at in wanted], places[wanted]
    if not places.size:
        raise InputError("it has no values")

    def line_of(variable: int, sample: int) -> int:
        return cells.line_of(int(places[variable, sample] % cells.rows))

    whole = places.size == len(text) and not (in_rows or settings.long)
    taken = text if whole else text.take(places.ravel())
    values = Values(taken, variables, line_of, cells.point_is_decimal, settings)
    frame = values.frame()
    frame.columns = pd.Index(variables)
    if labels is not None:
        frame.index = labels
    if not (in_rows or settings.long) and (empty := np.flatnonzero(~filled.any(axis=0)).tolist()):
        units = int(filled[:, : rows[0]].any(axis=0).sum())
        frame.attrs[EMPTY_ROWS] = [max(at - units, 0) for at in empty]
    return frame


def _rows_of_values(
    cells: Cells, text: pa.Array, filled: np.ndarray, columns: np.ndarray, in_rows: bool
) -> np.ndarray:
    rows, looked_at = np.flatnonzero(filled.any(axis=0)), columns[:_COLUMNS_LOOKED_AT] * cells.rows
    if cells.header is not None and not in_rows:
        rows = without_units(rows, lambda at: text.take(looked_at + at).to_pylist(), cells.line_of)
    alone = ~filled[columns[1:]].any(axis=0)[rows] & (len(columns) > 1)
    labels = text.take(columns[0] * cells.rows + rows).to_pylist()
    return without_footer(rows, labels, alone, cells.line_of, totals=not in_rows)


def _values_and_labels(
    titles: list[str], column: Column, has_header: bool, settings: ReadSettings
) -> tuple[list[int], pd.Index | None]:
    """The columns that hold values, and the labels of the file's rows."""
    unnamed = has_header and titles[0] in ("", "Unnamed: 0")
    if settings.variables == "rows":
        named = unnamed or _are_names(column(0), has_header)
        kept, names = samples_and_names(titles, column, settings.select, named)
        return kept, None if names is None else pd.Index(names)
    kept = selected(titles, settings.select) if settings.select else list(range(len(titles)))
    if unnamed or (0 not in kept and _are_names(column(0), has_header)):
        return [at for at in kept if at], pd.Index(column(0), name=None if unnamed else titles[0])
    return kept, None


def _are_names(cells: list[str], has_header: bool) -> bool:
    """Whether a first column names the rows, as words or as numbers such as gene IDs."""
    if any(not is_number(cell) and not is_missing(cell) for cell in cells):
        return True
    identifiers = all(cell.isdigit() or (cell and is_missing(cell)) for cell in cells)
    return has_header and identifiers and len(set(cells)) == len(cells)
