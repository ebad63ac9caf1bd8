"""`Result` and `load`."""

import os
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gpudep.caller import is_shell, option
from gpudep.errors import InputError, nearest, real_number, whole_number
from gpudep.limits import require_memory
from gpudep.output import writable_path
from gpudep.results import clustering, views
from gpudep.results.rows import Rows, Source
from gpudep.text import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORDS = ("x", "y", "shape", "p_kind", "group")
_MOST_MAPPED = 300
"""The names of more could not be read."""


@dataclass(eq=False, repr=False)
class Result:
    """`table` has a row for each pair, and `info` says how it was made."""

    table: pd.DataFrame
    info: Json
    _source: ClassVar[Source | None] = None

    def __getstate__(self) -> dict[str, object]:
        """A stored result holds none of the data."""
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def matrix(self, name: str, *, diagonal: float | None = None) -> pd.DataFrame:
        """One column of the table as a labelled matrix, with NaN for pairs that it lacks.

        Pairs within one table fill both triangles. With `other`, its variables are the columns.
        `diagonal` is the value of each variable with itself, in place of NaN.
        """
        self._require_column(name)
        if "lag" in self.table and self.table["lag"].nunique() > 1:
            raise InputError("a matrix holds one lag, and the result has several; give one in lags")
        if "group" in self.table and self.table["group"].nunique() > 1:
            raise InputError("a matrix holds one group, and the result has several; take its rows")
        rows, columns, symmetric = self._axes()
        if diagonal is not None and not symmetric:
            raise InputError("a result of two tables has no diagonal")
        require_memory("the matrix", 8 * len(rows) * len(columns), "use the table instead")
        values = np.full((len(rows), len(columns)), np.nan)
        x, y = _places(rows, self.table["x"]), _places(columns, self.table["y"])
        if symmetric:
            values[y, x] = self.table[name]
        values[x, y] = self.table[name]
        if diagonal is not None:
            np.fill_diagonal(values, real_number("diagonal", diagonal))
        return pd.DataFrame(values, index=rows, columns=columns, copy=False)

    def distances(self, name: str, *, missing: float | None = None) -> np.ndarray:
        """1 - |score| in the condensed form of SciPy's `linkage`, in the order of `matrix`.

        Where scores pass 1, the largest takes the place of 1. `missing` is the distance of the
        pairs that the result lacks.
        """
        from gpudep.measures import BY_NAME

        if not self._axes()[2]:
            raise InputError("distances need the pairs within one table, and this result has two")
        square, kind = self.matrix(name).to_numpy(), BY_NAME.get(name.partition(":")[0])
        scores = square[np.triu_indices(len(square), 1)]
        strengths = np.abs(scores) if kind is None or kind.signed else scores
        distances = np.fmax.reduce(strengths, initial=1) - strengths
        if absent := int(np.isnan(distances).sum()):
            if missing is None:
                raise InputError(
                    f"the result lacks {absent:,} of the pairs; score them all, or give their "
                    "distance, as in missing=1"
                )
            distances[np.isnan(distances)] = real_number("missing", missing)
        return distances

    def _require_column(self, name: str) -> None:
        choices = [column for column in self.table.columns if column not in _WORDS]
        if name not in choices:
            raise InputError(
                f"the result has no column {name!r} (it has {', '.join(choices)})"
                f"{nearest(name, choices)}"
            )

    def _axes(self) -> tuple[pd.Index, pd.Index, bool]:
        if "variables" in self.info:
            rows, other = pd.Index(self.info["variables"]), self.info["other_variables"]
            return rows, rows if other is None else pd.Index(other), other is None
        # A text file keeps no info. Only a full block of two separate sets can be told apart.
        xs, ys = pd.Index(self.table["x"].unique()), pd.Index(self.table["y"].unique())
        if 1 < len(self.table) == len(xs) * len(ys):
            return xs, ys, False
        both = pd.Index(pd.unique(self.table[["x", "y"]].to_numpy().ravel()))
        return both, both, True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, TSV, Parquet or xlsx by suffix, whole or not at all. Parquet keeps `info`."""
        from gpudep.results.files import write_rows

        write_rows(Rows.of(self.table, self.info), path)

    def __len__(self) -> int:
        return len(self.table)

    def plot(self) -> "Figure":
        """A matplotlib figure of the strongest pairs, beside an overview of all of them."""
        return views.plot(self.table)

    def heatmap(self, name: str | None = None, *, variables: int = 50) -> "Figure":
        """A clustered heat map of so many `variables` of the strongest pairs, as a matplotlib
        figure. `name` is a column, by default the first measure."""
        name = self.table.columns[3] if name is None else name
        self._require_column(name)
        most = whole_number("variables", variables, 2, _MOST_MAPPED)
        matrix = clustering.clustered(self.table, name, most, two_tables=not self._axes()[2])
        return clustering.heat_map(matrix, name)

    def report(self, path: str | os.PathLike[str], *, title: str = "your table") -> None:
        """Write one page of HTML that shows a screen, and works offline."""
        if self._source is None:
            raise InputError(
                "a report draws the data, which only a result fresh from screen has; run screen "
                "on the table again, or use heatmap() or plot(), which need no data"
            )
        path = writable_path(path, (".html", ".htm"))
        # The report is built on results, so it cannot be imported with them.
        page = import_module("gpudep.report").Report(self.info, self._source)
        page.add(self.table)
        page.write(path, title)

    def __repr__(self) -> str:
        shown = views.head(self.table).to_string(float_format="{:.3g}".format) if len(self) else ""
        lines = views.headline(self.table, self.info), shown, *views.remarks(self.info)
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        return views.as_html(self.table, self.info)


def collect(rows: Rows) -> Result:
    """Do the work, and hold every row in memory."""
    # Joining the blocks can hold each row twice.
    row_bytes = 2 * (8 * rows.empty.shape[1] + 16)
    require_memory(
        f"a result of {rows.expected or 0:,} rows", (rows.expected or 0) * row_bytes, _keep_less()
    )
    with closing(rows.frames):
        table = _filled(rows, rows.expected) if rows.expected else _joined(rows, row_bytes)
    result = Result(table, rows.info)
    vars(result)["_source"] = rows.source
    return result


def _keep_less() -> str:
    streaming = "" if is_shell() else ", or stream them to a file with the command line's -o"
    return f"keep fewer rows with {option('top')} or {option('threshold')}{streaming}"


def _filled(rows: Rows, count: int) -> pd.DataFrame:
    """Numbers go to their places as they come, so no copying is left when the workers finish."""
    kinds = rows.empty.dtypes.items()
    numbers = {
        name: np.empty(count, kind) for name, kind in kinds if kind in (np.int64, np.float64)
    }
    others: dict[Hashable, list[pd.Series]] = {n: [] for n in rows.empty if n not in numbers}
    start = 0
    for frame in rows.frames:
        for name, column in numbers.items():
            np.copyto(column[start : start + len(frame)], frame[name].to_numpy())
        for name, parts in others.items():
            parts.append(frame[name])
        start += len(frame)
    if not start:
        return rows.empty
    columns: dict[Hashable, Any] = {name: column[:start] for name, column in numbers.items()}
    columns |= {name: pd.concat(parts, ignore_index=True) for name, parts in others.items()}
    return pd.DataFrame({name: columns[name] for name in rows.empty}, copy=False)


def _joined(rows: Rows, row_bytes: int) -> pd.DataFrame:
    frames, count, checked = [], 0, 1 << 20
    for frame in rows.frames:
        count += len(frame)
        if count > checked:
            checked = count + count // 4
            require_memory(f"a result of over {count:,} rows", count * row_bytes, _keep_less())
        if len(frame):
            frames.append(frame)
    return pd.concat(frames, ignore_index=True) if frames else rows.empty


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or the command line wrote."""
    from gpudep.results.files import read_result

    return Result(*read_result(path))


def _places(axis: pd.Index, names: pd.Series) -> np.ndarray:
    """`info` holds a name that is neither text nor a whole number as its text."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    places = axis.get_indexer(distinct)
    if (places < 0).any():
        # Taken from the table again, since `factorize` turns None into NaN.
        originals = names.iloc[np.unique(codes, return_index=True)[1]]
        places = axis.astype(str).get_indexer([str(name) for name in originals])
    if (places < 0).any():
        raise InputError(f"the table has {distinct[places < 0][0]!r}, which info does not list")
    return places[codes]
