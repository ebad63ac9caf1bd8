"""Groups of samples, for `by` and `differs`. A variable gets a *copy* for each group, in which the
other groups' values are missing."""

from dataclasses import dataclass, replace

import numpy as np

from gpudep.arrays import Flags, Integers
from gpudep.caller import option
from gpudep.data.columns import AnyColumn, Category, Column
from gpudep.data.pairs import PairSet
from gpudep.errors import InputError
from gpudep.limits import require_memory
from gpudep.notes import note
from gpudep.prepare.encoding import Families
from gpudep.prepare.joining import Facts
from gpudep.prepare.pairing import pairs_of
from gpudep.prepare.selecting import Chosen
from gpudep.text import counted, listing

FEWEST_ROWS = 10
"""A smaller group could show next to nothing, and would only add tests."""
_BYTES_PER_VALUE = 16
"""Of a copy: its order, its positions, its values and whether each is missing."""


def grouping_of(facts: Facts, matched: Flags, argument: str) -> Category:
    """Each sample's group, or missing where that is too small. Several columns are crossed."""
    known = np.logical_and.reduce([matched, *(column.present for column in facts.values())])
    codes = [np.unique(column.values[known], return_inverse=True) for column in facts.values()]
    combinations, group, sizes = np.unique(
        [own for _, own in codes], axis=1, return_inverse=True, return_counts=True
    )
    names = [
        [_level(column, value) for value in values]
        for column, (values, _) in zip(facts.values(), codes, strict=True)
    ]
    labels = [
        ", ".join(own[code] for own, code in zip(names, line, strict=True))
        for line in combinations.T
    ]

    large = sizes >= FEWEST_ROWS
    if large.sum() < (2 if argument == "differs" else 1):
        raise InputError(
            f"{option(argument)} makes {counted(len(labels), 'group')}, of which {large.sum()} "
            f"have the {FEWEST_ROWS} samples that a group needs"
        )
    if small := [label for label, kept in zip(labels, large, strict=True) if not kept]:
        note(
            f"left out {counted(len(small), 'group')} of under {FEWEST_ROWS} samples: "
            f"{listing(small)}"
        )

    values = np.full(len(known), -1)
    values[known] = np.where(large, np.cumsum(large) - 1, -1)[group.ravel()]
    return Category(values, values < 0, tuple(np.array(labels, object)[large]))


def _level(column: Column, value: np.generic) -> str:
    if isinstance(column, Category):
        return column.levels[int(value.item())]
    return str(value).removesuffix(".0")


@dataclass(frozen=True)
class Copies:
    """They follow the variables themselves in the table."""

    chosen: Chosen
    originals: Integers
    """Of each variable of the table."""
    groups: Integers
    """Of each, or -1."""
    pairs_within: PairSet


def copy_for_groups(
    chosen: Chosen, grouping: Category, families: Families, two_tables: bool, skip_constant: bool
) -> Copies:
    count, rows = len(chosen.names), len(grouping)
    remedy = "screen each group's samples on their own"
    require_memory(
        "a copy of the table for each group",
        _BYTES_PER_VALUE * count * rows * len(grouping.levels),
        remedy,
    )

    columns, originals, groups = list(chosen.columns), [np.arange(count)], [np.full(count, -1)]
    dense = [column.dense() for column in chosen.columns]
    segments = []
    for group in range(len(grouping.levels)):
        copies = [
            replace(column, missing=~column.present | (grouping.values != group))
            for column in dense
        ]
        constant = np.array([skip_constant and _is_constant(copy) for copy in copies], bool)
        own = replace(chosen, columns=list[AnyColumn](copies)).without(constant, "constant")

        pairs = pairs_of(own, families, two_tables).whole
        segments.append([pairs.x + len(columns), pairs.y + len(columns), np.diff(pairs.offsets)])
        columns += own.columns
        originals.append(np.flatnonzero(~constant))
        groups.append(np.full(len(own.columns), group))

    original = np.concatenate(originals)
    every = replace(chosen, names=[chosen.names[at] for at in original], columns=columns)
    x, y, lengths = np.hstack(segments)
    return Copies(
        every, original, np.concatenate(groups), PairSet(x, y, lengths, chosen.listed is None)
    )


def _is_constant(column: Column) -> bool:
    values = column.values[column.present]
    return bool((values == values[:1]).all())
