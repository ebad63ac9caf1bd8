"""Signs that a table's values were divided by their samples' totals, or transformed after that."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpudep.caller import option
from gpudep.data.columns import AnyColumn, Category, Column
from gpudep.prepare.depth import is_count, stored

_FEWEST_PARTS, _FEWEST_ROWS = 3, 8
_CONSTANT_SUM = 0.1
"""The spread of the rows' sums, over what unrelated variables would give. Rounding leaves some."""

_VALUES_AT_ONCE = 1 << 16

_LOOKED_AT = 60
_FEWEST_POINTS = 30
_NEIGHBOURS = 2
"""Two points are neighbours where their ranks differ by no more than this."""
_ON_A_CURVE = 0.15
"""The share of neighbours in x that are neighbours in y too, beyond twice what chance gives."""
_FEWEST_EQUAL = 5
"""It is the least that makes that share of the fewest points."""
_OVER_NEXT_LEVEL = 4
"""A level has two next ones, so this is eight times what rounding gives."""
_NEAR_COPY = 0.9
_FEWEST_PAIRS, _SHARE_OF_PAIRS = 3, 0.2


def normalised(columns: Sequence[AnyColumn], rows: int, has_depth: bool) -> str | None:
    numbers = [c for c in columns if not isinstance(c, Category) and c.values.dtype.kind in "iuf"]
    if len(numbers) < _FEWEST_PARTS or rows < _FEWEST_ROWS:
        return None
    remedy = "screen the raw counts" + ("" if has_depth else f" with {option('depth', True)}")

    if (total := _constant_sum(numbers, rows)) == 0:
        return (
            "each sample's values add up to 0, as centred log-ratios of a composition do, which "
            f"can make unrelated variables look related, above all those with many zeros; {remedy}"
        )
    if total is not None:
        return (
            f"each sample's values add up to {total:,.3g}, so the table is a composition, in which "
            f"one part can only rise as others fall; if it came from counts, {remedy}"
        )
    if _share_curves(numbers):
        return (
            "the table looks like normalised counts, in which the zeros and small counts of all "
            f"variables follow each sample's total, so that unrelated ones look related; {remedy}"
        )
    return None


def _constant_sum(columns: Sequence[AnyColumn], rows: int) -> float | None:
    sums, variance = np.zeros(rows), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for where, lines in _in_blocks(columns, rows):
            lines[np.isnan(lines)] = 0
            sums[where] += lines.sum(axis=0)
            variance += (np.vecdot(lines, lines) / rows - (lines.sum(axis=1) / rows) ** 2).sum()
        # A few samples may be empty, or lack a value.
        low, middle, high = np.quantile(sums, [0.1, 0.5, 0.9])
        usual = _CONSTANT_SUM * np.sqrt(variance)
        if not high - low < usual < np.inf:
            return None
    if abs(middle) > usual:
        return float(middle)
    # Where most samples are empty, their sums are 0 for another reason.
    return 0.0 if sums.std() < usual else None


def _in_blocks(
    columns: Sequence[AnyColumn], rows: int
) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
    """As `stored`, with a line for each of some columns that have the same rows."""
    dense, size = [own for own in columns if isinstance(own, Column)], _VALUES_AT_ONCE // rows + 1
    for first in range(0, len(dense), size):
        block = dense[first : first + size]
        lines = [own.values if own.missing is None else stored(own)[1] for own in block]
        yield slice(None), np.array(lines, np.float64)
    for where, values in (stored(own) for own in columns if not isinstance(own, Column)):
        yield where, values[None]


def _share_curves(columns: Sequence[AnyColumn]) -> bool:
    """Rows in which two variables have the same two counts differ only in their totals. After
    normalising, those rows lie on a thin curve within the cloud of the others."""
    some = [c for c in columns[:: len(columns) // _LOOKED_AT + 1] if not is_count(c)]
    lines = [_uncommon_values(column.dense()) for column in some]
    # Ties are put in two fixed, unrelated orders, since the order of the rows would draw a curve.
    luck, verdicts = np.random.default_rng(0).random(2 * len(columns[0])), []
    for x, y in zip(lines[1:] + lines[2:], lines[:-1] + lines[:-2], strict=True):
        has_x, has_y = x == x, y == y
        x, y = x[has_x & has_y], y[has_x & has_y]
        if len(x) >= _FEWEST_POINTS:
            same_rows = bool(len(x) >= _NEAR_COPY * np.count_nonzero(has_x | has_y))
            verdicts.append(_often_equal(x, y) or _has_curve(x, y, same_rows, luck))
    return sum(verdicts) >= max(_FEWEST_PAIRS, _SHARE_OF_PAIRS * len(verdicts))


def _uncommon_values(column: Column) -> np.ndarray:
    """With NaN for the commonest value, which is that of the zeros if they are still tied."""
    values = stored(column)[1]
    levels, counts = np.unique(values[values == values], return_counts=True)
    return np.where(values == levels[counts.argmax()], np.nan, values) if len(levels) else values


def _often_equal(x: np.ndarray, y: np.ndarray) -> bool:
    """Where all variables were divided by the same totals, equal counts stay equal."""
    equal = np.count_nonzero(x == y)
    # Rounded values of related variables are often equal too, but they have few levels.
    if not _FEWEST_EQUAL <= equal < len(x) or 2 * len(np.unique(x)) <= len(x):
        return False
    if equal / len(x) > _ON_A_CURVE + 2 * (x == np.roll(y, 1)).mean():
        return True
    # Large counts are seldom equal. Rounding would leave as many values just one level apart.
    of_x, of_y = np.unique([x, y], return_inverse=True)[1].reshape(2, -1)
    return bool(equal > _OVER_NEXT_LEVEL * (np.count_nonzero(np.abs(of_x - of_y) == 1) + 1))


def _has_curve(x: np.ndarray, y: np.ndarray, same_rows: bool, luck: np.ndarray) -> bool:
    x_order, y_order = np.lexsort((luck[: len(x)], x)), np.lexsort((luck[len(x) : 2 * len(x)], y))
    y_ranks = y_order.argsort()[x_order]
    by_chance = 2 * _NEIGHBOURS / len(x)
    neighbours = np.count_nonzero(np.abs(y_ranks[1:] - y_ranks[:-1]) <= _NEIGHBOURS)
    if neighbours / (len(x) - 1) <= _ON_A_CURVE + 2 * by_chance:
        return False
    return not (same_rows and abs(np.corrcoef(y_ranks, np.arange(len(x)))[0, 1]) > _NEAR_COPY)
