"""When pairs share a null.

The null of a measure of ranks depends only on n and on the ties. Pairs that are alike in both form
a *group*, and the group's *tier* says how far the likeness can be trusted. The rule's constants are
in `backends/sift.py`, since a GPU applies it too.
"""

import functools
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpudep.arrays import Flags, Floats, Integers, near_one
from gpudep.backends.cpu.portable import portable
from gpudep.backends.sift import (
    FEW_LEVELS,
    FILLED_POINTS,
    KIND_SHIFT,
    LIGHT_LEVELS,
    LIGHT_ROWS,
    LIGHT_RUNS,
    SIZE_SHIFT,
    TIER_SHIFT,
    Arguments,
)
from gpudep.data.pairs import OBSERVED, Batch
from gpudep.data.table import Table
from gpudep.identity import Identity
from gpudep.inference.score_bins import score_bins
from gpudep.measure import Measure

NULLS = ("auto", "pair", "pooled")

_SIZES_PER_DOUBLING = 3
"""A range of n then spans 26%."""
_NO_TIER = -1

_IN_PLACE = 1 << 7
"""The bit of a kind that marks a variable which still holds the design's effect."""
_IN_BLOCKS = (1 << KIND_SHIFT) - 1
"""The kind of a variable whose pairs have blocks of their own shape, and so no like null."""
_FEWEST_SLICE_ROWS = 8
"""In smaller slices, how far apart a variable's rows lie differs too much between variables."""

# The classes of variables. They only make rough nulls less rough, so any would be valid.
_RUN_SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.98])
_CLASSES_OF_LEVELS = 2, 9
"""Half doublings of the number of levels, from two levels to 23 and more."""
_NEARLY_UNTIED = 4, 5
"""Four different values in every five."""
_RUN_SHARES_OF_VALUES = 0.3, 0.7
_LEVELS_OF_VALUES = 2, 6, 20
_MOST_KURTOSIS = 2**15
"""Its class must fit the four high bits of a kind."""
_KURTOSIS_SCALE, _KURTOSIS_OFFSET = 1.1, 0.1
"""They keep the normal law's 3, and the uniform's 1.8, away from the edge of a class."""


class Tier(IntEnum):
    UNTIED = 0
    """Neither variable has ties, so all pairs of one n have exactly one null."""
    LIGHT = 1
    """At least 20 samples, many levels, and no run of over a quarter of them."""
    FILLED = 2
    """Heavier ties, but ten points are expected outside both variables' longest runs."""
    ROUGH = 3
    """Only alike enough to pick candidates."""


_UNTIED, _LIGHT, _FILLED, _ROUGH = map(int, Tier)


class _Facts(NamedTuple):
    """Of each variable, in the order in which the GPU reads them."""

    present: np.ndarray
    distinct: np.ndarray
    longest_run: np.ndarray
    kind: np.ndarray
    pattern: np.ndarray


class _Rule(NamedTuple):
    presence: np.ndarray
    rows: int
    shareable: int
    sizes: np.ndarray
    """For each n, the range that it is pooled in."""
    scales: np.ndarray
    """And the factor of its scores."""


class Grouping:
    """Gives each pair a group number below 2^44, from its tier, its n and its variables' kinds.

    The last two tiers pool a range of n, and scale their scores to make up for it.
    """

    identity = Identity("grouping", 1, ("measure", "pooled", "kinds", "shareable"))

    def __init__(self, table: Table, measure: Measure, null: str) -> None:
        self.measure = measure
        self.pooled = null == "pooled"
        self.kurtosis = None if measure.rank_based else _kurtosis(table)
        self._longest_run = table.longest_run

        if self.kurtosis is None:
            self.kinds = tie_kinds(table)
            self.shareable = _FILLED if measure.shares_heavy_ties else _LIGHT
        else:
            self.kinds = _kinds_of_values(table, self.kurtosis)
            self.shareable = _NO_TIER

        # Under a design, a null is shared only if every slice has an even share of both variables.
        if table.strata is not None:
            self.kinds = np.minimum(self.kinds, _IN_PLACE - 1) | _IN_PLACE * table.in_place
            # With no rows outside its longest run, a variable's pairs are in the last tier.
            self._longest_run = np.where(table.in_place, table.rows, table.longest_run)
            slice_rows = np.bincount(table.strata)[table.strata]
            if np.median(slice_rows) < _FEWEST_SLICE_ROWS or measure.fits_design:
                self.shareable = _NO_TIER

        if table.blocks is not None:
            in_blocks = table.blocks.holds(*[np.arange(len(table))] * 2)
            self.kinds = np.where(in_blocks, _IN_BLOCKS, np.minimum(self.kinds, _IN_BLOCKS - 1))
            self._longest_run = np.where(in_blocks, table.rows, self._longest_run)

    def of(self, table: Table, batch: Batch) -> tuple[Integers, Floats | float]:
        """Each pair's group, and the factor of its scores."""
        groups = np.zeros(len(batch), np.int64)
        if self.pooled:
            return groups, 1.0
        scales = np.empty(len(batch))
        classify = _classify.for_items(len(batch))
        classify(batch.arrays, self._facts(table), self._rule(table), groups, scales)
        return groups, scales

    def bins(self, table: Table, batch: Batch, scores: Floats) -> Integers:
        """The score bin of each observed score."""
        groups, scales = self.of(table, batch)
        return score_bins(groups, self.measure.tie_floor(scores) * scales)

    def on_device(self, table: Table) -> Arguments:
        """What kernels/backends/sift.cu needs to do as `of` does."""
        if self.pooled:
            return {}
        rule = self._rule(table)
        patterns, words = rule.presence.shape
        facts = np.column_stack(self._facts(table)).astype(np.int64)
        return rule._asdict() | {"facts": facts, "patterns": patterns, "words": words}

    def are_alike(self, table: Table, groups: Integers) -> Flags:
        """Whether each group's pairs have even roughly one null. If both variables still hold the
        design's effect, the null lies wherever that puts it."""
        if table.blocks is not None:
            kinds = groups >> KIND_SHIFT & _IN_BLOCKS, groups & _IN_BLOCKS
            return np.maximum(*kinds) < _IN_BLOCKS
        if table.strata is None or self.measure.fits_design:
            return np.ones(len(groups), bool)
        both = _IN_PLACE << KIND_SHIFT | _IN_PLACE
        return groups & both != both

    def largest_n(self, groups: Integers, rows: int) -> Integers:
        size = (groups & ((1 << TIER_SHIFT) - 1)) >> SIZE_SHIFT
        ranged = tiers(groups) >= Tier.FILLED
        top = np.ceil(2 ** ((size * ranged + 1) / _SIZES_PER_DOUBLING))
        return np.where(ranged, np.minimum(top, rows), size).astype(np.int64)

    def _facts(self, table: Table) -> _Facts:
        count = np.ascontiguousarray(table.count)
        return _Facts(count, table.distinct, self._longest_run, self.kinds, table.pattern)

    def _rule(self, table: Table) -> _Rule:
        sizes, scales = _ranges(table.rows, self.measure.null_power)
        return _Rule(table.presence.view(np.uint32), table.rows, self.shareable, sizes, scales)


def tiers(groups: Integers) -> Integers:
    return groups >> TIER_SHIFT


@functools.lru_cache(maxsize=2)
def _ranges(rows: int, power: float) -> tuple[Integers, Floats]:
    n = np.arange(rows + 1.0)
    # The half keeps a power of two off the edge of a range.
    sizes = np.maximum(_SIZES_PER_DOUBLING * np.log2(n + 0.5), 0).astype(np.int64)
    return sizes, n**power


@portable
def _classify(
    batch: tuple[np.ndarray, ...],
    facts: _Facts,
    rule: _Rule,
    groups: Integers,
    scales: Floats,
) -> None:
    xs, ys, draws, offsets = batch
    count, distinct, longest, kinds, pattern = facts
    presence, rows, shareable, sizes, factors = rule
    for segment in range(len(xs)):
        x = xs[segment]
        for at in range(offsets[segment], offsets[segment + 1]):
            y = ys[segment] + (at - offsets[segment]) * (draws[segment] == OBSERVED)

            n = min(count[x], count[y])
            if max(count[x], count[y]) < rows:
                n = 0
                for word in range(presence.shape[1]):
                    bits = np.int64(presence[pattern[x], word] & presence[pattern[y], word])
                    # Sums of 2, 4, 8 and then 32 bits, which a compiler knows for one instruction.
                    bits -= bits >> 1 & 0x55555555
                    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333)
                    n += (bits + (bits >> 4) & 0x0F0F0F0F) * 0x01010101 >> 24 & 0xFF

            run = max(longest[x], longest[y])
            levels = min(distinct[x], distinct[y])
            outside = max(n - longest[x], 0) * max(n - longest[y], 0)
            tier = _ROUGH
            # Pairs of very few levels are cheap to test exactly.
            if outside >= FILLED_POINTS * n and max(distinct[x], distinct[y]) > FEW_LEVELS:
                tier = _FILLED
            if n >= LIGHT_ROWS and LIGHT_RUNS * run <= n and 2 * levels >= min(2 * LIGHT_LEVELS, n):
                tier = _LIGHT
            if run == 1:
                tier = _UNTIED
            if tier > shareable:
                tier = _ROUGH

            kind = kinds[x] << KIND_SHIFT | kinds[y]
            if tier <= _LIGHT:
                # With missing values each n is a group already, and kinds would make too many.
                groups[at] = tier << TIER_SHIFT | n << SIZE_SHIFT | kind * (len(presence) == 1)
                scales[at] = 1.0
            else:
                groups[at] = tier << TIER_SHIFT | sizes[n] << SIZE_SHIFT | kind
                scales[at] = factors[n]


def tie_kinds(table: Table) -> Integers:
    """0 for a variable without ties. Otherwise a class of its levels and its largest run."""
    count = np.maximum(table.count, 1)
    distinct = np.maximum(table.distinct, 1)

    of_few_levels = np.clip(np.floor(2 * np.log2(distinct)), *_CLASSES_OF_LEVELS)
    different, among = _NEARLY_UNTIED
    of_many_levels = among * distinct < different * count
    levels = np.where(2 * distinct < count, of_few_levels, of_many_levels)

    largest = np.searchsorted(_RUN_SHARES, table.longest_run / count)
    kinds = 1 + (len(_RUN_SHARES) + 1) * levels + largest
    return np.where(distinct == count, 0, kinds).astype(np.int64)


def _kurtosis(table: Table) -> Floats:
    found = [np.zeros(0)]
    for part in table.parts():
        present = np.arange(table.rows) < part.count[:, None]
        count = np.maximum(part.count, 1)
        values = near_one(part.values)
        squares = ((values - (values.sum(axis=1) / count)[:, None]) * present) ** 2
        spread = squares.sum(axis=1) ** 2 + np.finfo(float).tiny
        found.append(count * (squares**2).sum(axis=1) / spread)
    return np.concatenate(found)


def _kinds_of_values(table: Table, kurtosis: Floats) -> Integers:
    """The null of a measure of values depends most on how heavy their tails are, and on ties."""
    bounded = np.clip(kurtosis, 1, _MOST_KURTOSIS)
    tails = np.floor(np.log2(bounded / _KURTOSIS_SCALE + _KURTOSIS_OFFSET)).astype(np.int64)
    largest = np.searchsorted(_RUN_SHARES_OF_VALUES, table.longest_run / np.maximum(table.count, 1))
    levels = np.searchsorted(_LEVELS_OF_VALUES, table.distinct)
    # The last two take two bits each.
    return (tails << 2 | largest) << 2 | levels
