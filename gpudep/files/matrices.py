"""Matrices that are mostly zeros: Matrix Market, AnnData and the like. They stay sparse."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from scipy import sparse

from gpudep.caller import option, reading_option
from gpudep.errors import InputError, optional
from gpudep.files.settings import ReadSettings
from gpudep.limits import require_size
from gpudep.notes import note
from gpudep.text import listing

GENES_ARE_VARIABLES = "gpudep oriented"
"""The key in a frame's `attrs` that says its format has settled which way it lies."""
OBS = "gpudep obs"
"""The key under which an AnnData file's reader hands on its `obs`, which is taken out at once."""

_RAW = "raw"
_TYPES = "feature_types"
"""The column of `var` in which Scanpy keeps the types of a 10x matrix."""


def frame_of(matrix: Any, samples: Any = None, variables: Any = None) -> pd.DataFrame:
    if not sparse.issparse(matrix):
        return pd.DataFrame(np.asarray(matrix), index=samples, columns=variables)
    matrix = matrix.tocsc()
    columns = {
        at: pd.arrays.SparseArray.from_spmatrix(matrix[:, at : at + 1])
        for at in range(matrix.shape[1])
    }
    frame = pd.DataFrame(columns, index=range(matrix.shape[0]), copy=False)
    if samples is not None:
        frame.index = pd.Index(samples)
    if variables is not None:
        frame.columns = pd.Index(variables)
    return frame


def oriented(matrix: Any, samples: Any, variables: Any) -> pd.DataFrame:
    frame = frame_of(matrix, samples, variables)
    frame.attrs[GENES_ARE_VARIABLES] = True
    return frame


def of_types(types: Any, wanted: Sequence[str]) -> np.ndarray | slice:
    """Which features to read. Counts of antibodies and of genes do not belong in one total."""
    if types is None:
        if wanted:
            raise InputError(f"it has no types of feature; leave out {option('feature_type')}")
        return slice(None)
    present = list(dict.fromkeys(map(str, types)))
    for name in wanted:
        if name not in present:
            raise InputError(f"it has no features of the type {name!r}, only {listing(present)}")
    if len(present) > 1 and not wanted:
        note(
            f"the matrix mixes the feature types {listing(present)}, which are counted on "
            f"different scales; choose one with {reading_option('feature_type')}, above all with "
            f"{option('depth', True)}"
        )
    return np.isin(np.array(types, str), wanted) if wanted else slice(None)


def matrix_market(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
    return frame_of(coordinates(file, settings.require_size).tocsc())


def coordinates(file: BinaryIO, check_size: Callable[[int, int], None]) -> Any:
    from scipy.io import mmread

    sizes = next((line for line in file if line.strip() and line[:1] != b"%"), b"").split()
    if len(sizes) > 1 and sizes[0].isdigit() and sizes[1].isdigit():
        check_size(int(sizes[0]), int(sizes[1]))
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Either sparse type will do.
        matrix = mmread(_Reading(file))
    if not sparse.issparse(matrix):
        return sparse.coo_matrix(matrix)
    matrix = matrix.tocsc()  # This adds up the entries of one place, so it comes first.
    if (
        matrix.dtype.kind == "i"
        and -(2**24) < matrix.data.min(initial=0) <= matrix.data.max(initial=0) < 2**24
    ):
        matrix.data = matrix.data.astype(np.int32)
    return matrix


class _Reading:
    """Offers nothing but `read`, so that SciPy does not seek in a file after it has failed."""

    def __init__(self, file: BinaryIO) -> None:
        self.read = file.read


def h5ad(store: Any, file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
    elements, layer = optional("anndata.io", "formats", "reading h5ad"), settings.layer
    if "encoding-type" not in store.attrs:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They say that the layout is old.
            data = elements.read_h5ad(file)
        frame, obs = from_anndata(data, layer, settings.feature_type), data.obs
    else:
        layers = list(store.get("layers", ()))
        _check_layer(layer, layers, "X" in store, "raw/X" in store)
        keys = "X" if layer is None else f"layers/{layer}", "var"
        if layer == _RAW and layer not in layers:
            keys = "raw/X", "raw/var"
        held = store[keys[0]]
        require_size(*map(int, getattr(held, "shape", None) or held.attrs["shape"]))
        matrix, var, obs = (elements.read_elem(store[key]) for key in (*keys, "obs"))
        frame = _typed_frame(matrix, obs.index, var, settings.feature_type)
    frame.attrs[OBS] = obs
    return frame


def from_anndata(data: Any, layer: str | None, types: Sequence[str] = ()) -> pd.DataFrame:
    layers = [name for name in data.layers if name is not None]
    _check_layer(layer, layers, data.X is not None, data.raw is not None)
    if layer in layers:
        matrix, var = data.layers[layer], data.var
    else:
        matrix, var = (data.X, data.var) if layer is None else (data.raw.X, data.raw.var)
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    return _typed_frame(matrix, data.obs_names, var, types)


def _typed_frame(
    matrix: Any, samples: Any, var: pd.DataFrame, types: Sequence[str]
) -> pd.DataFrame:
    kept = of_types(var.get(_TYPES), types)
    return frame_of(matrix[:, kept] if types else matrix, samples, var.index[kept])


def _check_layer(layer: str | None, layers: list[str], has_x: bool, has_raw: bool) -> None:
    layers = list(dict.fromkeys([*layers, *[_RAW] * has_raw]))
    if layer is None and has_x:
        if layers:
            note(f"read X; {option('layer')} chooses {listing(layers)} in its place")
    elif layer not in layers:
        has = f"choose {listing(layers)} with {option('layer')}" if layers else "it has no layers"
        raise InputError(f"the AnnData has no {'X' if layer is None else repr(layer)}; {has}")
