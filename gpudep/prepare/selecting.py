"""Chooses the variables of a job, and their order."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gpudep.arrays import Flags, Integers
from gpudep.caller import option
from gpudep.data.columns import AnyColumn, Column, Columns, WholeCategory
from gpudep.errors import InputError
from gpudep.notes import note
from gpudep.prepare.encoding import Families, repeats_its_levels
from gpudep.prepare.naming import listed_pairs, target_places
from gpudep.prepare.options import Selection
from gpudep.text import counted, listing


@dataclass(frozen=True)
class Chosen:
    """The variables that can be x come first."""

    names: list[Hashable]
    columns: list[AnyColumn]
    can_be_x: Flags
    listed: Integers | None
    """The pairs that the caller listed, as places among these variables."""
    skipped: dict[Hashable, str]

    def without(self, unwanted: Flags, reason: str) -> "Chosen":
        kept = np.flatnonzero(~unwanted)
        listed = self.listed
        if listed is not None:
            listed = np.searchsorted(kept, listed[~unwanted[listed].any(axis=1)])
        return Chosen(
            [self.names[at] for at in kept],
            [self.columns[at] for at in kept],
            self.can_be_x[kept],
            listed,
            self.skipped | {self.names[at]: reason for at in np.flatnonzero(unwanted)},
        )


def choose(sides: list[Columns], families: Families, selection: Selection) -> Chosen:
    names = [name for side in sides for name in side.usable]
    columns = [column for side in sides for column in side.usable.values()]
    skipped = {name: reason for side in sides for name, reason in side.skipped.items()}
    can_be_x = np.arange(len(names)) < len(sides[0].usable)

    listed = None
    if selection.pairs is not None:
        if selection.targets:
            raise InputError("targets and pairs both choose the pairs; give one of them")
        first_y = len(sides[0].usable) * (len(sides) - 1)
        listed = listed_pairs(selection.pairs, sides[0], sides[-1]) + np.array([0, first_y])
        kept = np.unique(listed)
        listed, skipped = np.searchsorted(kept, listed), {}
    else:
        _require_variables(sides, skipped)
        kept, can_be_x = _with_targets(names, can_be_x, sides, families, selection)

    chosen = Chosen(
        [names[at] for at in kept], [columns[at] for at in kept], can_be_x[kept], listed, skipped
    )
    if not selection.min_nonzero:
        return chosen
    rare = np.array([_is_rare(column, selection.min_nonzero) for column in chosen.columns], bool)
    return chosen.without(rare, "too few non-zero values")


def _with_targets(
    names: list[Hashable],
    in_data: Flags,
    sides: list[Columns],
    families: Families,
    selection: Selection,
) -> tuple[Integers, Flags]:
    """The variables that are kept, in order; and of all variables, which can be x."""
    every = np.arange(len(names))
    if not selection.targets:
        return every, in_data

    among = names[: in_data.sum()] if selection.targets_apart else names
    targets = target_places(selection.targets, among, families, sides, selection.targets_may_lack)
    if len(sides) == 1:
        if selection.targets_apart and len(targets) == len(names):
            raise InputError("every variable is a target, so none is left to pair them with")
        return np.append(targets, np.delete(every, targets)), np.isin(every, targets)

    # A table without a target keeps all its variables.
    kept = []
    for in_side in (in_data, ~in_data):
        own = targets[in_side[targets]]
        kept.append(own if len(own) else every[in_side])
    return np.concatenate(kept), in_data


def _is_rare(column: AnyColumn, least: float) -> bool:
    if isinstance(column, WholeCategory):
        return False
    dense = column.dense()
    values = dense.values[dense.present]
    return bool(np.count_nonzero(values) < (least * len(values) if least < 1 else least))


def _require_variables(sides: list[Columns], skipped: dict[Hashable, str]) -> None:
    least = 2 if len(sides) == 1 else 1
    for argument, side in zip(("data", "other"), sides, strict=False):
        if len(side.usable) < least:
            left_out = f" (skipped: {listing(skipped)})" if skipped else ""
            raise InputError(
                f"{argument} has {counted(len(side.usable), 'variable')} that can be scored "
                f"and needs at least {least}{left_out}"
            )


def varying_within(side: Columns, strata: Integers) -> Columns:
    """Without the variables that vary only between strata."""
    # Most variables are seen at once to differ in the first two rows of the largest stratum.
    rows = np.flatnonzero(strata == np.bincount(strata).argmax())[:2].tolist()
    constant = [
        name
        for name, column in side.usable.items()
        if not _differ(column, rows[0], rows[-1]) and _only_between(column, strata)
    ]
    skipped = dict.fromkeys(constant, "constant within each stratum")
    usable = {name: column for name, column in side.usable.items() if name not in skipped}
    return replace(side, usable=usable, skipped=side.skipped | skipped)


def _differ(column: AnyColumn, row: int, other: int) -> bool:
    is_plain = isinstance(column, Column) and column.missing is None
    return is_plain and column.values[row] != column.values[other]


def _only_between(column: AnyColumn, strata: Integers) -> bool:
    dense = column.dense()
    values, strata = dense.values[dense.present], strata[dense.present]
    # A constant is skipped for its own reason.
    if not len(values) or (values == values[0]).all():
        return False
    some_row = np.zeros(strata.max() + 1, int)
    some_row[strata] = np.arange(len(strata))
    return bool((values == values[some_row[strata]]).all())


def note_skipped(skipped: dict[Hashable, str], sides: list[Columns]) -> None:
    categories = {
        name
        for side in sides
        for name, column in side.categories.items()
        if repeats_its_levels(column)
    }
    for reason in dict.fromkeys(skipped.values()):
        names = [name for name in skipped if skipped[name] == reason]
        hint = ""
        if categories.intersection(names):
            hint = (
                f"; {option('categories', 'whole')} scores such a column as one variable, and "
                f"{option('categories', 'levels')} scores each level"
            )
        note(f"skipped {counted(len(names), 'variable')} ({reason}): {listing(names)}{hint}")
