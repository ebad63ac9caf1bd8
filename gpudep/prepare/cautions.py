"""Signs that a screen has ignored its study's design."""

from collections.abc import Hashable, Iterator

import numpy as np

from gpudep.caller import option
from gpudep.data.columns import AnyColumn, Category
from gpudep.data.fits import block_size
from gpudep.data.table import Table
from gpudep.prepare.depth import UNEVEN, is_count, look_like_counts, totals
from gpudep.prepare.options import Design
from gpudep.text import listing

_LOOKED_AT = 200
_VALUES_AT_ONCE = 1 << 16
_FEWEST_VARIABLES, _FEWEST_ROWS = 10, 12


def uneven_depth(columns: list[AnyColumn], rows: int) -> str | None:
    columns = [column for column in columns if not isinstance(column, Category)]
    if len(columns) < _FEWEST_VARIABLES or rows < _FEWEST_ROWS:
        return None
    some = columns[:: len(columns) // _LOOKED_AT + 1]
    if not (all(map(is_count, some)) and look_like_counts(some, rows)):
        return None
    total, variance = totals((c for c in columns if c.values.dtype.kind in "iuf"), rows)
    low, high = np.quantile(total, [0.1, 0.9])
    if not (total.var() > variance * (1.5 + 6 / np.sqrt(rows)) and high > UNEVEN * low):
        return None
    return (
        f"the table looks like counts, and the samples' totals vary from {low:,.0f} to {high:,.0f} "
        f"(the middle 80%), which makes unrelated variables rise together; "
        f"pass {option('depth', True)}"
    )


def alike_neighbours(table: Table, design: Design) -> str | None:
    if table.rows < _FEWEST_ROWS or len(table) < 2:
        return None
    alike, some = 0, np.arange(0, len(table), len(table) // _LOOKED_AT + 1)
    for levels in _in_row_order(table, some):
        levels -= levels.sum() / max(len(levels), 1)
        bar = max(0.3, 3 / np.sqrt(len(levels) + 1)) * (levels * levels).sum()
        alike += (levels[1:] * levels[:-1]).sum() > bar
    if alike < max(len(some) / 5, 2):
        return None
    if design.series:
        return (
            "neighbouring rows are still alike once each variable's past is allowed for, so some "
            "discoveries may be false; subtract any trend or season first"
        )
    remedy = f"pass {option('series', True)} if the rows are in time order"
    if design.strata is None:
        remedy += f", or {option('strata')} if they come in batches or subjects"
    return (
        f"neighbouring rows are strongly alike in {alike / len(some):.0%} of the variables, which "
        f"makes unrelated ones look related; {remedy}"
    )


def _in_row_order(table: Table, variables: np.ndarray) -> Iterator[np.ndarray]:
    """The ranks of the values that are present, given any design."""
    if table.fits is None:
        size = _VALUES_AT_ONCE // table.rows + 1
        for first in range(0, len(variables), size):
            for levels in table.take(variables[first : first + size]).columns(rank_only=True):
                yield levels[levels == levels]
        return
    size, places = block_size(table.fits.model), table.fits.model.places
    for first in range(0, len(variables), size):
        fitted = table.fits.fitted(variables[first : first + size])
        ranks = fitted.at_places(fitted.ranks.low + fitted.ranks.high)
        for line, present in zip(ranks, fitted.present, strict=True):
            yield line[places][present[places]]


def of_followers(followers: dict[Hashable, Hashable]) -> str | None:
    """`followers` holds each variable that is a function of a covariate, and that covariate."""
    if not followers:
        return None
    return (
        f"{listing(followers)} {'is' if len(followers) == 1 else 'are'} wholly or partly a jagged "
        f"function of the covariate {listing(dict.fromkeys(followers.values()))}, which cannot be "
        "fully allowed for, so two such variables look related; leave them out, or "
        f"give the covariate's groups as {option('strata')}"
    )
