"""What is done to a table once its cells have their types."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from gpudep.caller import option, reading_option
from gpudep.data.columns import R_INTEGER_NA
from gpudep.data.converting import is_sparse_frame
from gpudep.errors import InputError
from gpudep.files import matrices
from gpudep.files.annotations import samples_and_names, selected
from gpudep.files.long_form import long_columns, spread
from gpudep.files.settings import ReadSettings, find_names, in_float32
from gpudep.notes import note
from gpudep.text import counted, listing

_HTSEQ = "__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique"
_STAR = "N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"


def laid_out(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    """Apply the settings to a table from a format that has types of its own."""
    if settings.long:
        frame = _widened(frame, settings)
    elif settings.variables == "rows" and not frame.attrs.get(matrices.GENES_ARE_VARIABLES):
        frame = _turned(frame, settings)
    elif settings.select:
        kept = selected(list(map(str, frame.columns)), settings.select)
        frame = (frame if 0 in kept else _labelled(frame)).loc[:, frame.columns[kept].unique()]
    if excluded := find_names(settings.exclude, list(frame.columns), "exclude"):
        frame = frame.drop(columns=excluded)
    has_r_integers = any(kind == np.int32 for kind in set(frame.dtypes))
    if settings.missing or has_r_integers:
        attrs, names = frame.attrs, frame.columns
        frame = frame.set_axis(range(len(names)), axis=1).apply(_masked, settings=settings)
        frame.attrs, frame.columns = attrs, names
    return frame


def _masked(column: pd.Series, settings: ReadSettings) -> pd.Series:
    codes: list[float | str] = [*settings.missing_numbers, *settings.missing]
    if "float32" in str(column.dtype).lower():
        codes += in_float32(settings.missing_numbers)
    if column.dtype == np.int32:
        codes.append(R_INTEGER_NA)
    coded = column.astype(object).isin(codes)
    if coded.any() and column.dtype in (np.int64, np.uint64) and np.abs(column * 1.0).max() > 2**53:
        column = column.convert_dtypes()  # As floats, such integers would merge.
    return column.mask(coded) if coded.any() else column


def without_counters(frame: pd.DataFrame) -> pd.DataFrame:
    """The lines on which HTSeq and STAR count the reads that belong to no gene."""
    # Before version 0.6, HTSeq wrote its counters without the underscores.
    old = [name.lstrip("_") for name in _HTSEQ] if "alignment_not_unique" in frame.columns else []
    counters = frame.columns.isin([*_HTSEQ, *_STAR, *old]) if frame.columns.nlevels == 1 else []
    if not any(counters):
        return frame
    note(f"left out the counters of reads without a gene: {listing(frame.columns[counters])}")
    return frame.loc[:, ~np.array(counters)]


def with_unordered(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    for name in find_names(settings.unordered, list(frame.columns), "unordered"):
        codes, values = pd.factorize(frame[name].astype(object), sort=True)
        levels = [str(value).removesuffix(".0") for value in values]
        frame = frame.copy(deep=False)
        frame[name] = pd.Categorical.from_codes(codes, levels)
    return frame


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    """With its first column of text for row labels, if it has no others."""
    text = [name for name, kind in frame.dtypes.items() if kind.kind in "OUT"]
    return (
        frame.set_index(text[0], drop=False)
        if text and isinstance(frame.index, pd.RangeIndex)
        else frame
    )


def _turned(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    titles = list(map(str, frame.columns))
    if is_sparse_frame(frame):
        frame = frame.iloc[:, selected(titles, settings.select)] if settings.select else frame
        return matrices.frame_of(frame.sparse.to_coo().T, frame.columns, frame.index)

    def column(at: int) -> list[str]:
        cells = frame.iloc[:, at]
        return list(map(str, cells if cells.dtype.kind != "b" else cells.astype(int)))

    kept, names = samples_and_names(titles, column, settings.select, named=False)
    index = _labelled(frame).index if names is None else pd.Index(names)
    return frame.iloc[:, kept].set_axis(index).T.rename_axis(columns=None)


def _widened(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
    samples, variables, values = (frame.iloc[:, at] for at in long_columns(list(frame), settings))
    rows, names, labels = spread(samples, variables, settings, lambda at: f"row {at + 1}")
    columns = {at: values.reset_index(drop=True).reindex(own).array for at, own in enumerate(rows)}
    return pd.DataFrame(columns, index=labels).set_axis(names, axis=1)


def without_duplicates(frame: pd.DataFrame, settings: ReadSettings) -> pd.DataFrame:
    again = frame.columns.duplicated()
    if not again.any():
        return frame
    repeated, how = frame.columns[again].unique(), settings.duplicates
    if how == "refuse":
        raise InputError(
            f"the table has duplicate variable names: {listing(repeated)}; "
            f"pass {reading_option('duplicates')} first, sum or rename"
        )
    done = {"first": "kept the first of", "sum": "added up", "rename": "numbered"}[how]
    note(f"{done} the variables that share {counted(len(repeated), 'name')}: {listing(repeated)}")
    if how == "rename":
        return frame.set_axis(_numbered(list(frame.columns)), axis=1)
    kept = frame.iloc[:, np.flatnonzero(~again)].copy(deep=False)
    for name in repeated if how == "sum" else ():
        columns = [column for _, column in frame[name].items()]
        if any(column.dtype.kind not in "iuf" for column in columns):
            raise InputError(
                f"{name!r} is not numbers, so {option('duplicates', 'sum')} cannot add it up"
            )
        first, *others = _widened_for_sums(columns)
        # In long form, a sample without a second row has nothing more to add.
        kept[name] = sum((other.fillna(0) if settings.long else other for other in others), first)
    return kept


def _widened_for_sums(columns: list[pd.Series]) -> list[pd.Series]:
    """In a type that holds their sum, which their own may not."""
    floats = [column.to_numpy(np.float64, na_value=np.nan) for column in columns]
    whole = all(column.dtype.kind in "iu" and not column.hasnans for column in columns)
    kind = np.int64 if whole and np.abs(floats).sum(axis=0).max(initial=0) < 2**62 else np.float64
    return [
        column.astype(pd.SparseDtype(kind, 0) if isinstance(column.dtype, pd.SparseDtype) else kind)
        for column in columns
    ]


def _numbered(names: list[Hashable]) -> list[Hashable]:
    taken, uses, numbered = set(names), Counter[Hashable](), []
    for name in names:
        new = name
        while uses[name] and new in taken:
            new, uses[name] = f"{name}.{uses[name]}", uses[name] + 1
        uses[name] = uses[name] or 1
        taken.add(new)
        numbered.append(new)
    return numbered
