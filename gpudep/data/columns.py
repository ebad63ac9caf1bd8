"""The kinds of column, each of which is ranked in its own type."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

Data = Any
"""What a caller gives: a table or a column in any of the accepted forms, or names."""

R_INTEGER_NA = np.iinfo(np.int32).min
"""R has no such integer, and hands its NA over as this."""

EXACT_IN_FLOAT = 2**53


@dataclass(frozen=True)
class Column:
    """One variable. `values` holds anything where `missing` is set."""

    values: np.ndarray
    missing: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def dense(self) -> "Column":
        return self

    def take(self, rows: np.ndarray) -> Self:
        """The values at these rows, where -1 gives a missing value."""
        missing = rows < 0 if self.missing is None else self.missing[rows] | (rows < 0)
        return replace(self, values=self.values[rows], missing=any_set(missing))

    @property
    def present(self) -> np.ndarray:
        return np.ones(len(self), bool) if self.missing is None else ~self.missing


@dataclass(frozen=True)
class SparseColumn:
    """A variable that is zero but for the given rows."""

    length: int
    rows: np.ndarray
    values: np.ndarray

    def __len__(self) -> int:
        return self.length

    def dense(self) -> Column:
        values = np.zeros(self.length, self.values.dtype)
        values[self.rows] = self.values
        return from_array(values)

    def take(self, rows: np.ndarray) -> "Column | SparseColumn":
        return sparse_column(self.dense().take(rows))


AnyColumn = Column | SparseColumn


def sparse_column(column: Column) -> AnyColumn:
    values = column.values
    if column.missing is not None:
        if values.dtype.kind in "iu" and np.abs(values * 1.0).max() >= EXACT_IN_FLOAT:
            return column  # Beside a NaN, such integers would merge.
        values = np.where(column.missing, np.nan, values)
    rows = np.flatnonzero(values != 0).astype(np.int32)
    return SparseColumn(len(column), rows, values[rows])


@dataclass(frozen=True)
class Category(Column):
    """A variable of words. `values` numbers its `levels`."""

    levels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scale(Column):
    """A variable of words in an order. `values` numbers its `levels`."""

    levels: tuple[str, ...] = ()
    inferred: bool = False
    """Whether gpudep found the order, so that a note should give it."""


@dataclass(frozen=True)
class Dates(Column):
    """`values` counts NumPy's `unit` of time from the start of 1970."""

    unit: str = "ns"

    @classmethod
    def of(cls, moments: np.ndarray, missing: np.ndarray) -> "Dates":
        unit, count = np.datetime_data(moments.dtype)
        return cls(moments.astype(np.int64), any_set(missing), f"{count}{unit}")


@dataclass(frozen=True)
class WholeCategory(Category):
    """One whose levels have no order, and which is screened as one variable."""


@dataclass
class Columns:
    """The usable columns of one input, and why the others were left out."""

    rows: int
    given: list[Hashable]
    usable: dict[Hashable, Column | SparseColumn] = field(default_factory=dict)
    skipped: dict[Hashable, str] = field(default_factory=dict)
    categories: dict[Hashable, Category] = field(default_factory=dict)
    """The skipped columns that are three or more words in no order."""
    aside: dict[Hashable, str] = field(default_factory=dict)
    """The columns that serve as something other than a variable, and as what."""
    facts: dict[Hashable, Column] = field(default_factory=dict)
    """Their values."""


class Unusable(Exception):
    """A column with no order to rank it by. The message is the reason."""

    def __init__(self, reason: str, category: Category | None = None) -> None:
        super().__init__(reason)
        self.category = category


def complete_rows(columns: list[Column]) -> list[Column]:
    """The same columns without the rows that any of them lacks."""
    masks = [column.missing for column in columns if column.missing is not None]
    return (
        [Column(column.values[~np.any(masks, axis=0)]) for column in columns] if masks else columns
    )


def from_array(values: np.ndarray) -> Column:
    kind = values.dtype.kind
    if values.dtype == np.int32:
        return Column(values, any_set(values == R_INTEGER_NA))
    if kind in "biu":
        return Column(values)
    if kind == "f":
        return Column(values, any_set(np.isnan(values)))
    if kind == "M":
        return Dates.of(values, np.isnat(values))
    if kind == "m":
        return Column(values.astype(np.int64), any_set(np.isnat(values)))
    raise Unusable("complex" if kind == "c" else f"of type {values.dtype}")


def any_set(mask: np.ndarray) -> np.ndarray | None:
    return mask if mask.any() else None
