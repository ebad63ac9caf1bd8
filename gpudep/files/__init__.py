"""Reads tables as people save them."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gpudep.errors import InputError, suggesting
from gpudep.files import binary, biom, declared, foreign, matrices, parts, tenx, text
from gpudep.files.cells import Cells
from gpudep.files.frames import laid_out, with_unordered, without_counters, without_duplicates
from gpudep.files.layout import frame_from_cells
from gpudep.files.settings import ReadSettings
from gpudep.files.source import first_bytes, open_source
from gpudep.files.suspicions import note_suspicions


@suggesting()
def read_table(
    path: str | os.PathLike[str],
    *,
    variables: str = "columns",
    exclude: Iterable[Any] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    missing: Iterable[str] = (),
    sheet: str | None = None,
    select: str | Iterable[str] = (),
    below_limit: str = "refuse",
    layer: str | None = None,
    long: str | Iterable[str] | None = None,
    duplicates: str = "refuse",
    feature_type: str | Iterable[str] = (),
    unordered: Iterable[Any] = (),
) -> pd.DataFrame:
    """Read a table into a frame with a column for each variable. "-" is standard input.

    The format is told from the content, and the file may be compressed. `variables="rows"` reads a
    file that has a row for each variable, and `long` one that has a row for each value, given its
    columns of samples, variables and values. `select` reads only the file's columns that match a
    shell-style pattern, `exclude` leaves variables out by name, and `layer` is a layer of AnnData.

    `below_limit="lowest"` ties cells such as <0.01 below all measured values. `duplicates` keeps
    the "first" of the variables with one name, takes their "sum", or can "rename" the later ones.
    `feature_type` reads only those features of a 10x matrix, and `unordered` names the columns
    whose numbers are codes of categories in no order.

    The rest is detected, and is only needed where a file is ambiguous: the `separator`, the
    `decimal` mark, the `encoding`, the line of the `header` (0 for none), further words or numbers
    for `missing`, and the `sheet` of a workbook.
    """
    settings = ReadSettings(
        variables=variables,
        exclude=exclude,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header=header,
        missing=missing,
        sheet=sheet,
        select=select,
        below_limit=below_limit,
        layer=layer,
        long=long,
        duplicates=duplicates,
        feature_type=feature_type,
        unordered=unordered,
    )
    return read_file(path, settings).frame


class Loaded(NamedTuple):
    frame: pd.DataFrame
    obs: pd.DataFrame | None = None
    """What AnnData knows of the samples."""


def read_file(path: str | os.PathLike[str], settings: ReadSettings) -> Loaded:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {path!r}")
    shown = "standard input" if os.fspath(path) == "-" else repr(os.fspath(path))
    try:
        content, settings = _content(os.fspath(path), settings)
        obs = None
        if isinstance(content, Cells):
            frame = frame_from_cells(content, settings)
        else:
            obs = content.attrs.pop(matrices.OBS, None)
            frame = laid_out(content, settings)
        frame = with_unordered(without_duplicates(without_counters(frame), settings), settings)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    settled = frame.attrs.pop(matrices.GENES_ARE_VARIABLES, False) or settings.long
    note_suspicions(frame, shown, settings.variables == "columns" and not settled)
    return Loaded(frame, obs if settings.variables == "columns" and not settings.long else None)


def _content(path: str, settings: ReadSettings) -> tuple[pd.DataFrame | Cells, ReadSettings]:
    """The file's cells or table, and the settings as its format has changed them."""
    own = Path(path).expanduser()
    is_folder = path != "-" and own.is_dir()
    lists = None if path == "-" else tenx.files_of(own)
    if lists is not None:
        settings.refuse_unfit(has_layers=False, has_types=True)
        return tenx.from_files(lists, settings), settings
    if is_folder:
        settings.refuse_unfit(has_layers=False, has_types=False)
        return parts.parquet_parts(own, settings), settings

    with open_source(path) as file:
        foreign.refuse(first_bytes(file))
        is_hdf5 = first_bytes(file).startswith(b"\x89HDF")
        settings.refuse_unfit(has_layers=is_hdf5, has_types=is_hdf5)
        if (table := binary.read(file, settings)) is not None:
            return table, settings
        content = text.as_utf8(file.read(), settings.encoding)
    if biom.is_json(content):
        return biom.from_json(content), settings
    if declared.ARFF.match(content):
        return declared.arff(content), settings
    if declared.GCT.match(content):
        turned = dataclasses.replace(settings, variables="rows", select=settings.select or "*")
        return declared.gct(content), turned
    return text.read(content, settings), settings
