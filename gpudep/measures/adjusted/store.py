"""The bases of a table's variables, each made when a batch first needs it, by that batch's thread.

A basis is kept as a *list*. Under a merged model it begins with the terms that the variable's
commonest value has in each kind of row. Then each other row has an entry, which holds what it adds
to those. So a sparse variable stays sparse. Under any other model, each row has an entry.
"""

import functools
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpudep.arrays import Integers
from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import add, advance, at_address, load, multiply, pointer, store
from gpudep.backends.cpu.types import Pointer
from gpudep.data.fits import Fits, block_size
from gpudep.measure import Measure
from gpudep.measures.adjusted.cpu_making import make_bases
from gpudep.measures.smooth import MOST_TERMS, Smooth
from gpudep.threads import Once, Watch

_T = MOST_TERMS
_PRODUCTS_AT_ONCE = 1 << 15
"""They stay in a processor's cache."""


class Field(IntEnum):
    """Of a variable's record. The first three are addresses."""

    VALUES = 0
    PLACES = 1
    SPREADS = 2
    """The first term's kurtosis, and then for each line of the design the products of each two
    terms along it."""
    ENTRIES = 3
    TERMS = 4
    GROUPS = 5
    COLUMNS = 6


VALUES, PLACES, SPREADS, ENTRIES, TERMS, GROUPS, COLUMNS = map(int, Field)


class Stored(NamedTuple):
    """What kernels read."""

    records: np.ndarray
    kind_of_place: np.ndarray
    kinds: int
    """0 unless the model is merged."""
    counting: np.ndarray
    """0, 1, 2, ..."""
    masks: np.ndarray
    """Sixteen zeros, and then sixteen ones, in the type of the values."""


class Store:
    def __init__(self, test: Measure, fits: Fits) -> None:
        self._test, self._fits = test, fits
        self._type = np.float32 if isinstance(test, Smooth) else np.float64
        kinds, rows = fits.model.kinds if fits.is_merged else None, len(fits.model.rows)
        self.stored = Stored(
            records=np.zeros((len(fits), len(Field)), np.int64),
            kind_of_place=np.zeros(0, np.int32) if kinds is None else kinds.of_place,
            kinds=0 if kinds is None else len(kinds.sizes),
            counting=np.arange(rows, dtype=np.int32),
            masks=np.repeat([0, 1], _T).astype(self._type),
        )
        self._lists: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._spreads: dict[int, np.ndarray] = {}
        self._listing = Once(len(fits), block_size(fits.model))
        self._spreading = Once(len(fits), block_size(fits.model))

    @classmethod
    def of(cls, test: Measure, fits: Fits) -> "Store":
        # `maxcor` has the bases of `smooth`.
        kind = Smooth(test.terms) if isinstance(test, Smooth) else test
        return fits.cached(("bases", kind), lambda: cls(kind, fits))

    def ensure(self, variables: Integers, with_spreads: bool, watch: Watch) -> None:
        self._listing.ensure(variables, self._make_lists, watch)
        if with_spreads:
            self._spreading.ensure(variables, self._make_spreads, watch)

    def lists(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Of every variable, once all are made: its lines of terms, and its entries' places."""
        return [self._lists[variable] for variable in range(len(self._fits))]

    def new_panel(self) -> np.ndarray:
        return np.zeros((self.stored.kinds + len(self.stored.counting), _T), self._type)

    def _make_lists(self, variables: Integers) -> None:
        fitted, stored = self._fits.fitted(variables), self.stored
        made, merging = make_bases(self._test, self._fits, fitted), fitted.atoms.merging
        stored.records[variables, TERMS:] = np.transpose(made[1:])

        for at, variable in enumerate(variables.tolist()):
            basis, places = made.bases[at, :, : max(made.terms[at], 0)], stored.counting
            if stored.kinds and merging is not None:
                usual = merging.of_mode[at].take(stored.kind_of_place)
                places = places[merging.atoms[at] != usual]
                further = basis[merging.atoms[at, places]] - basis[usual[places]]
                basis = np.vstack([basis[merging.of_mode[at]], further])

            # A vector may reach beyond either end.
            padded = np.zeros(basis.size + 2 * _T, self._type)
            values = padded[_T:-_T].reshape(basis.shape)
            values[...] = basis
            self._lists[variable] = values, places
            record = padded.ctypes.data + _T * padded.itemsize, places.ctypes.data, 0, len(places)
            stored.records[variable, :TERMS] = record

    def _make_spreads(self, variables: Integers) -> None:
        model, stored = self._fits.model, self.stored
        root_sizes = np.sqrt(np.diff(model.starts, append=len(model.rows)))
        for variable in variables.tolist():
            values, places = self._lists[variable]
            if not values.size:
                continue
            lines = values.T.astype(np.float64, order="C")
            if stored.kinds:
                lines, further = lines.take(stored.kind_of_place, axis=1), lines[:, stored.kinds :]
                lines[:, places] += further

            spreads = np.empty((model.rank, len(lines), len(lines)))
            for one, other in _pairs_of_terms(len(lines), len(model.rows)):
                products = lines[one] * lines[other]
                of_groups = np.add.reduceat(products, model.starts, axis=1) / root_sizes
                both = np.vstack([of_groups.T, model.columns @ products.T])
                spreads[:, one, other] = spreads[:, other, one] = both

            squares = lines[0] ** 2
            kept = np.concatenate([[len(squares) * squares @ squares], spreads.ravel(), [0] * _T])
            self._spreads[variable] = kept = kept.astype(self._type)
            stored.records[variable, SPREADS] = kept.ctypes.data


@functools.lru_cache(_T)
def _pairs_of_terms(terms: int, rows: int) -> list[Integers]:
    """Each pair once, in parts."""
    pairs, size = np.array(np.tril_indices(terms)), _PRODUCTS_AT_ONCE // rows + 1
    return [pairs[:, first : first + size] for first in range(0, pairs.shape[1], size)]


@inlined
def values_of(stored: Stored, variable: int, field: int) -> Pointer:
    return at_address(stored.records[variable, field], pointer(stored.masks))


@inlined
def places_of(stored: Stored, variable: int) -> Pointer:
    return at_address(stored.records[variable, PLACES], pointer(stored.counting))


@inlined
def _add_entries(
    stored: Stored, values: Pointer, terms: int, lane: int, places: Pointer, count: int, to: Pointer
) -> None:
    masks = pointer(stored.masks)
    mask = simd.subtract(load(masks, _T - lane, _T), load(masks, _T - lane - terms, _T))
    for at in range(count):
        place, own = np.int64(places[at]) * _T, load(values, at * terms - lane, _T)
        store(to, place, add(load(to, place, _T), multiply(own, mask)))


@helper
def write_panel(stored: Stored, variables: Pointer, count: int, panel: Pointer) -> Pointer:
    """Writes out some variables' terms side by side, in rows of 16: first their sums in each kind
    of row, and then their values at each place. Gives where the places begin."""
    kinds, n = stored.kinds, len(stored.counting)
    rows, zero = advance(panel, kinds * _T), simd.fill(load(panel, 0, _T), 0.0)
    for at in range(kinds if kinds else n):
        store(panel, at * _T, zero)

    for of_kinds in (True, False):
        lane = 0
        for member in range(count):
            variable = np.int64(variables[member])
            terms, values = (
                max(stored.records[variable, TERMS], 0),
                values_of(stored, variable, VALUES),
            )
            if of_kinds:
                _add_entries(stored, values, terms, lane, pointer(stored.counting), kinds, panel)
            else:
                places, entries = places_of(stored, variable), stored.records[variable, ENTRIES]
                further = advance(values, kinds * terms)
                _add_entries(stored, further, terms, lane, places, entries, rows)
            lane += terms
        for place in range(n if kinds and of_kinds else 0):
            store(rows, place * _T, load(panel, stored.kind_of_place[place] * _T, _T))

    for at in range(kinds):
        store(panel, at * _T, zero)
    for place in range(n if kinds else 0):
        kind = stored.kind_of_place[place] * _T
        store(panel, kind, add(load(panel, kind, _T), load(rows, place * _T, _T)))
    return rows
