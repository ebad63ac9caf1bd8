"""Lines the tables up by their samples, and finds the strata and covariates among them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gpudep.arrays import Flags, Integers
from gpudep.caller import is_shell, subject
from gpudep.data.columns import Column, Columns, Data
from gpudep.data.converting import as_columns
from gpudep.data.samples import join
from gpudep.errors import InputError, nearest, several
from gpudep.notes import note
from gpudep.prepare.opening import note_codes, opened, opened_beside
from gpudep.prepare.options import Design, Inputs, Selection
from gpudep.text import counted

Facts = dict[Hashable, Column]

_USED = "used for the design"
_LOOKED_IN = "metadata", "other", "data", "obs"
"""For a name, in this order."""


@dataclass(frozen=True)
class Samples:
    """Everything that is known of the rows of `data`."""

    data: Data
    align: str
    tables: dict[str, Columns]
    """By their arguments' names, each with a row for every sample."""
    matched: Flags
    """Whether a sample is in all the tables."""
    strata: Facts = field(default_factory=dict)
    covariates: Facts = field(default_factory=dict)
    groups: Facts = field(default_factory=dict)

    @property
    def sides(self) -> list[Columns]:
        """Of `data`, and of `other` if there is one."""
        return [self.tables[name] for name in ("data", "other") if name in self.tables]

    @property
    def rows(self) -> int:
        return len(self.matched)


def join_samples(inputs: Inputs, design: Design, selection: Selection) -> Samples:
    from gpudep.files.settings import Optionally

    # A tuple may be one name or several, so both readings are tried.
    whole = [Optionally(selection.exclude)] if isinstance(selection.exclude, tuple) else []
    parts = [] if selection.exclude is None else list(map(Optionally, several(selection.exclude)))
    data, obs = opened(inputs.data, inputs.layer, whole + parts)
    first = _columns(data, "data", whole + parts)
    samples = Samples(data, inputs.align, {"data": first}, np.ones(first.rows, bool))

    for argument, given in (("other", inputs.other), ("metadata", inputs.metadata)):
        if given is not None:
            excluded = whole + parts if argument == "other" else []
            samples, columns = _joined(samples, given, argument, excluded)
            samples = replace(samples, tables=samples.tables | {argument: columns})
    for name in parts if not any(own.found for own in whole) else ():
        if not name.found:
            known = [own for side in samples.sides for own in side.given]
            raise InputError(f"exclude names no variable: {str(name)!r}{nearest(name, known)}")

    wanted = design.strata, design.covariates, design.groups, selection.targets
    obs = inputs.obs if obs is None else obs
    if obs is not None and any(given is not None for given in wanted):
        samples = replace(samples, tables=samples.tables | {"obs": _of_obs(obs)})

    samples, strata = _facts(samples, design.strata, "strata")
    samples, covariates = _facts(samples, design.covariates, "covariates")
    argument, given = design.groups or ("by", None)
    samples, groups = _facts(samples, given, argument)
    return replace(samples, strata=strata, covariates=covariates, groups=groups)


def _columns(table: Data, argument: str, excluded: Sequence[Any]) -> Columns:
    """Each of the `excluded` that the table has is marked as found."""
    by_text = {str(name): name for name in excluded}
    if by_text and isinstance(table, pd.DataFrame):
        unwanted = np.array([str(name) in by_text for name in table.columns], bool)
        for name in table.columns[unwanted]:
            by_text[str(name)].found = True
        table = table.loc[:, ~unwanted]
    note_codes(table)
    columns = as_columns(table, argument)
    for name in (name for name in columns.given if by_text and str(name) in by_text):
        by_text[str(name)].found = True
        columns = _set_aside(columns, name, "excluded")
    return columns


def _of_obs(obs: pd.DataFrame) -> Columns:
    """Labels such as 1, 2 and "unknown" are categories there, and no mistake."""
    text = [name for name, kind in obs.dtypes.items() if kind.kind in "OUT"]
    return as_columns(obs.astype(dict.fromkeys(text, "category")), "obs")


def with_targets(samples: Samples, targets: list[Hashable]) -> Samples:
    """With those targets among the variables that only the metadata or AnnData's obs have."""
    screened = {str(name) for side in samples.sides for name in side.given}
    wanted = set(map(str, targets)) - screened
    data = samples.tables["data"]
    for table in (
        samples.tables[which] for which in ("metadata", "obs") if which in samples.tables
    ):
        names = [name for name in table.given if str(name) in wanted]
        data = replace(
            data,
            given=data.given + names,
            usable=data.usable
            | {name: table.usable[name] for name in names if name in table.usable},
            categories=data.categories
            | {name: table.categories[name] for name in names if name in table.categories},
            skipped=data.skipped
            | {name: table.skipped[name] for name in names if name in table.skipped},
            aside=data.aside | {name: table.aside[name] for name in names if name in table.aside},
        )
    return replace(samples, tables=samples.tables | {"data": data})


def complete_samples(samples: Samples) -> Samples:
    """Those that are in all the tables, and have all their strata, covariates and groups."""
    facts = [*samples.strata.values(), *samples.covariates.values()]
    known = np.logical_and.reduce([samples.matched, *(fact.present for fact in facts)])
    if lacking := int(samples.matched.sum() - known.sum()):
        note(f"left out {counted(lacking, 'sample')} with a missing stratum or covariate")
    known = np.logical_and.reduce([known, *(group.present for group in samples.groups.values())])
    if known.all():
        return samples

    rows = np.flatnonzero(known)
    return replace(
        samples,
        tables={name: _taken(table, rows) for name, table in samples.tables.items()},
        matched=known[rows],
        strata={name: column.take(rows) for name, column in samples.strata.items()},
        covariates={name: column.take(rows) for name, column in samples.covariates.items()},
        groups={name: column.take(rows) for name, column in samples.groups.items()},
    )


def _joined(
    samples: Samples, given: Data, argument: str, excluded: Sequence[Any] = ()
) -> tuple[Samples, Columns]:
    """The samples as the new table leaves them, and its columns in their order."""
    table = opened_beside(given, samples.data, excluded)
    columns = _columns(table, argument, excluded)
    sizes = samples.rows, columns.rows
    found = join(samples.data, table, sizes, ("data", argument), samples.align)

    first, columns = (
        side if name is None else _set_aside(side, name, "the sample ID")
        for side, name in zip((samples.tables["data"], columns), found.columns, strict=True)
    )
    if not np.array_equal(found.rows, np.arange(columns.rows)):
        columns = _taken(columns, found.rows)
    matched = samples.matched & (found.rows >= 0)
    return replace(samples, tables=samples.tables | {"data": first}, matched=matched), columns


def _facts(samples: Samples, given: Data, argument: str) -> tuple[Samples, Facts]:
    """The columns that `strata` or `covariates` name or hold, and the samples without them."""
    facts: Facts = {}
    if given is None:
        return samples, facts

    if isinstance(given, Mapping) and all(np.ndim(own) == 1 for own in given.values()):
        if len({len(own) for own in given.values()}) > 1:
            raise InputError(f"the columns of {subject(argument)} differ in length")
        given = pd.DataFrame(given) if given else []

    known = {str(name) for table in samples.tables.values() for name in table.given}
    if isinstance(given, tuple) and str(given) in known:
        given = [given]
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and is_shell():
        given = [part for one in given for part in ([one] if one in known else _by_commas(one))]

    def are_values(one: Data) -> bool:
        return np.ndim(one) == 1 and not (isinstance(one, tuple) and len(one) != samples.rows)

    if is_list and all(map(are_values, given)):
        for at, one in enumerate(given):
            samples, part = _facts(samples, one, argument)
            facts |= {f"{name} ({at + 1})": column for name, column in part.items()}
        return samples, facts

    if not hasattr(given, "shape") or isinstance(given, pd.Index | np.generic):
        names = several(given)
        tables = {name: samples.tables[name] for name in _LOOKED_IN if name in samples.tables}
        all_known = all(any(name in table.given for table in tables.values()) for name in names)
        if all_known or len(names) != samples.rows:
            for name in names:
                tables, facts[name] = _named(name, tables, argument)
            return replace(samples, tables=tables), facts

    if not isinstance(given, pd.Series | pd.DataFrame):
        given = np.array(given, dtype=object if isinstance(given, list | tuple) else None)
        given = given.reshape(len(given), -1)
    samples, table = _joined(samples, given, argument)
    names = [name for name in table.given if name not in table.aside]
    for name in names:
        unnamed = len(names) == 1 and name == 0
        facts[argument if unnamed else name] = _named(name, {argument: table}, argument)[1]
    return samples, facts


def _by_commas(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _named(
    name: Hashable, tables: dict[str, Columns], argument: str
) -> tuple[dict[str, Columns], Column]:
    """The tables without any column of this name, and the first such column."""
    holders = [
        (which, own)
        for which, table in tables.items()
        for own in table.given
        if own == name or str(own) == str(name)
    ]
    if not holders:
        every = [own for table in tables.values() for own in table.given]
        raise InputError(f"{subject(argument)} names no column: {name!r}{nearest(name, every)}")

    for which, own in holders:
        tables = tables | {which: _set_aside(tables[which], own, _USED)}
    which, own = holders[0]
    if own not in tables[which].facts:
        raise InputError(f"{subject(argument)} cannot use {name!r}, which is empty or has no order")
    return tables, tables[which].facts[own]


def _set_aside(table: Columns, name: Hashable, reason: str) -> Columns:
    column = table.usable.get(name, table.categories.get(name))
    return replace(
        table,
        usable={own: kept for own, kept in table.usable.items() if own != name},
        categories={own: kept for own, kept in table.categories.items() if own != name},
        skipped={own: why for own, why in table.skipped.items() if own != name},
        aside=table.aside | {name: reason},
        facts=table.facts | ({} if column is None else {name: column.dense()}),
    )


def _taken(table: Columns, rows: Integers) -> Columns:
    return replace(
        table,
        rows=len(rows),
        usable={name: column.take(rows) for name, column in table.usable.items()},
        categories={name: column.take(rows) for name, column in table.categories.items()},
        facts={name: column.take(rows) for name, column in table.facts.items()},
    )
