"""The adjusted measures, written plainly. Vectors have a value for each of the model's places."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from gpudep.data.columns import WholeCategory
from gpudep.data.draws import permutation
from gpudep.data.fits import Fits, Fitted
from gpudep.data.pairs import GIVEN, OBSERVED, Batch
from gpudep.data.table import Table
from gpudep.data.variables import Variables
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import NEW_TERM, NOT_ROUNDING, DesignGuard, Part
from gpudep.measures.adjusted.blocks import BlockGuard
from gpudep.measures.adjusted.differences import differences
from gpudep.measures.maxcor import MaxCor
from gpudep.measures.maxcor.definition import of_bases
from gpudep.measures.smooth import FEWEST_ROWS, Smooth, block_sizes
from gpudep.measures.smooth.definition import guard_factor, mixture
from gpudep.threads import Watch

_KEPT_BYTES = 1 << 28
"""Of the bases that a kernel remembers."""


class Kernel:
    def __init__(
        self, measures: Sequence[Measure], variables: Variables | Table, fits: Fits, groups: int = 0
    ) -> None:
        """With `groups`, the variables are followed by a copy of them all for each group."""
        self._measures = measures
        self._test = adjusted.tested(measures)
        self._variables = variables
        self._fits = fits
        self._model = fits.model
        self._groups = groups

        # A group's copy has only its own rows. A test shares its bases with its guard.
        terms = self._test.terms if isinstance(self._test, Smooth) else 0
        each = len(fits.model.rows) * (1 + 8 * max(terms, 1) * 2 // (groups + 2))
        most = max(_KEPT_BYTES // each, 2 * groups + 2)
        key = Kernel, terms, self._test.rank_based
        self._own = fits.cached(key, lambda: functools.lru_cache(most)(self._own_basis))
        self._design_on = functools.lru_cache(groups + 2)(self._design_on_rows)

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        out = np.full((len(self._measures), len(batch)), np.nan)
        for at, (x, y, draw) in enumerate(np.transpose(batch.expand()).tolist()):
            if watch.stop[0]:
                break
            (x_present, u), (y_present, v) = self._own(x), self._own(y)
            kept = x_present & y_present
            if kept.sum() < least or np.isnan(u[:, :1]).any() or np.isnan(v[:, :1]).any():
                continue

            if self._groups:
                copies = len(self._fits) // (self._groups + 1) * np.arange(1, self._groups + 1)
                within = [self._bases(x + first, y + first)[:3] for first in copies.tolist()]
                out[:, at] = differences(within, isinstance(self._measures[0], BlockGuard))
            else:
                moved = None if draw == OBSERVED else self._moved(x, y, kept, batch, key, draw)
                out[:, at] = self._score(x, y, moved)
        return out

    def _moved(
        self, x: int, y: int, kept: np.ndarray, batch: Batch, key: int, draw: int
    ) -> np.ndarray:
        """For each kept place of x, which of the kept places of y a shuffle gives it."""
        places = self._model.places[self._variables.take(np.array([x, y])).order]
        in_x, in_y = ((np.cumsum(kept) - 1)[own[kept[own]]] for own in places)
        moved = np.empty(len(in_x), int)
        if draw < OBSERVED:
            moved[in_x[batch.matchings[draw - GIVEN, : len(in_x)]]] = in_y
        else:
            moved[in_x] = in_y[permutation(key, draw, len(in_x))]
        return moved

    def _design(self, kept: np.ndarray) -> np.ndarray:
        """Orthonormal lines that span the design on these places."""
        return self._design_on(kept.tobytes())

    def _design_on_rows(self, flags: bytes) -> np.ndarray:
        kept = np.frombuffer(flags, bool)
        groups = self._model.groups[kept]
        means = 1.0 * (groups == np.unique(groups)[:, None])
        means /= np.sqrt(means.sum(axis=1, keepdims=True))
        columns = self._model.columns[:, kept] * math.sqrt(len(kept))
        return np.vstack([means, _orthonormal(columns, means)])

    def _category(self, variable: int) -> WholeCategory | None:
        column = self._fits.columns[self._fits.sources[variable]]
        return column if isinstance(column, WholeCategory) else None

    def _own_basis(self, variable: int) -> tuple[np.ndarray, np.ndarray]:
        """Where a variable is present, and its basis on those places."""
        if (category := self._category(variable)) is not None:
            kept = category.present[self._model.rows]
            return kept, self._of_levels(category, kept)
        fitted = self._fits.fitted([variable])
        return fitted.present[0], self._basis(fitted)

    def _of_levels(self, category: WholeCategory, kept: np.ndarray) -> np.ndarray:
        """A category's basis. Its rare levels count as one."""
        values = category.values[self._model.rows][kept]
        levels = 1.0 * (values == np.unique(values)[:, None])
        rare = levels.sum(axis=1) < FEWEST_ROWS
        return _orthonormal(
            np.vstack([levels[~rare], levels[rare].sum(axis=0)]), self._design(kept)
        )

    def _bases(self, x: int, y: int) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
        """Both on the pair's complete rows, the degrees of freedom, and those rows."""
        kept = self._own(x)[0] & self._own(y)[0]
        design, n, bases = self._design(kept), int(kept.sum()), []
        for variable in (x, y):
            present, basis = self._own(variable)
            if present.sum() == n:
                bases.append(basis)
            elif (category := self._category(variable)) is not None:
                bases.append(self._of_levels(category, kept))
            else:
                lines = basis[:, kept[present]] * math.sqrt(n)
                bases.append(_orthonormal(lines, design, isinstance(self._test, Smooth)))
        return bases[0], bases[1], n - len(design), kept

    def _basis(self, fitted: Fitted) -> np.ndarray:
        kept, test = fitted.present[0], self._test
        design = self._design(kept)
        terms = fitted.at_places(adjusted.first_terms(test, fitted))[:, kept]
        if np.isnan(terms).any():
            return np.full((1, len(kept)), np.nan)
        if not (isinstance(test, Smooth) and kept.any()):
            return _orthonormal(terms / (np.abs(terms).max(initial=0) or 1), design)

        facts = int(kept.sum()), int(fitted.longest_run[0]), int(fitted.levels[0])
        most = adjusted.allowed_terms(test, *facts, len(design))
        low, high, expected = (fitted.at_places(part)[0, kept] for part in fitted.ranks[:3])
        design = np.vstack([design, _orthonormal(adjusted.curve(expected), design)])

        # The mean of each cosine over the row's interval of ranks.
        j = np.arange(2, test.terms + 1)[:, None]
        cosines = np.cos(np.pi * j * (low + high) / 2) * np.sinc(j * (high - low) / 2)
        return _orthonormal(np.vstack([terms, cosines]), design, choosy=True)[:most]

    def _score(self, x: int, y: int, moved: np.ndarray | None) -> list[float]:
        u, v, freedom, kept = self._bases(x, y)
        measure, design = self._measures[0], self._design(kept)
        if not (len(u) and len(v)):
            return [0.0] * len(self._measures)
        if moved is not None:
            # A shuffled basis has left the design's complement, so its products are too small.
            free = len(moved) - len(np.unique(self._model.groups[kept]))
            v = v[:, moved] * math.sqrt(free / freedom)

        if isinstance(measure, DesignGuard):
            return _guard(u, v, design, isinstance(self._test, Smooth))
        if not isinstance(measure, Smooth):
            return [float(np.clip(u[0] @ v[0], -1, 1))]

        # A category is one term, as wide as its basis.
        shapes = [
            (len(own), 1) if self._category(at) is None else (1, len(own))
            for at, own in ((x, u), (y, v))
        ]
        sizes = tuple([width * size for size in block_sizes(terms)] for terms, width in shapes)
        if isinstance(measure, MaxCor):
            return of_bases(self._measures, u, v, sizes, freedom)
        if isinstance(measure, BlockGuard):
            return [_guarded_score(u, v, design, sizes), *shapes[0], *shapes[1]]
        return [mixture(u @ v.T * math.sqrt(freedom), sizes)[0]]


def _orthonormal(lines: np.ndarray, design: np.ndarray, choosy: bool = False) -> np.ndarray:
    """Gram and Schmidt's. `choosy` keeps only lines that are new enough and rest on enough rows."""
    kept = lines[:0]
    for line in lines:
        before = line @ line
        for earlier in (design, kept) * 2:
            line = line - earlier @ line @ earlier
        square = line @ line
        if square <= NOT_ROUNDING * max(before, len(line)):
            continue
        broad = not len(kept) or square**2 >= (FEWEST_ROWS - 1e-6) * (line**4).sum()
        if not choosy or (square > NEW_TERM * before and broad):
            kept = np.vstack([kept, line / math.sqrt(square)])
    return kept


def _guard(u: np.ndarray, v: np.ndarray, design: np.ndarray, is_smooth: bool) -> list[float]:
    n = u.shape[1]
    first = [float(u[0] @ v[0]), _predicted(u[:1], v[:1], design), n - len(design)]
    if not is_smooth:
        return first + [0.0] * (len(Part) - len(first))
    guarded = _guarded_score(u, v, design, None) if len(u) * len(v) > 1 else 0.0
    coincidences = 1 / (n * (u[0] ** 4).sum() * (v[0] ** 4).sum())
    return [*first, guarded, len(u), len(v), coincidences]


def _guarded_score(
    u: np.ndarray, v: np.ndarray, design: np.ndarray, sizes: tuple[Sequence[int], ...] | None
) -> float:
    n = u.shape[1]
    z = u @ v.T * math.sqrt(n - len(design))
    turned = mixture(z, sizes)[1].T @ u
    contributions = n * (turned * v).sum(axis=0)
    variance = max(_predicted(turned, v, design), 1)
    factor = guard_factor((contributions.var() - contributions.mean() ** 2) / variance) / variance
    return mixture(z * math.sqrt(factor), sizes)[0]


def _predicted(left: np.ndarray, right: np.ndarray, design: np.ndarray) -> float:
    """The variance of the rows' contributions, from how each spread follows the design."""
    spreads = ((design[:, None] * side) @ side.T for side in (left, right))
    return float(left.shape[1] * np.multiply(*spreads).sum())
