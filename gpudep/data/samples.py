"""Which rows of two tables are the same sample."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpudep.caller import is_shell, option
from gpudep.data.columns import Data
from gpudep.data.ids import (
    Ids,
    common_ids,
    ids_by_prefix,
    ids_of,
    lies_across,
    numbered_ids,
    simplified_ids,
)
from gpudep.errors import InputError
from gpudep.notes import note
from gpudep.text import counted, listing

ALIGNMENTS = ("auto", "id", "prefix", "position")

EMPTY_ROWS = "gpudep empty rows"
"""The key in a frame's `attrs` for the rows of its file that had only separators."""
TURNED = "gpudep turned"
"""The key for how many samples a file has the other way round, where it was read by rows."""


class Join(NamedTuple):
    rows: np.ndarray
    """For each row of the first table, its row in the second, or -1."""
    columns: tuple[Hashable | None, Hashable | None] = (None, None)
    """The columns of IDs, which are not variables."""


def join(
    first: Data, second: Data, sizes: tuple[int, int], names: tuple[str, str], align: str
) -> Join:
    found = None
    if align == "prefix":
        found = ids_by_prefix(first, second)
    if align != "position":
        found = found or common_ids(first, second, align == "id")
    if align in ("auto", "id") and found is None:
        found = _shared_numbers(first, second, names, align == "id")
    if found is not None:
        return _by_id(*found, names)

    if align != "position":
        _refuse_prefixes(first, second, names)
    if align in ("id", "prefix"):
        raise InputError(
            f"{option('align', align)} was given, but {names[0]} and {names[1]} have no sample IDs "
            "in common"
        )
    if align == "auto":
        _refuse_crossed(first, second, names)
    # An empty row in one file, where the other has values, is a sample with nothing measured.
    empty_rows = [getattr(side, "attrs", {}).get(EMPTY_ROWS, []) for side in (first, second)]
    if empty_rows[0] != empty_rows[1] and (rows := sizes[0] + len(empty_rows[0])) == sizes[1] + len(
        empty_rows[1]
    ):
        own, other = (np.delete(np.arange(rows), empty) for empty in empty_rows)
        return Join(pd.Index(other).get_indexer(own))
    if sizes[0] != sizes[1]:
        raise _unequal(second, sizes, names, align)
    if align == "auto" and all(
        any(not i.numbers for i in ids_of(side, False)) for side in (first, second)
    ):
        note(f"{names[0]} and {names[1]} have no sample IDs in common, so rows pair up by position")
    return Join(np.arange(sizes[0]))


def _unequal(
    second: Data, sizes: tuple[int, int], names: tuple[str, str], align: str
) -> InputError:
    said = f"{names[0]} has {sizes[0]:,} rows but {names[1]} has {sizes[1]:,}"
    if (other_way := getattr(second, "attrs", {}).get(TURNED)) is not None:
        said = (
            f"{names[0]} has {sizes[0]:,} samples, and {names[1]} has {other_way:,} if its rows "
            f"are samples (--other-columns) or {sizes[1]:,} if its columns are"
        )
    return InputError(said + ", and they have no sample IDs in common" * (align != "position"))


def _shared_numbers(
    first: Data, second: Data, names: tuple[str, str], insist: bool
) -> tuple[Ids, Ids, bool] | None:
    """Distinct whole numbers that both tables have, in places that belong together."""
    same, similar = [], []
    for a, b in numbered_ids(first, second):
        shared = len(a.labels.intersection(b.labels))
        if shared == len(a.labels) == len(b.labels):
            same.append((a, b))
        elif a.column is not None and 2 * shared > max(len(a.labels), len(b.labels)):
            similar.append((a, b))

    # Row numbers in one order say nothing, and neither do many columns of one table given twice.
    telling = [(a, b) for a, b in same if not a.labels.equals(b.labels)]
    titled = [(a, b) for a, b in same if a.column is not None or b.column is not None]
    if not telling and len(titled) == 1:
        telling = titled
    matchings = {b.labels.get_indexer(a.labels).tobytes() for a, b in telling + titled}
    if len(matchings) == 1 and telling:
        return *telling[0], False
    if insist and len(similar) == 1 and not telling:
        return *similar[0], False
    if doubtful := telling or (similar if not same else []):
        title = doubtful[0][0].title or doubtful[0][1].title or "the row labels"
        by_id = "call the IDs' column sample_id" if telling else f"pass {option('align', 'id')}"
        raise InputError(
            f"{names[0]} and {names[1]} share whole numbers in {title!r}, which could be sample "
            f"IDs or measurements; {by_id}, or pair the rows as they stand with "
            f"{option('align', 'position')}"
        )
    return None


def _refuse_prefixes(first: Data, second: Data, names: tuple[str, str]) -> None:
    """Unless the rows stand in the order that the prefixes would give them."""
    found = ids_by_prefix(first, second)
    if found is None or found[0].labels.equals(found[1].labels):
        return
    own, other = found[0].labels, found[1].labels
    if 2 * len(shared := own.dropna().intersection(other)) >= min(own.nunique(), other.nunique()):
        raise InputError(
            f"{names[0]} and {names[1]} have no sample IDs in common, but the IDs of one begin "
            f"with those of the other, such as {shared[0]!r}; join them so with "
            f"{option('align', 'prefix')}, or pair the rows as they stand with "
            f"{option('align', 'position')}"
        )


def _by_id(a: Ids, b: Ids, simplified: bool, names: tuple[str, str]) -> Join:
    if a.labels.equals(b.labels):
        note(f"matched all {counted(len(a.labels), 'sample')} of {names[0]} and {names[1]} by ID")
        return Join(np.arange(len(a.labels)), (a.column, b.column))
    own, other = (simplified_ids(side.labels) if simplified else side.labels for side in (a, b))
    for side, labels, name in ((a, own, names[0]), (b, other, names[1])):
        if (again := labels.duplicated() & labels.notna()).any():
            raise InputError(
                f"{name} repeats the sample IDs {listing(side.labels[again].unique())}; give each "
                f"row an ID of its own, or pair the rows as they stand "
                f"with {option('align', 'position')}"
            )
    known = np.flatnonzero(other.notna())
    rows = np.append(known, -1)[other[known].get_indexer(own)]
    matched, lost = int((rows >= 0).sum()), (a.labels[rows < 0], b.labels.delete(rows[rows >= 0]))
    said = f"matched {counted(matched, 'sample')} by ID"
    if simplified:
        at = int(np.flatnonzero((rows >= 0) & (a.labels != b.labels[rows]))[0])
        said += f", taking the likes of {a.labels[at]!r} and {b.labels[rows[at]]!r} as one"
    for labels, name in zip(lost, names, strict=True):
        said += f"; {name} lost {len(labels):,}" + f" ({listing(labels, 3)})" * bool(len(labels))
    note(said)
    return Join(rows, (a.column, b.column))


def _refuse_crossed(first: Data, second: Data, names: tuple[str, str]) -> None:
    for turned, other, name, flag in (
        (second, first, names[1], "--other-rows" if is_shell() else ".T"),
        (first, second, names[0], "--rows" if is_shell() else ".T"),
    ):
        if lies_across(turned, other):
            raise InputError(
                f"the columns of {name} are the other table's samples; turn it with {flag}, "
                f"or pair the rows as they stand "
                f"with {option('align', 'position')}"
            )
