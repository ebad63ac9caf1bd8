"""Each variable's fit on the study's design. Only coefficients are kept, so sparse stays sparse."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gpudep.arrays import near_one
from gpudep.data.atoms import Atoms, observe
from gpudep.data.columns import Column, SparseColumn
from gpudep.data.model import Coefficients, Model
from gpudep.data.ordinal import ConditionalRanks, conditional_ranks
from gpudep.data.slices import slices_of_index

T = TypeVar("T")

_MOST_CACHED = 512
"""Sets of slices, each as long as a column."""
_VALUES_AT_ONCE = 1 << 20
"""Of a block's variables times its rows or its model's size, which bounds the memory of a fit."""
_MOST_VARIABLES_AT_ONCE = 64
"""Their tables of curves stay in a processor's cache."""
_LEAST_VARIANCE = 0.05
"""Of a variable's mean variance. No sample weighs more than 20 usual ones."""
_EXPLAINED = 1e-16
"""A smaller share of a variable's sum of squares is what rounding leaves of a perfect fit."""
_ROWS_PER_RANK = 16
"""With so many, how a basis spreads over the design takes no more room than the basis."""


def block_size(model: Model) -> int:
    each = max(2 * len(model.rows), len(model.merged.rows) * (len(model.columns) + 1))
    return min(max(_VALUES_AT_ONCE // each, 1), _MOST_VARIABLES_AT_ONCE)


@dataclass(frozen=True, eq=False)
class Fits:
    model: Model
    columns: Sequence[Column | SparseColumn]
    coefficients: Coefficients
    """Of the ordinal regressions."""
    depth: np.ndarray | None
    """The depth at each place over the mean depth, if the table is of counts."""
    is_count: np.ndarray
    in_place: np.ndarray
    """Whether a variable's ties are so heavy that the table holds it as it was given."""
    strata: np.ndarray
    """Of each row."""
    sources: np.ndarray
    """The fields above have a line for each column. This is the column of each variable."""
    lags: np.ndarray
    inputs: Sequence[Column | SparseColumn]
    """The variables, strata and covariates as they were given, by which a checkpoint knows them."""
    description: str
    """What each of those serves as."""
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.sources)

    def __getstate__(self) -> dict[str, object]:
        """What is cached holds locks and addresses, which mean nothing in another process."""
        return vars(self) | {"_cache": {}}

    def subset(self, indices: np.ndarray) -> "Fits":
        return replace(self, sources=self.sources[indices], lags=self.lags[indices])

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Work that depends on these fits alone."""
        if key in self._cache:
            return self._cache[key]
        # Of two threads that both make it, both get the first.
        return self._cache.setdefault(key, make())

    def forget(self) -> None:
        self._cache.clear()

    def slices(self, variable: int) -> np.ndarray:
        """Of the rows, for shuffles of a variable that was left in place."""

        def make() -> np.ndarray:
            index = self.index(self.sources[[variable]], self.model)[0, self.model.places]
            later = shifted_rows(self.strata, self.lags[variable])
            return slices_of_index(self.strata, index[later]).astype(np.int32)

        return (
            self.cached((slices_of_index, variable), make)
            if len(self._cache) < _MOST_CACHED
            else make()
        )

    @property
    def has_small_rank(self) -> bool:
        return _ROWS_PER_RANK * self.model.rank <= len(self.model.rows)

    @property
    def is_merged(self) -> bool:
        """Whether the variables have atoms of several rows. A lag would part those rows."""
        return self.model.kinds is not None and not self.lags.any()

    @cached_property
    def is_compact(self) -> bool:
        return self.is_merged and self.has_small_rank

    def index(self, sources: np.ndarray, model: Model) -> np.ndarray:
        """What the design predicts of these columns at the model's places, in logits.

        It is worked out line by line, since a matrix product rounds differently for each shape.
        """
        of_groups, of_columns = self.coefficients.take(sources)
        index = of_groups[:, model.groups]
        for coefficients, column in zip(of_columns.T, model.columns, strict=True):
            index += coefficients[:, None] * column
        return index

    def fitted(self, variables: np.ndarray | list[int]) -> "Fitted":
        return Fitted(self, self.sources[variables], self.lags[variables])


class Fitted:
    """Some variables, given the design. Lines have a value for each atom, and hold anything for
    an atom of no weight."""

    def __init__(self, fits: Fits, sources: np.ndarray, lags: np.ndarray) -> None:
        self._fits = fits
        self._sources = sources
        self._lags = lags
        self.atoms = observe([fits.columns[at] for at in sources], fits.model)
        self.levels = np.count_nonzero(self.atoms.runs, axis=1)
        self.longest_run = self.atoms.runs.max(axis=1)

    def at_places(self, of_atoms: np.ndarray) -> np.ndarray:
        """With each variable's lag, and zeros where that leaves none."""
        lines, model = self.atoms.at_places(of_atoms), self._fits.model
        for lag in np.unique(self._lags[self._lags != 0]):
            later = shifted_rows(self._fits.strata, lag)[model.rows]
            shifted = lines[:, model.places[later]]
            shifted[:, later < 0] = 0
            lines = np.where((self._lags == lag)[:, None], shifted, lines)
        return lines

    @cached_property
    def present(self) -> np.ndarray:
        """At each place."""
        return self.at_places(self.atoms.weights > 0)

    @cached_property
    def ranks(self) -> ConditionalRanks:
        index = self._fits.index(self._sources, self._fits.model.merged)
        return conditional_ranks(index, self.atoms)

    @property
    def of_ranks(self) -> np.ndarray:
        """The residuals that `spearman` correlates: the conditional rank, from -1 to 1."""
        residuals = self.ranks.low + self.ranks.high - 1
        if self._fits.depth is None:
            return residuals
        # A rank varies less where much of it is one tie, as the zeros of a shallow sample are.
        variances = 1 - self.ranks.lowest**3
        usual = self.atoms.totals(variances) / np.maximum(self.atoms.counts, 1)[:, None]
        weighted = residuals / np.sqrt(np.maximum(variances, _LEAST_VARIANCE * usual + 1e-12))
        return np.where(self._fits.is_count[self._sources, None], weighted, residuals)

    @property
    def of_values(self) -> np.ndarray:
        """Those that `pearson` does. They are NaN for a variable with infinite values."""
        return np.vstack([self._of_values(at) for at in range(len(self._sources))])

    def _of_values(self, at: int) -> np.ndarray:
        """One at a time, for the same reason as `Fits.index`."""
        fits, atoms = self._fits, self.atoms.take(np.array([at]))
        kept = atoms.weights > 0
        values = np.where(kept, atoms.values, 0)
        if not (np.isfinite(values).all() and kept.any()):
            return np.full(values.shape, np.nan)
        if fits.depth is not None and fits.is_count[self._sources[at]]:
            values = _pearson_residuals(values, fits, atoms) * kept

        values = near_one(values)
        values -= values[kept][0]
        model = fits.model.merged
        found = model.solve(atoms.by_kind(atoms.weights), atoms.by_kind(values * atoms.weights))
        residuals = (values - atoms.of_kinds(model.predict(found))) * kept
        return residuals * (atoms.totals(residuals**2) > _EXPLAINED * atoms.totals(values**2))


def _pearson_residuals(counts: np.ndarray, fits: Fits, atoms: Atoms) -> np.ndarray:
    """For a negative binomial law whose mean follows the depth, fitted by its moments."""
    of_places, kinds = fits.depth, fits.model.kinds
    assert of_places is not None
    depth = atoms.of_kinds((of_places if kinds is None else of_places[kinds.places])[None])
    rate = np.maximum(atoms.totals(counts), 1) / atoms.totals(depth)
    means = rate * depth
    excess = atoms.totals(((counts - means) ** 2 - counts) / means) / atoms.totals(means)

    def variances(means: np.ndarray) -> np.ndarray:
        return means + np.maximum(excess, 0) * means**2

    usual = variances(rate * fits.cached(np.median, lambda: np.median(of_places)))
    return (counts - means) / np.sqrt(np.maximum(variances(means), _LEAST_VARIANCE * usual))


def shifted_rows(strata: np.ndarray, steps: int) -> np.ndarray:
    """For each row, the row so many steps later in its own series, or -1."""
    order = np.argsort(strata, kind="stable")
    places = np.arange(len(order)) + steps
    later, shifted = order[np.clip(places, 0, len(order) - 1)], np.empty_like(order)
    inside = (places >= 0) & (places < len(order)) & (strata[later] == strata[order])
    shifted[order] = np.where(inside, later, -1)
    return shifted
