"""A table and its pairs, with what a result says of them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpudep._version import __version__
from gpudep.data.columns import Dates
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.text import Json, plain_name


class Groups(NamedTuple):
    labels: tuple[str, ...]
    originals: np.ndarray
    """Of each variable of the table, the one that it is a copy of."""
    of_variable: np.ndarray
    """Its group, or -1."""
    apart: bool
    """Whether the pairs are those within each group."""


@dataclass
class Job:
    """The table holds the variables, and then copies of them for each lag or each group."""

    table: Table
    pairs: PairSet
    skipped: dict[Hashable, str]
    split: int | None
    """With `other`, where its variables begin in the table."""
    lags: np.ndarray | None = None
    """Of each variable of the table."""
    parameters: Json = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    groups: Groups | None = None
    levels: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)
    """By name, of the variables whose values number their levels."""
    dates: dict[Hashable, Dates] = field(default_factory=dict)
    """By name, as they were given. A series or a lag leaves none."""

    def __post_init__(self) -> None:
        self._names = (
            self.table.names if self.lags is None else self.table.names[: (self.lags == 0).sum()]
        )
        if self.groups is not None:
            self._names = self.table.names[: (self.groups.of_variable < 0).sum()]
        self._x_names = _name_index(self._names[: self.split])
        self._y_names = _name_index(self.table.names[self.split or 0 :])

    def frame(self, x: np.ndarray, y: np.ndarray, **columns: object) -> pd.DataFrame:
        """Result rows for these pairs."""
        n = self.table.complete(x, y)
        if self.lags is not None:
            columns["lag"] = self.lags[y]
        if self.groups is not None and self.groups.apart:
            columns["group"] = np.array(self.groups.labels, object)[self.groups.of_variable[x]]
            x, y = self.groups.originals[x], self.groups.originals[y]

        names = {"x": self._x_names.take(x), "y": self._y_names.take(y - (self.split or 0))}
        return pd.DataFrame({**names, "n": n, **columns}, copy=False)

    def in_groups(self, variable: int) -> list[int | None]:
        """A variable's copy in each group, where it has one."""
        assert self.groups is not None
        copies = np.flatnonzero(self.groups.originals == self.groups.originals[variable])
        by_group = dict(zip(self.groups.of_variable[copies].tolist(), copies.tolist(), strict=True))
        return [by_group.get(group) for group in range(len(self.groups.labels))]

    def places(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The variables of result rows."""
        if self.groups is not None:
            return self._places_in_groups(frame, self.groups)
        first, lags = self.split or 0, np.zeros(len(self.table)) if self.lags is None else self.lags
        of_x = {name: at for at, name in enumerate(self._x_names)}
        of_y = {
            key: first + at for at, key in enumerate(zip(self._y_names, lags[first:], strict=True))
        }
        wanted = zip(frame["y"], frame.get("lag", [0] * len(frame)), strict=True)
        return np.array([of_x[name] for name in frame["x"]], int), np.array(
            [of_y[key] for key in wanted], int
        )

    def _places_in_groups(
        self, frame: pd.DataFrame, groups: Groups
    ) -> tuple[np.ndarray, np.ndarray]:
        keys = zip(groups.originals.tolist(), groups.of_variable.tolist(), strict=True)
        copies = {key: at for at, key in enumerate(keys)}
        wanted = (
            [groups.labels.index(own) for own in frame["group"]]
            if groups.apart
            else [-1] * len(frame)
        )

        def among(side: str, first: int, stop: int | None) -> np.ndarray:
            originals = {name: first + at for at, name in enumerate(self._names[first:stop])}
            keys = zip(frame[side], wanted, strict=True)
            return np.array([copies[originals[name], group] for name, group in keys], int)

        return among("x", 0, self.split), among("y", self.split or 0, None)

    def info(self, parameters: Json, backend: str, tested: int) -> Json:
        names, parameters = [plain_name(name) for name in self._names], parameters | self.parameters
        return {
            "version": __version__,
            "parameters": parameters,
            "seed": parameters.get("seed"),
            "backend": backend,
            "samples": self.table.rows,
            "pairs": len(self.pairs),
            "pairs_tested": tested,
            "variables": names[: self.split],
            "other_variables": None if self.split is None else names[self.split :],
            "skipped": {str(name): reason for name, reason in self.skipped.items()},
        }


def _name_index(names: list[Hashable]) -> pd.Index:
    """Names that are fractions must not be written as if they were scores."""
    index = pd.Index(names, tupleize_cols=False)
    return index.astype(object) if index.dtype.kind in "fb" else index
