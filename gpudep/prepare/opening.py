"""Opens a caller's inputs: paths and AnnData become frames."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from gpudep.data import codes
from gpudep.data.columns import Data
from gpudep.data.converting import on_host
from gpudep.data.ids import common_ids, ids_by_prefix, numbered_ids
from gpudep.data.samples import TURNED
from gpudep.errors import InputError
from gpudep.notes import held_notes, note


def is_anndata(data: Data) -> bool:
    return type(data).__module__.partition(".")[0] == "anndata"


def opened(
    data: Data, layer: str | None = None, exclude: Sequence[Any] = ()
) -> tuple[Any, pd.DataFrame | None]:
    """The table, and AnnData's `obs`. A file never types its columns that are to be excluded."""
    if isinstance(data, str | os.PathLike):
        from gpudep.files import read_file
        from gpudep.files.settings import ReadSettings

        return read_file(data, ReadSettings(layer=layer, exclude=exclude))
    if is_anndata(data):
        from gpudep.files.matrices import from_anndata

        return from_anndata(data, layer), data.obs
    if layer is not None:
        raise InputError("layer is for AnnData, as an object or an h5ad file")
    return on_host(data), None


def note_codes(table: Any) -> None:
    """For a frame that came from no file."""
    unseen = isinstance(table, pd.DataFrame) and not table.attrs.get(codes.LOOKED_FOR)
    if unseen and (found := codes.likely_codes(table)):
        note(f"{found[0]}; if so, replace {' and '.join(found[1])} by NaN")


def opened_beside(second: Data, data: Data, exclude: Sequence[Any] = ()) -> Any:
    """A second table. A file is read whichever way round its labels match the samples."""
    if not isinstance(second, str | os.PathLike):
        return opened(second)[0]
    from gpudep.files import read_table

    def read(way: str) -> pd.DataFrame:
        return read_table(second, variables=way, exclude=exclude)

    return read_to_match(read, data, "columns")


def _has_samples_of(data: Data, table: Any) -> bool:
    numbered = (
        set(a.labels) == set(b.labels) for a, b in numbered_ids(data, table) if a.title or b.title
    )
    return bool(common_ids(data, table) or any(numbered) or ids_by_prefix(data, table))


def read_to_match(read: Callable[[str], pd.DataFrame], data: Data, usual: str) -> pd.DataFrame:
    """The table as it shares sample IDs with `data`, and otherwise the `usual` way."""
    outcomes: list[tuple[Any, list[str]]] = []
    for way in (usual, "rows" if usual == "columns" else "columns"):
        with held_notes() as notes:
            try:
                outcomes.append((read(way), notes))
            except InputError as error:
                outcomes.append((error, notes))
        if _has_samples_of(data, outcomes[-1][0]):
            outcomes.reverse()
            if way != usual:
                notes.append(f"the second table matches the samples with its variables in {way}")
            break
    else:
        if usual == "rows" and all(isinstance(own, pd.DataFrame) for own, _ in outcomes):
            outcomes[0][0].attrs[TURNED] = len(outcomes[1][0])
    table, notes = outcomes[0]
    for message in notes:
        note(message)
    if isinstance(table, InputError):
        raise table
    return table
