"""The adjusted measures of observed pairs without missing values, straight from the stored lists.

A *panel* holds some x written out side by side, and each y's list picks its rows. Every sum runs
down one list in order, so no score depends on which x share a panel.
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import aligned
from gpudep.backends.cpu.jit import Compiled, helper, inlined, kernel
from gpudep.backends.cpu.simd import add, advance, load, multiply, pointer, store
from gpudep.backends.cpu.types import Pointer
from gpudep.data.fits import Fits
from gpudep.data.pairs import Batch
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import DesignGuard, Part
from gpudep.measures.adjusted.store import (
    COLUMNS,
    ENTRIES,
    GROUPS,
    SPREADS,
    TERMS,
    VALUES,
    Store,
    Stored,
    places_of,
    values_of,
    write_panel,
)
from gpudep.measures.maxcor import MaxCor
from gpudep.measures.maxcor.cpu_blocks import best_correlation
from gpudep.measures.smooth import MOST_TERMS, Smooth
from gpudep.measures.smooth.cpu_mixture import (
    DIRECTION,
    ROOM,
    add_products,
    block_tables,
    clear_products,
    find_direction,
    guard_factor,
    lowered_score,
    mixture,
    turned,
)
from gpudep.threads import Watch

_T = MOST_TERMS
_FIRST, _FIRST_VARIANCE, _FREEDOM, _GUARDED, _X_TERMS, _Y_TERMS, _COINCIDENCES = map(int, Part)


class Shared(NamedTuple):
    stored: Stored
    blocks: tuple[np.ndarray, ...]
    wants_strength: bool


class Scratch(NamedTuple):
    panels: np.ndarray
    """Of the x, and of a y that is guarded."""
    squares: np.ndarray
    """The products of a y with the panel, those of one pair, and a turned spread."""
    y: np.ndarray


class Kernel:
    def __init__(self, measures: Sequence[Measure], fits: Fits) -> None:
        test = adjusted.tested(measures)
        self._parts, self._guarding = len(measures), isinstance(measures[0], DesignGuard)
        self._compiled = _smooth_batch if isinstance(test, Smooth) else _correlation_batch
        self._store = Store.of(test, fits)
        self._shared = Shared(self._store.stored, block_tables(), isinstance(test, MaxCor))
        self._local = threading.local()

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        out = np.full((self._parts, len(batch)), np.nan)
        if len(self._shared.stored.counting) < least:
            return out
        if len(batch.x) == len(batch) and (np.diff(batch.x) < 0).any():
            # Writing an x out costs more than a pair does.
            order = np.argsort(batch.x, kind="stable")
            out[:, order] = self(batch.pick(order), key, least, watch)
            return out

        self._store.ensure(batch.variables(), self._guarding, watch)
        if not watch.stop[0]:
            segments = batch.x, batch.y, batch.offsets
            together = batch.regular and not self._guarding
            self._compiled(segments, together, self._shared, self._scratch(), watch, out)
        return out

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            panel = self._store.new_panel()
            panels = np.zeros((1 + self._guarding, *panel.shape), panel.dtype)
            squares = np.zeros((3, ROOM), panel.dtype)
            self._local.scratch = aligned(Scratch(panels, squares, np.zeros(1, np.int32)))
        return self._local.scratch


@helper
def _multiply(stored: Stored, y: int, panel: Pointer, products: Pointer) -> None:
    """A row for each of y's terms."""
    terms, values = stored.records[y, TERMS], values_of(stored, y, VALUES)
    kinds, entries = stored.kinds, stored.records[y, ENTRIES]
    clear_products(products, terms)
    add_products(values, terms, terms, panel, _T, pointer(stored.counting), kinds, products)
    further, rows = advance(values, kinds * terms), advance(panel, kinds * _T)
    add_products(further, terms, terms, rows, _T, places_of(stored, y), entries, products)


def _over_panels(score_pair: Callable[..., None]) -> Compiled:
    """`score_pair(x, y, products, shared, scratch, out, index)` finds the product of x's term j
    and y's term k at `products[16 k + j]`, and meets only variables that have terms."""
    each = inlined(score_pair)

    def loop(
        segments: tuple[np.ndarray, ...],
        together: bool,
        shared: Shared,
        scratch: Scratch,
        watch: Watch,
        out: np.ndarray,
    ) -> None:
        xs, ys, offsets = segments
        stored, records = shared.stored, shared.stored.records
        panel, products = pointer(scratch.panels[0]), pointer(scratch.squares[0])
        first = 0
        while first < len(xs):
            stop, lanes, low, high = first, 0, len(records), 0
            while stop < len(xs) and (together or stop == first):
                lanes += max(records[xs[stop], TERMS], 1)
                if lanes > _T:
                    break
                low, high = (
                    min(low, ys[stop]),
                    max(high, ys[stop] + offsets[stop + 1] - offsets[stop]),
                )
                stop += 1
            if together or first == 0 or xs[first] != xs[first - 1]:
                write_panel(stored, advance(pointer(xs), first), stop - first, panel)

            for y in range(low, high):
                if watch.stop[0]:
                    return
                lane, made = 0, False
                for s in range(first, stop):
                    x, index = np.int64(xs[s]), offsets[s] + y - ys[s]
                    fewest = min(records[x, TERMS], records[y, TERMS])
                    if offsets[s] <= index < offsets[s + 1] and fewest >= 0:
                        for part in range(len(out)):
                            out[part, index] = 0.0
                        if fewest and not made:
                            _multiply(stored, y, panel, products)
                            made = True
                        if fewest:
                            each(x, y, advance(products, lane), shared, scratch, out, index)
                    lane += max(records[x, TERMS], 0)
            first = stop

    return kernel(loop, named_after=score_pair)


@inlined
def _freedom(stored: Stored, x: int) -> float:
    return 1.0 * (len(stored.counting) - stored.records[x, GROUPS] - stored.records[x, COLUMNS])


@inlined
def _note_first_terms(
    stored: Stored, x: int, y: int, r: float, out: np.ndarray, index: int
) -> None:
    records, total = stored.records, 0.0
    of_x, of_y = values_of(stored, x, SPREADS), values_of(stored, y, SPREADS)
    for line in range(records[x, GROUPS] + records[x, COLUMNS]):
        total += of_x[1 + line * records[x, TERMS] ** 2] * of_y[1 + line * records[y, TERMS] ** 2]
    out[_FIRST, index] = r
    out[_FIRST_VARIANCE, index] = len(stored.counting) * total
    out[_FREEDOM, index] = _freedom(stored, x)


def _correlate(
    x: int, y: int, products: Pointer, shared: Shared, _: Scratch, out: np.ndarray, index: int
) -> None:
    out[0, index] = min(max(products[0], -1.0), 1.0)
    if len(out) > 1:
        _note_first_terms(shared.stored, x, y, products[0], out, index)


_correlation_batch = _over_panels(_correlate)


@helper
def _predicted_variance(stored: Stored, x: int, y: int, direction: Pointer, room: Pointer) -> float:
    """Of the rows' contributions, from how the spread of each side follows the design."""
    a, b, total = stored.records[x, TERMS], stored.records[y, TERMS], 0.0
    for line in range(stored.records[x, GROUPS] + stored.records[x, COLUMNS]):
        of_x = advance(values_of(stored, x, SPREADS), 1 + line * a * a)
        of_y = advance(values_of(stored, y, SPREADS), 1 + line * b * b)
        for j in range(a):
            store(room, j * _T, turned(advance(of_x, j * a), a, direction))
        # The direction is 0 beyond y's terms, and so then is each row of the room.
        for k in range(b):
            both = simd.fill(load(room, 0, _T), 0.0)
            for j in range(a):
                both = add(both, multiply(load(room, j * _T, _T), direction[j * _T + k]))
            total += simd.total(multiply(both, load(of_y, k * b, _T)))
    return len(stored.counting) * total


@helper
def _guarded_score(x: int, y: int, z: Pointer, shared: Shared, scratch: Scratch) -> float:
    stored, tables = shared.stored, shared.blocks
    a, b, n = stored.records[x, TERMS], stored.records[y, TERMS], len(stored.counting)
    freedom, direction = _freedom(stored, x), advance(z, DIRECTION)
    mean, square = find_direction(z, freedom, a, b, tables), 0.0

    scratch.y[0] = y
    x_rows = advance(pointer(scratch.panels[0]), stored.kinds * _T)
    y_rows = write_panel(stored, pointer(scratch.y), np.int64(1), pointer(scratch.panels[1]))
    for at in range(0, n * _T, _T):
        own = turned(advance(x_rows, at), a, direction)
        square += np.float64(simd.total(multiply(own, load(y_rows, at, _T)))) ** 2

    variance = max(_predicted_variance(stored, x, y, direction, pointer(scratch.squares[2])), 1.0)
    factor = guard_factor((n * square - 2 * mean * mean) / variance) / variance
    return lowered_score(z, freedom * factor, a, b, tables)


def _score_smooth(
    x: int, y: int, products: Pointer, shared: Shared, scratch: Scratch, out: np.ndarray, index: int
) -> None:
    stored, tables, z = shared.stored, shared.blocks, pointer(scratch.squares[1])
    a, b, freedom = stored.records[x, TERMS], stored.records[y, TERMS], _freedom(stored, x)
    clear_products(z, _T)
    for j in range(a):
        for k in range(b):
            z[j * _T + k] = products[k * _T + j]

    if shared.wants_strength:
        out[0, index] = best_correlation(z, freedom, a, b, tables[0])
    elif len(out) == 1:
        out[0, index] = mixture(z, freedom, a, b, tables)
    else:
        _note_first_terms(stored, x, y, products[0], out, index)
        if a * b > 1:
            out[_GUARDED, index] = _guarded_score(x, y, z, shared, scratch)
        out[_X_TERMS, index], out[_Y_TERMS, index] = a, b
        kurtoses = values_of(stored, x, SPREADS)[0] * values_of(stored, y, SPREADS)[0]
        out[_COINCIDENCES, index] = len(stored.counting) / kurtoses


_smooth_batch = _over_panels(_score_smooth)
