"""What Cell Ranger writes: a matrix with a row for each feature, as a folder or as HDF5."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpudep.errors import InputError
from gpudep.files.matrices import coordinates, of_types, oriented
from gpudep.files.settings import ReadSettings
from gpudep.files.source import open_source
from gpudep.files.text import as_utf8
from gpudep.limits import require_size
from gpudep.text import listing

_PACKED = r"(?:\.(?:gz|bz2|xz|zip))?"
_MATRIX = re.compile(rf"(?i)(?:(.*)matrix(.*)|(.*))\.mtx{_PACKED}")
_MARKS = "._-"


class Files(NamedTuple):
    matrix: Path
    features: Path
    barcodes: Path


def files_of(path: Path) -> Files | None:
    """Of a folder with a matrix, or of a matrix whose lists lie beside it under its own prefix."""
    is_folder = path.is_dir()
    if is_folder:
        matrices = sorted(own for own in path.glob("[!._]*") if _MATRIX.fullmatch(own.name))
        if len(matrices) > 1:
            names = listing(own.name for own in matrices)
            raise InputError(f"it is a folder with {len(matrices)} matrices; give one of {names}")
        path = matrices[0] if matrices else path
    if not (path.is_file() and (name := _MATRIX.fullmatch(path.name))):
        return None

    before, after = re.escape((name[1] or name[3] or "").rstrip(_MARKS)), re.escape(name[2] or "")
    found = {}
    for kind in ("features", "genes", "barcodes"):
        wanted = re.compile(rf"(?i){before}[{_MARKS}]?{kind}{after}\.(tsv|txt){_PACKED}")
        beside = sorted(own for own in path.parent.glob("*") if wanted.fullmatch(own.name))
        # A folder of one sample may have lists under any prefix.
        beside += sorted(path.parent.glob(f"*{kind}.tsv*")) if is_folder else []
        found[kind] = beside[0] if beside else None

    features, barcodes = found["features"] or found["genes"], found["barcodes"]
    if features and barcodes:
        return Files(path, features, barcodes)
    if features or barcodes or is_folder:
        lacking = "barcodes" if features else "features"
        raise InputError(f"the 10x matrix has no {lacking}.tsv beside it")
    return None


def from_files(files: Files, settings: ReadSettings) -> pd.DataFrame:
    features, cells = _lines(files.features), _lines(files.barcodes)
    with open_source(str(files.matrix)) as file:
        try:
            matrix = coordinates(file, lambda rows, columns: require_size(columns, rows))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{files.matrix.name} is damaged or cut short ({error})") from None

    # Some other counting tools write a row for each cell.
    if matrix.shape == (len(features), len(cells)):
        matrix = matrix.T
    elif matrix.shape != (len(cells), len(features)):
        raise InputError(
            f"its matrix has {matrix.shape[0]:,} genes and {matrix.shape[1]:,} cells, but its "
            f"lists have {len(features):,} and {len(cells):,}"
        )
    names = [line[:2][-1] for line in features]
    types = [line[2] for line in features] if min(map(len, features), default=0) > 2 else None
    return _frame(matrix, [line[0] for line in cells], names, types, settings)


def _lines(path: Path) -> list[list[str]]:
    with open_source(str(path)) as file:
        lines = as_utf8(file.read(), None).decode().splitlines()
    return [line.split("\t") for line in lines if line]


def from_hdf5(held: Any, settings: ReadSettings) -> pd.DataFrame:
    def words(name: str) -> np.ndarray:
        return held[name].asstr("utf-8")[:]

    require_size(*(shape := tuple(held["shape"][:].tolist())[::-1]))
    parts = tuple(held[name][:] for name in ("data", "indices", "indptr"))
    names = words("features/name" if "features" in held else "gene_names")
    types = words("features/feature_type") if "features/feature_type" in held else None
    return _frame(sparse.csr_matrix(parts, shape=shape), words("barcodes"), names, types, settings)


def _frame(matrix: Any, cells: Any, names: Any, types: Any, settings: ReadSettings) -> pd.DataFrame:
    kept = of_types(types, settings.feature_type)
    return oriented(matrix.tocsc()[:, kept], cells, np.array(names, object)[kept])
