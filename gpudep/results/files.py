"""Results in files, by suffix."""

import json
import os
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from gpudep.caller import option
from gpudep.errors import InputError
from gpudep.output import replacing, writable_path
from gpudep.results.delimited import read_delimited, write_delimited
from gpudep.results.rows import Rows
from gpudep.text import Json

FORMAT = 1
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx")

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_BLOCK_ROWS = 1 << 17
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_STAMP = "gpudep"


def write_rows(rows: Rows, path: str | os.PathLike[str]) -> None:
    path = writable_path(path, SUFFIXES)
    suffix = path.suffix.lower()
    with closing(rows.frames), replacing(path) as file:
        if suffix == ".parquet":
            _write_parquet(rows, file)
        elif suffix == ".xlsx":
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                _write_workbook(rows, file, scratch)
        else:
            write_text(rows, file, _SEPARATORS[suffix])


def write_text(rows: Rows, file: BinaryIO, separator: str = ",") -> None:
    write_delimited(file, rows.empty.columns, rows.blocks(_BLOCK_ROWS), separator)


def _write_parquet(rows: Rows, file: BinaryIO) -> None:
    from pyarrow import parquet

    schema = _arrow(rows.empty).schema
    text = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with parquet.ParquetWriter(file, schema, use_dictionary=text, store_schema=False) as writer:
        for block in rows.blocks(_BLOCK_ROWS):
            writer.write_table(_arrow(block))
        writer.add_key_value_metadata({_STAMP: json.dumps({"format": FORMAT, "info": rows.info})})


def _arrow(block: pd.DataFrame) -> pa.Table:
    arrays = []
    for _, column in block.items():
        if column.dtype.kind in "iufb":
            arrays.append(pa.array(column.to_numpy()))
        else:
            codes, names = pd.factorize(column, use_na_sentinel=False)
            arrays.append(pa.array([str(name) for name in names.tolist()], pa.string()).take(codes))
    return pa.table(arrays, names=[str(name) for name in block.columns])


def _write_workbook(rows: Rows, file: BinaryIO, scratch: str) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    too_large = InputError(
        f"a sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns and the result is "
        f"larger; write .csv or .parquet, or keep fewer rows with {option('top')}"
    )
    if (rows.expected or 0) > _SHEET_ROWS or rows.empty.shape[1] > _SHEET_COLUMNS:
        raise too_large
    book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": scratch})
    book.set_properties({"created": pd.Timestamp(2000, 1, 1)})  # The same result, the same bytes.
    book.set_custom_property(f"{_STAMP} format", FORMAT)
    sheet = book.add_worksheet("pairs")
    sheet.freeze_panes(1, 0)

    def write_line(line: int, cells: Any) -> None:
        for at, cell in enumerate(cells):
            if not isinstance(cell, int | float):
                sheet.write_string(line, at, str(cell))  # Never a formula or a link.
            elif cell == cell:
                sheet.write_number(line, at, cell)

    write_line(0, rows.empty.columns)
    line = 0
    for block in rows.blocks(_BLOCK_ROWS):
        if line + len(block) > _SHEET_ROWS:
            raise too_large
        for cells in block.itertuples(index=False, name=None):
            line += 1
            write_line(line, cells)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def read_result(path: Any) -> tuple[pd.DataFrame, Json]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes a path, not {path!r}")
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    info: Json = {}
    if suffix not in SUFFIXES:
        raise InputError(f"cannot load {str(path)!r}: results end in {', '.join(SUFFIXES)}")
    try:
        if suffix == ".parquet":
            table, info = _read_parquet(path)
        elif suffix == ".xlsx":
            table = _read_workbook(path)
        else:
            table = read_delimited(path, _SEPARATORS[suffix])
        if list(table.columns[:3]) != ["x", "y", "n"]:
            raise ValueError("it is not a result, whose columns begin with x, y and n")
        if suffix != ".parquet":
            kinds = {
                "n": np.int64,
                "lag": np.int64,
                "shape": object,
                "p_kind": object,
                "group": object,
            }
            table = table.astype({name: kinds.get(name, np.float64) for name in table.columns[2:]})
    except (OSError, ValueError, KeyError, zipfile.BadZipFile, pa.ArrowException) as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else error
        raise InputError(f"cannot load {str(path)!r}: {reason}") from None
    return table, info


def _require_known(version: object) -> None:
    if version != FORMAT:
        raise ValueError(f"it has format {version!r}, which needs a newer gpudep")


def _read_parquet(path: Path) -> tuple[pd.DataFrame, Json]:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        stamp = (file.metadata.metadata or {}).get(_STAMP.encode())
        stored: Json = json.loads(stamp) if stamp else {"format": FORMAT, "info": {}}
        _require_known(stored["format"])
        return file.read().to_pandas(), stored["info"]


def _read_workbook(path: Path) -> pd.DataFrame:
    from openpyxl import load_workbook
    from openpyxl.utils.escape import unescape

    with closing(load_workbook(path, read_only=True)) as book:
        for stamp in book.custom_doc_props:
            if stamp.name == f"{_STAMP} format":
                _require_known(stamp.value)
        lines = [
            [unescape(cell) if isinstance(cell, str) else cell for cell in line]
            for line in book.worksheets[0].values
        ]
    return pd.DataFrame(lines[1:], columns=lines[0] if lines else None)
