"""Turns columns of words into variables."""

from collections.abc import Hashable
from dataclasses import replace

from gpudep.caller import option
from gpudep.data.columns import Category, Column, Columns, Scale, WholeCategory
from gpudep.errors import InputError
from gpudep.limits import require_memory
from gpudep.notes import note
from gpudep.prepare.options import Selection
from gpudep.text import listing

Families = dict[Hashable, Hashable]
"""The category that each variable of a level came from."""

_CODINGS_SHOWN = 12
_BYTES_PER_VALUE = 17
"""Of a level's variable: whether it holds, and its place, its row and its value when ranked."""


def note_codings(side: Columns) -> None:
    coded: dict[tuple[str, ...], list[Hashable]] = {}
    for name, column in side.usable.items():
        two_words = isinstance(column, Category) and len(column.levels) == 2
        if isinstance(column, Category | Scale) and (
            two_words or getattr(column, "inferred", False)
        ):
            coded.setdefault(column.levels, []).append(name)

    said = [f"{' below '.join(map(repr, own))} in {listing(names)}" for own, names in coded.items()]
    if said:
        others = "; and others likewise" * (len(said) > _CODINGS_SHOWN)
        note(f"ranked {'; '.join(said[:_CODINGS_SHOWN])}{others}")


def repeats_its_levels(category: Category) -> bool:
    """A column with fewer than two rows for each level is more likely a label of the rows."""
    return 2 * len(category.levels) <= len(category)


def spread_levels(side: Columns, selection: Selection) -> tuple[Columns, Families]:
    """With the categories that ask for it as variables: whole, or one for each level."""
    targets = set(map(str, selection.targets or ()))
    spread = {
        name: category
        for name, category in side.categories.items()
        if str(name) in targets or (selection.categories != "skip" and repeats_its_levels(category))
    }

    if selection.categories == "whole":
        whole = {
            name: WholeCategory(own.values, own.missing, own.levels) for name, own in spread.items()
        }
        usable = side.usable | whole
        in_order = {name: usable[name] for name in side.given if name in usable}
        skipped = {name: why for name, why in side.skipped.items() if name not in whole}
        return replace(side, usable=in_order, skipped=skipped), {}

    if counts := {name: len(category.levels) for name, category in spread.items()}:
        largest = max(counts, key=counts.__getitem__)
        require_memory(
            f"a variable for each of {sum(counts.values()):,} levels",
            _BYTES_PER_VALUE * side.rows * sum(counts.values()),
            f"leave out {option('categories', 'levels')}, or give {largest!r} to "
            f"{option('exclude')}",
        )

    levels: dict[Hashable, Column] = {}
    families: Families = {}
    taken = set(side.given)
    for name, category in spread.items():
        for at, level in enumerate(category.levels):
            own = f"{name}={level}"
            if own in taken or own in levels:
                raise InputError(f"a level of {name!r} would be called {own!r}, as a column is")
            levels[own] = Column(category.values == at, category.missing)
            families[own] = name

    return replace(
        side,
        given=[*side.given, *levels],
        usable=side.usable | levels,
        skipped={name: why for name, why in side.skipped.items() if name not in spread},
        aside=side.aside | dict.fromkeys(spread, "a category, whose levels are the variables"),
    ), families
