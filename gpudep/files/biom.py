"""BIOM, as JSON (version 1) and as HDF5 (version 2). Its observations are the variables."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpudep.errors import InputError
from gpudep.files.matrices import oriented
from gpudep.limits import require_size


def is_json(content: bytes) -> bool:
    return bool(re.match(rb"\s*\{", content)) and b'"matrix_type"' in content


def from_json(content: bytes) -> pd.DataFrame:
    try:
        table = json.loads(content)
        variables, samples = ([own["id"] for own in table[axis]] for axis in ("rows", "columns"))
        shape, values = (len(variables), len(samples)), np.array(table["data"], np.float64)
        if table["matrix_type"] == "sparse":
            rows, columns, counts = values.reshape(-1, 3).T
            values = sparse.coo_matrix((counts, (rows.astype(int), columns.astype(int))), shape)
        if values.shape != shape:
            raise ValueError("its matrix does not fit its rows and columns")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"it cannot be read as BIOM ({error})") from None
    return oriented(values.T, samples, variables)


def from_hdf5(store: Any) -> pd.DataFrame:
    variables, samples = store["observation/ids"], store["sample/ids"]
    require_size(len(samples), len(variables))
    parts = tuple(store["observation/matrix"][name][:] for name in ("data", "indices", "indptr"))
    matrix = sparse.csc_matrix(parts, shape=(len(samples), len(variables)))
    return oriented(matrix, samples.asstr("utf-8")[:], variables.asstr("utf-8")[:])
