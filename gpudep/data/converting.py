"""Turns whatever holds a user's data into columns."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpudep.data.columns import (
    EXACT_IN_FLOAT,
    R_INTEGER_NA,
    Category,
    Column,
    Columns,
    Data,
    Dates,
    Scale,
    SparseColumn,
    Unusable,
    any_set,
    from_array,
)
from gpudep.data.levels import natural_order, range_ranks
from gpudep.errors import InputError
from gpudep.limits import require_size
from gpudep.text import listing


def as_columns(data: Data, argument: str = "data") -> Columns:
    """The variables of a table in any accepted form."""
    data = on_host(data)
    if type(data).__module__.startswith("scipy.sparse"):
        return _sparse_columns(data, argument)
    rows, names, members = _split(data, argument)
    require_unique(names, argument)
    columns = Columns(rows, names)
    for name, member in zip(names, members, strict=True):
        try:
            column = _column(member, name)
        except Unusable as reason:
            columns.skipped[name] = str(reason)
            if reason.category is not None:
                columns.categories[name] = reason.category
            continue
        if isinstance(column, Column) and column.missing is not None and column.missing.all():
            columns.skipped[name] = "empty"
        else:
            columns.usable[name] = column
    return columns


def as_column(values: Data, argument: str) -> Column:
    """A single variable, which must be usable."""
    values = on_host(values)
    if isinstance(values, list | tuple | range):
        values = np.array(values, dtype=object)
    elif not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asanyarray(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0] if isinstance(values, np.matrix) else values[:, 0]
    if values.ndim != 1:
        raise InputError(f"{argument} must be one variable (1-D), but has shape {values.shape}")
    try:
        return _column(values, argument)
    except Unusable as reason:
        raise InputError(f"{argument} cannot be scored: it is {reason}") from None


def is_sparse_frame(frame: pd.DataFrame) -> bool:
    kinds = set(frame.dtypes)
    return bool(kinds) and all(isinstance(k, pd.SparseDtype) and k.fill_value == 0 for k in kinds)


def require_unique(names: list[Hashable], where: str) -> None:
    index = pd.Index(names, tupleize_cols=False)
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"{where} has duplicate variable names: {listing(repeated)}")


def on_host(data: Data) -> Any:
    """The same data, in the types of NumPy, SciPy or pandas."""
    library = type(data).__module__.partition(".")[0]
    if library in ("cupy", "cupyx"):
        return data.get()
    if library in ("dask", "dask_expr"):
        return data.compute()
    if library == "polars":
        return _from_polars(data)
    if library == "pyarrow":
        return data.to_pandas(integer_object_nulls=True)
    return data


def _from_polars(data: Data) -> Any:
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    # Plain conversion would turn incomplete integers into floats, and lose those above 2^53.
    return data.to_pandas(integer_object_nulls=True)


def _split(data: Data, argument: str) -> tuple[int, list[Hashable], list[Any]]:
    """The number of rows, the names and the columns as they are."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        # Taking the columns of a wide frame one by one is slow.
        members: list[Any] = [None] * data.shape[1]
        for kind in (np.float64, np.int64, object):
            places = np.flatnonzero(data.dtypes == kind)
            block = data if len(places) == len(members) else data.iloc[:, places]
            for at, member in zip(places.tolist(), _members(block.to_numpy()), strict=True):
                members[at] = member
        members = [data.iloc[:, at] if own is None else own for at, own in enumerate(members)]
        return len(data), list(data.columns), members
    if isinstance(data, Mapping):
        return _split_mapping(data, argument)
    if isinstance(data, list | tuple):
        data = np.array(data, dtype=object)
    if not isinstance(data, np.ma.MaskedArray):
        data = np.asarray(data)
    if data.dtype.names:
        return _split_mapping({name: data[name] for name in data.dtype.names}, argument)
    if data.ndim == 1 and argument != "data":
        data = data[:, None]
    if data.ndim != 2:
        raise InputError(
            f"{argument} must be a table with variables in columns and rows of equal length, "
            f"but has shape {data.shape}"
        )
    require_size(*data.shape)
    return len(data), list(range(data.shape[1])), _members(data)


def _members(matrix: np.ndarray) -> list[Any]:
    """The columns of a matrix. One look at the whole spares a search of each for NaN."""
    floats = type(matrix) is np.ndarray and matrix.dtype.kind == "f" and matrix.size
    if floats and not np.isnan(matrix.min()):
        return [Column(values) for values in matrix.T]
    return list(matrix.T)


def _split_mapping(data: Mapping, argument: str) -> tuple[int, list[Hashable], list[Any]]:
    members = {
        name: np.array(member, dtype=object) if isinstance(member, list | tuple | range) else member
        for name, member in data.items()
    }
    rows = None
    for name, member in members.items():
        if np.ndim(member) != 1:
            raise InputError(f"variable {name!r} of {argument} must be 1-D")
        if rows not in (None, len(member)):
            raise InputError(
                f"variable {name!r} of {argument} has {len(member):,} values, "
                f"and those before it {rows:,}"
            )
        rows = len(member)
    return rows or 0, list(members), list(members.values())


def _sparse_columns(matrix: Any, argument: str) -> Columns:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{argument} must be a 2-D matrix of real numbers")
    require_size(*matrix.shape)
    canonical = getattr(matrix, "has_canonical_format", False)
    if not canonical and matrix.dtype.kind != "b":
        # Entries of one place are added up, which a narrow type could not hold.
        matrix = matrix.copy()
        if matrix.format in ("coo", "csr", "csc", "bsr"):
            matrix.data = widened(matrix.data)
    matrix = matrix.tocsc(copy=not canonical)
    matrix.sum_duplicates()
    rows, width = matrix.shape
    columns = Columns(rows, list(range(width)))
    for at in range(width):
        span = slice(matrix.indptr[at], matrix.indptr[at + 1])
        columns.usable[at] = _stored(rows, matrix.indices[span], matrix.data[span])
    return columns


def widened(values: Any) -> Any:
    """An array of numbers in 64 bits, so that it can be added to others."""
    if values.dtype.itemsize >= 8:
        return values
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)


def _stored(length: int, rows: np.ndarray, values: np.ndarray) -> SparseColumn:
    if values.dtype == np.int32 and (values == R_INTEGER_NA).any():
        values = np.where(values == R_INTEGER_NA, np.nan, values)
    return SparseColumn(length, rows, values)


def _column(member: Data, name: Hashable) -> Any:
    if isinstance(member, Column):
        return member
    if isinstance(member, np.ma.MaskedArray):
        masked = np.ma.getmaskarray(member)
        if member.dtype.kind in "OUS":
            return _from_objects(np.where(masked, np.nan, member.data.astype(object)), name)
        column = from_array(member.data)
        return Column(column.values, masked if column.missing is None else masked | column.missing)
    if isinstance(member, np.ndarray):
        if member.dtype.kind in "OUST":
            return _from_objects(member.astype(object), name)
        return from_array(member)
    return _from_series(pd.Series(member, copy=False), name)


def _from_series(series: pd.Series, name: Hashable) -> Any:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _column(series.to_numpy(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_categories(series)
    if isinstance(dtype, pd.SparseDtype):
        if dtype.fill_value != 0 or dtype.subtype.kind not in "biuf":
            return _column(series.to_numpy(), name)
        stored = series.array
        return _stored(len(series), stored.sp_index.to_int_index().indices, stored.sp_values)
    missing = series.isna().to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return Dates(series.array.asi8, any_set(missing), dtype.unit)
    if isinstance(dtype, pd.PeriodDtype):
        return Column(series.array.asi8, any_set(missing))
    if dtype.kind in "biuf":
        values = series.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return Column(values, any_set(missing | ~from_array(values).present))
    return _from_objects(series.to_numpy(dtype=object), name)


def _from_categories(series: pd.Series) -> Column:
    ordered = series.cat.ordered
    series = series if ordered else series.cat.remove_unused_categories()
    codes, levels = series.cat.codes.to_numpy(), tuple(map(str, series.cat.categories))
    if ordered:
        return Scale(codes, any_set(codes < 0), levels)
    return _in_order(Category(codes, any_set(codes < 0), levels), "unordered categories")


def _in_order(category: Category, reason: str) -> Column:
    """Ranges in their order, or two levels in their natural order where they have one."""
    if (ranks := range_ranks(category.levels)) is not None:
        places = np.array([ranks[level] for level in category.levels])
        named = {rank: level for level, rank in ranks.items()}
        levels = tuple(named[rank] for rank in sorted(named))
        return Scale(places[category.values], category.missing, levels, inferred=True)
    if (order := natural_order(category.levels)) is not None:
        places = np.array([order.index(level.strip().lower()) for level in category.levels])
        levels = tuple(category.levels[np.flatnonzero(places == at)[0]] for at in (0, 1))
        return Category(places[category.values], category.missing, levels)
    if len(category.levels) > 2:
        raise Unusable(reason, category)
    return category


def _from_objects(objects: np.ndarray, name: Hashable) -> Column:
    missing = pd.isna(objects) | np.fromiter((o is np.ma.masked for o in objects), bool)
    present, levels = _typed(objects[~missing], name), np.zeros(0)
    if len(present) and isinstance(present[0], str):
        present, levels = pd.factorize(present, sort=True)
    values = np.zeros(len(objects), present.dtype)
    values[~missing] = present
    if len(levels):
        return _in_order(Category(values, any_set(missing), tuple(levels)), "text")
    if values.dtype.kind == "M":
        return Dates.of(values, missing)
    return Column(values, any_set(missing))


def _typed(objects: np.ndarray, name: Hashable) -> np.ndarray:
    """Python objects, none missing, as an array that sorts as they do."""
    kind = pd.api.types.infer_dtype(objects)
    if kind in ("floating", "boolean", "empty"):
        return objects.astype(np.float64)
    if kind in ("integer", "mixed-integer-float", "decimal"):
        try:
            floats = objects.astype(np.float64)
        except OverflowError:
            raise Unusable("beyond the range of float64") from None
        exact = kind != "decimal" and np.abs(floats).max() < EXACT_IN_FLOAT
        return floats if exact else objects
    if kind in ("date", "datetime", "datetime64"):
        return _moments(objects)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(objects).asi8
    if kind == "time":
        return pd.to_timedelta([moment.isoformat() for moment in objects]).asi8
    if kind == "complex":
        raise Unusable("complex")
    return _from_text(np.array([str(o) for o in objects], dtype=object), name)


def _moments(objects: np.ndarray) -> np.ndarray:
    """In nanoseconds, or in microseconds where some year is beyond their reach."""
    try:
        return pd.to_datetime(objects, utc=True).tz_localize(None).to_numpy()
    except pd.errors.OutOfBoundsDatetime:
        moments = (pd.Timestamp(moment).as_unit("us").asm8 for moment in objects)
        return np.fromiter(moments, "datetime64[us]")


def _from_text(text: np.ndarray, name: Hashable) -> np.ndarray:
    if range_ranks(answers := set(text)) is not None:
        return text
    if np.isnan(pd.to_numeric(list(answers), errors="coerce").astype(np.float64)).all():
        return text
    numbers = pd.to_numeric(text, errors="coerce")
    stray = np.isnan(numbers.astype(np.float64))
    if not stray.any():
        return numbers
    if stray.mean() < 0.5 and len(set(text[~stray])) > 1:
        raise InputError(
            f"variable {name!r} is mostly numbers but holds {text[stray][0]!r}; "
            "make that a number or missing, or leave the variable out"
        )
    return text
