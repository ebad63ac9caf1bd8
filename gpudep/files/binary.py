"""The formats that are not text."""

import io
import re
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from gpudep.errors import InputError, optional
from gpudep.files import biom, foreign, matrices, tenx, workbooks
from gpudep.files.cells import Cells
from gpudep.files.settings import ReadSettings
from gpudep.files.source import first_bytes


def read(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame | Cells | None:
    """The content, or None where the file is in none of these formats."""
    head = first_bytes(file)
    for mark, kind, reader in (
        (rb"PAR1[\x15\x00]", "Parquet", _parquet),
        (rb"ARROW1\0|FEA1\0", "Feather", _feather),
        (rb"\x93NUMPY", "npy", _npy),
        (rb"\x89HDF", "HDF5", _hdf5),
        (rb"PK\x03\x04", "xlsx", workbooks.xlsx),
        (rb"\xd0\xcf\x11\xe0", "an Excel workbook", workbooks.xls),
        (rb"(?i)%%MatrixMarket", "Matrix Market", matrices.matrix_market),
        (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata", _statistical("Stata", "read_dta")),
        (rb"\$FL[23]@", "SPSS", _statistical("SPSS", "read_sav")),
        (rb"HEADER RECORD\*\*\*", "SAS", _statistical("SAS", "read_xport")),
        (rb"\0{12}\xc2\xea\x81\x60", "SAS", _statistical("SAS", "read_sas7bdat")),
    ):
        if re.match(mark, head):
            try:
                return reader(file, settings)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # Each library has its own errors for a damaged file.
                raise InputError(f"it cannot be read as {kind} ({error})") from None
    return None


def _parquet(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
    from pyarrow import parquet

    with parquet.ParquetFile(file) as source:
        settings.require_size(source.metadata.num_rows, source.metadata.num_columns)
        return from_arrow(source.read(use_threads=False))


def _feather(file: BinaryIO, _: ReadSettings) -> pd.DataFrame:
    from pyarrow import feather

    return from_arrow(feather.read_table(file))


def from_arrow(table: pa.Table) -> pd.DataFrame:
    # Otherwise integers with missing values become floats, and those above 2^53 merge.
    return table.to_pandas(integer_object_nulls=True, date_as_object=False)


def _npy(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
    layout = np.lib.format
    is_first = layout.read_magic(file) == (1, 0)
    shape = (layout.read_array_header_1_0 if is_first else layout.read_array_header_2_0)(file)[0]
    settings.require_size(*(*shape, 1, 1)[:2])
    file.seek(0)
    array = np.load(file, allow_pickle=False)
    if array.ndim not in (1, 2):
        raise InputError(f"the array has shape {array.shape}, and a table has two dimensions")
    return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))


def _statistical(program: str, function: str) -> Callable[[BinaryIO, ReadSettings], pd.DataFrame]:
    """Labelled values keep their codes, and codes that the file declares missing are so."""

    def reader(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
        read = getattr(optional("pyreadstat", "formats", f"reading a {program} file"), function)
        given = {} if settings.encoding is None else {"encoding": settings.encoding}
        frame = read(io.BytesIO(file.read()), **given)[0]
        return frame.mask(frame.eq(""))

    return reader


def _hdf5(file: BinaryIO, settings: ReadSettings) -> pd.DataFrame:
    h5py = optional("h5py", "formats", "reading HDF5")
    with h5py.File(file) as store:
        if "obs" in store and "var" in store:
            return matrices.h5ad(store, file, settings)
        if "row_attrs" in store and "col_attrs" in store:
            raise InputError(foreign.LOOM)
        is_biom = "observation" in store and "sample" in store
        settings.refuse_unfit(has_layers=False, has_types=not is_biom)
        if is_biom:
            return biom.from_hdf5(store)
        groups = [g for g in store.values() if isinstance(g, h5py.Group) and "barcodes" in g]
        if len(groups) != 1:
            raise InputError("it is HDF5, but neither AnnData, BIOM nor a 10x matrix of one genome")
        return tenx.from_hdf5(groups[0], settings)
