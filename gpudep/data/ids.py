"""Where a table may hold the IDs of its samples."""

import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from gpudep.data.columns import Data

_ID_TITLE = re.compile(
    r"(?i)#?(.*[-_. ])?(id|seqn|eid|iid|barcode)"
    r"|#?(sample|subject|patient|participant|donor|animal)[-_. ]?(id|name|no|number|code)?s?\.?"
)
_FEWEST_NUMBERED = 4
"""Fewer whole numbers are often distinct by chance."""


class Ids(NamedTuple):
    column: Hashable | None
    """None where they are the index."""
    title: str
    labels: pd.Index
    numbers: bool


def common_ids(first: Data, second: Data, insist: bool = False) -> tuple[Ids, Ids, bool] | None:
    """The IDs of each side that agree most, and whether they agree only when simplified."""
    best, most = None, 0
    for a, b in ((a, b) for a in ids_of(first, insist) for b in ids_of(second, insist)):
        # Any two columns of small whole numbers have some in common.
        if a.numbers and b.numbers and not insist and not _same_kind(a.title, b.title):
            continue
        for simplified in (False, True):
            own, other = (simplified_ids(i.labels) if simplified else i.labels for i in (a, b))
            if (shared := len(own.dropna().intersection(other.dropna()))) > most:
                best, most = (a, b, simplified), shared
    return best


def numbered_ids(first: Data, second: Data) -> Iterator[tuple[Ids, Ids]]:
    """Columns of one title; the two indexes; or an index and a column that is titled as an ID."""
    if not all(isinstance(side, pd.DataFrame | pd.Series) for side in (first, second)):
        return
    titles = [_numeric_titles(side) for side in (first, second)]
    places: list[tuple[Hashable | None, Hashable | None]] = [(None, None)]
    places += [(own, titles[1][key]) for key, own in titles[0].items() if key in titles[1]]
    if not isinstance(first.index, pd.RangeIndex):
        places += [(None, own) for own in titles[1].values() if _ID_TITLE.fullmatch(own)]
    if not isinstance(second.index, pd.RangeIndex):
        places += [(own, None) for own in titles[0].values() if _ID_TITLE.fullmatch(own)]
    for own, other in places:
        if (a := _whole_numbers(first, own)) and (b := _whole_numbers(second, other)):
            yield a, b


def _numeric_titles(side: Any) -> dict[str, str]:
    kinds = side.dtypes.items() if isinstance(side, pd.DataFrame) else ()
    dense = ((name, kind) for name, kind in kinds if not isinstance(kind, pd.SparseDtype))
    return {name.lower(): name for name, kind in dense if type(name) is str and kind.kind in "iuf"}


def _whole_numbers(side: Any, column: Hashable | None) -> Ids | None:
    values = pd.Series(side.index.to_flat_index()) if column is None else side[column]
    if values.ndim != 1 or len(values) < _FEWEST_NUMBERED or not values.is_unique:
        return None
    if values.dtype.kind == "f" and not (values % 1 == 0).all():
        return None
    labels = _text(values)
    if labels.hasnans or not all(label.isdigit() for label in labels):
        return None
    return Ids(column, str(column or ""), labels, True)


def ids_by_prefix(first: Data, second: Data) -> tuple[Ids, Ids, bool] | None:
    """The IDs that agree most, once each is cut to a shorter one that the other table has."""
    best, most = None, 0
    for a, b in ((a, b) for a in ids_of(first, False) for b in ids_of(second, False)):
        for simplified in (False, True):
            own, other = (
                simplified_ids(side.labels) if simplified else side.labels for side in (a, b)
            )
            own, other = _cut_to(own, set(other)), _cut_to(other, set(own))
            if (shared := len(own.dropna().intersection(other.dropna()))) > most:
                best, most = (a._replace(labels=own), b._replace(labels=other), False), shared
    return best


def _cut_to(labels: pd.Index, known: set[str]) -> pd.Index:
    def cut(label: str) -> str:
        ends = [len(label), *(mark.start() for mark in re.finditer(r"[\W_]", label))]
        return next((label[:end] for end in sorted(ends)[::-1] if label[:end] in known), label)

    return pd.Index([label and cut(label) for label in labels], dtype=object)


def _same_kind(first: str, second: str) -> bool:
    return first.lower() == second.lower() or all(map(_ID_TITLE.fullmatch, (first, second)))


def ids_of(side: Any, insist: bool) -> Iterator[Ids]:
    if not isinstance(side, pd.DataFrame | pd.Series) or not len(side):
        return
    index = side.index
    if index.name is not None or index.dtype.kind not in "iuf" or insist:
        labels = _text(pd.Series(index.to_flat_index()))
        # The row numbers that R and pandas write are no IDs.
        counting = labels.isin([str(at) for at in range(len(side) + 1)]).all()
        if index.name is not None or not counting or insist:
            yield Ids(None, str(index.name or ""), labels, index.dtype.kind in "iuf")
    for name, kind in side.dtypes.items() if isinstance(side, pd.DataFrame) else ():
        titled = isinstance(name, str) and _ID_TITLE.fullmatch(name)
        if isinstance(kind, pd.SparseDtype) or not (
            kind.kind in "OUT" or (titled and kind.kind in "iuf")
        ):
            continue
        column = side[name]
        if column.ndim == 1 and (
            titled or pd.api.types.infer_dtype(column) in ("string", "categorical")
        ):
            labels = _text(column)
            if labels.nunique() > max(0 if titled else len(side) / 2, 2):
                yield Ids(name, str(name), labels, kind.kind in "iuf")


def _text(labels: pd.Series) -> pd.Index:
    """A whole number is the same ID as 7, 7.0 or "7"."""
    cells = (int(c) if isinstance(c, float) and c.is_integer() else c for c in labels)
    texts = [
        None if lost else str(c).strip() or None
        for c, lost in zip(cells, labels.isna(), strict=True)
    ]
    return pd.Index(texts, dtype=object)


def simplified_ids(labels: pd.Index) -> pd.Index:
    """Without case, and without what R's make.names and spreadsheets change."""
    simple = (i and re.sub(r"^x?0*(?=\d)", "", re.sub(r"[\W_]", ".", i.lower())) for i in labels)
    return pd.Index(list(simple), dtype=object)


def lies_across(table: Any, other: Data) -> bool:
    """Whether most of a table's columns are named by the other's sample IDs."""
    if not isinstance(table, pd.DataFrame):
        return False
    for ids in (ids for ids in ids_of(other, False) if not ids.numbers):
        titles = simplified_ids(_text(pd.Series(table.columns.to_flat_index())))
        shared = len(titles.intersection(simplified_ids(ids.labels)))
        if shared > max(min(len(titles), len(ids.labels)) / 2, 2):
            return True
    return False
