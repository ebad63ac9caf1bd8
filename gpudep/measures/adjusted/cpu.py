"""The adjusted measures on the CPU, for shuffles and for pairs with missing values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper, inlined
from gpudep.backends.cpu.sample import Call, Sample
from gpudep.backends.cpu.simd import advance, load, multiply, pointer, store
from gpudep.backends.cpu.types import Pointer, Whole
from gpudep.data.fits import Fits
from gpudep.data.pairs import OBSERVED, Batch
from gpudep.data.variables import Variables
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import DesignGuard, Part, cpu_complete
from gpudep.measures.adjusted import cpu_bases as bases
from gpudep.measures.adjusted.cpu_bases import (
    Layout,
    Listed,
    Room,
    as_rows,
    dot,
    list_places,
    restrict,
)
from gpudep.measures.adjusted.store import (
    COLUMNS,
    GROUPS,
    TERMS,
    VALUES,
    Store,
    Stored,
    values_of,
    write_panel,
)
from gpudep.measures.maxcor import MaxCor
from gpudep.measures.maxcor.cpu_blocks import best_correlation
from gpudep.measures.smooth import MOST_TERMS, Smooth
from gpudep.measures.smooth.cpu_mixture import (
    DIRECTION,
    ROOM,
    block_tables,
    find_direction,
    guard_factor,
    kurtosis,
    lowered_score,
    mixture,
    products,
    turned,
)
from gpudep.threads import Watch

_T = MOST_TERMS
_FIRST, _FIRST_VARIANCE, _FREEDOM, _GUARDED, _X_TERMS, _Y_TERMS, _COINCIDENCES = map(int, Part)


class Shared(NamedTuple):
    stored: Stored
    layout: Layout
    present: np.ndarray
    """Of each variable at each place."""
    blocks: tuple[np.ndarray, ...]
    wants_strength: bool


class Scratch(NamedTuple):
    room: Room
    numbers: np.ndarray
    """Each entry's own number, its partner's, and the entry of each place."""
    rows: np.ndarray
    """The bases of x and of y, that of x turned, and a weighted one."""
    squares: np.ndarray
    """The products, and a spread of each side."""
    sample: np.ndarray
    """The last `_Sample`, which holds for all the shuffles of a pair."""
    panels: np.ndarray
    """The stored bases of x and of y, written out."""
    variable: np.ndarray


class Kernel(CpuKernel):
    def __init__(self, measures: Sequence[Measure], variables: Variables, fits: Fits) -> None:
        self._test = adjusted.tested(measures)
        self._model = fits.model
        self._is_smooth = isinstance(self._test, Smooth)
        self._store = Store.of(self._test, fits)
        self._of_complete = cpu_complete.Kernel(measures, fits)
        self._complete = variables.count == variables.rows
        if isinstance(measures[0], DesignGuard) and not fits.has_small_rank:
            self._complete[:] = False
        super().__init__(measures, variables)

    def compiled(self) -> Compiled:
        return _smooth_batch if self._is_smooth else _correlation_batch

    def shared(self) -> Shared:
        return Shared(
            stored=self._store.stored,
            layout=bases.layout(self._model),
            present=self.variables.present.take(self._model.rows, axis=1).view(np.uint8),
            blocks=block_tables(),
            wants_strength=isinstance(self._test, MaxCor),
        )

    def scratch(self) -> Scratch:
        rows, terms = self.variables.rows, _T if self._is_smooth else 1
        return Scratch(
            room=bases.room(self._model, rows, terms),
            numbers=np.tile(np.arange(rows, dtype=np.int32), (3, 1)),
            rows=np.zeros((4, rows * self._is_smooth, _T), np.float32),
            squares=np.zeros((3, ROOM), np.float32),
            sample=np.zeros(6, np.int64),
            panels=np.array([self._store.new_panel()] * 2),
            variable=np.zeros(1, np.int32),
        )

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        variables = batch.variables()
        if self._complete[variables].all() and (batch.draw == OBSERVED).all():
            return self._of_complete(batch, key, least, watch)

        self._store.ensure(variables, False, watch)
        if watch.stop[0]:
            return np.full((len(self.measures), len(batch)), np.nan)
        x, y, draw = batch.expand()
        complete = self._complete[x] & self._complete[y] & (draw == OBSERVED)
        if not complete.any():
            return super().__call__(batch, key, least, watch)

        out = np.empty((len(self.measures), len(batch)))
        first, rest = np.flatnonzero(complete), np.flatnonzero(~complete)
        out[:, first] = self._of_complete(batch.pick(first), key, least, watch)
        out[:, rest] = super().__call__(batch.pick(rest), key, least, watch)
        return out


class _Sample(NamedTuple):
    """A pair's two bases, in the panels or as lines in the room."""

    restricted: bool
    listed: Listed
    x_terms: int
    y_terms: int


@inlined
def _written_out(
    stored: Stored, variable: int, side: int, scratch: Scratch
) -> tuple[Pointer, Whole]:
    """A basis with a row for each place, and the width of a row."""
    if not stored.kinds:
        return values_of(stored, variable, VALUES), stored.records[variable, TERMS]
    return _in_panel(stored, variable, side, scratch), np.int64(_T)


@inlined
def _in_panel(stored: Stored, variable: int, side: int, scratch: Scratch) -> Pointer:
    scratch.variable[0] = variable
    return write_panel(
        stored, pointer(scratch.variable), np.int64(1), pointer(scratch.panels[side])
    )


@helper
def _read_bases(
    pair: Sample, shared: Shared, scratch: Scratch, always: bool, choosy: bool
) -> _Sample:
    x, y, stored, room = pair.x_index, pair.y_index, shared.stored, scratch.room
    x_terms, y_terms = stored.records[x, TERMS], stored.records[y, TERMS]
    if not always and pair.x.whole and pair.y.whole:
        _in_panel(stored, x, 0, scratch)
        _in_panel(stored, y, 1, scratch)
        listed = Listed(pair.n, stored.records[x, GROUPS], stored.records[x, COLUMNS])
        return _Sample(False, listed, x_terms, y_terms)
    present = shared.present
    listed = list_places(shared.layout, pointer(present[x]), pointer(present[y]), room)
    x_terms = restrict(_written_out(stored, x, 0, scratch), x_terms, listed, room, room.x, choosy)
    y_terms = restrict(_written_out(stored, y, 1, scratch), y_terms, listed, room, room.y, choosy)
    return _Sample(True, listed, x_terms, y_terms)


@helper
def _match(pair: Sample, sample: _Sample, layout: Layout, room: Room, numbers: np.ndarray) -> float:
    """Write each entry's partner under a shuffle into `numbers[1]`, and give the factor of the
    products. A shuffled basis has left the design's complement, so they are too small."""
    listed, entries = sample.listed, numbers[0]
    if sample.restricted:
        entries = numbers[2]
        for at in range(listed.n):
            entries[room.places[at]] = at
    for at in range(listed.n):
        x_row, y_row = pair.x.rows[at], pair.y.rows[pair.x.partner[at]]
        numbers[1, entries[layout.places[x_row]]] = entries[layout.places[y_row]]
    free = listed.n - listed.groups
    return free / (free - listed.columns)


@helper
def _first_variance(listed: Listed, room: Room) -> float:
    x, y, total = pointer(room.x[0]), pointer(room.y[0]), 0.0
    for group in range(listed.groups):
        of_x = of_y = 0.0
        for at in range(room.starts[group], room.starts[group + 1]):
            of_x += x[at] * x[at]
            of_y += y[at] * y[at]
        total += of_x * of_y / (room.starts[group + 1] - room.starts[group])
    for column in range(listed.columns):
        line = pointer(room.design[column])
        of_x = of_y = 0.0
        for at in range(listed.n):
            of_x += line[at] * x[at] * x[at]
            of_y += line[at] * y[at] * y[at]
        total += of_x * of_y
    return listed.n * total


@inlined
def _note_first_terms(listed: Listed, room: Room, out: np.ndarray, index: int) -> None:
    out[_FIRST, index] = dot(pointer(room.x[0]), pointer(room.y[0]), listed.n)
    out[_FIRST_VARIANCE, index] = _first_variance(listed, room)
    out[_FREEDOM, index] = listed.n - listed.groups - listed.columns


@inlined
def _sample_of(
    pair: Sample, shared: Shared, scratch: Scratch, always: bool, choosy: bool
) -> _Sample:
    kept = scratch.sample
    if pair.new_y:
        sample = _read_bases(pair, shared, scratch, always, choosy)
        kept[0], kept[1], kept[2] = sample.listed
        kept[3], kept[4], kept[5] = sample.restricted, sample.x_terms, sample.y_terms
    return _Sample(kept[3] != 0, Listed(kept[0], kept[1], kept[2]), kept[4], kept[5])


def _correlate(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    stored, room, numbers = shared.stored, scratch.room, scratch.numbers
    guarding = len(call.out) > 1
    if min(stored.records[pair.x_index, TERMS], stored.records[pair.y_index, TERMS]) < 0:
        return
    sample = _sample_of(pair, shared, scratch, guarding, False)
    for part in range(len(call.out)):
        call.out[part, index] = 0.0
    if not (sample.x_terms and sample.y_terms):
        return
    if guarding:
        _note_first_terms(sample.listed, room, call.out, index)
        return

    x, y, n = pointer(room.x[0]), pointer(room.y[0]), sample.listed.n
    width = 1
    if not sample.restricted:
        x, y = pointer(scratch.panels[0, stored.kinds]), pointer(scratch.panels[1, stored.kinds])
        n, width = len(stored.counting), _T
    partners, factor, r = pointer(numbers[0]), 1.0, 0.0
    if call.batch.draw[pair.segment] != OBSERVED:
        partners, factor = (
            pointer(numbers[1]),
            _match(pair, sample, shared.layout, room, numbers),
        )
    for at in range(n):
        r += x[at * width] * y[partners[at] * width]
    call.out[0, index] = min(max(r * math.sqrt(factor), -1.0), 1.0)


_correlation_batch = over_pairs(_correlate)


@inlined
def _inner(a: Pointer, b: Pointer, terms: int) -> float:
    total = 0.0
    for at in range(0, terms * _T, _T):
        total += simd.total(multiply(load(a, at, _T), load(b, at, _T)))
    return total


@helper
def _predicted_variance(listed: Listed, room: Room, terms: int, scratch: Scratch) -> float:
    """Of the rows' contributions, from how the spread of each side follows the design."""
    same, rows, squares = pointer(scratch.numbers[0]), scratch.rows, scratch.squares
    sides, weighted, total = (pointer(rows[2]), pointer(rows[1])), pointer(rows[3]), 0.0
    for group in range(listed.groups):
        first, size = room.starts[group], room.starts[group + 1] - room.starts[group]
        for side in range(2):
            own = advance(sides[side], first * _T)
            products(own, terms, own, terms, same, size, pointer(squares[side + 1]))
        total += _inner(pointer(squares[1]), pointer(squares[2]), terms) / size
    for column in range(listed.columns):
        for side in range(2):
            own = sides[side]
            for at in range(listed.n):
                store(weighted, at * _T, multiply(load(own, at * _T, _T), room.design[column, at]))
            products(weighted, terms, own, terms, same, listed.n, pointer(squares[side + 1]))
        total += _inner(pointer(squares[1]), pointer(squares[2]), terms)
    return listed.n * total


@helper
def _guarded_score(
    sample: _Sample, freedom: float, tables: tuple[np.ndarray, ...], scratch: Scratch
) -> float:
    n, x_terms, y_terms = sample.listed.n, sample.x_terms, sample.y_terms
    x, y, turned_x = pointer(scratch.rows[0]), pointer(scratch.rows[1]), pointer(scratch.rows[2])
    z = pointer(scratch.squares[0])
    mean, square = find_direction(z, freedom, x_terms, y_terms, tables), 0.0
    for at in range(0, n * _T, _T):
        own = turned(advance(x, at), x_terms, advance(z, DIRECTION))
        store(turned_x, at, own)
        square += np.float64(simd.total(multiply(own, load(y, at, _T)))) ** 2

    variance = max(_predicted_variance(sample.listed, scratch.room, y_terms, scratch), 1.0)
    factor = guard_factor((n * square - 2 * mean * mean) / variance) / variance
    return lowered_score(z, freedom * factor, x_terms, y_terms, tables)


def _score_smooth(call: Call, index: int, pair: Sample, shared: Shared, scratch: Scratch) -> None:
    stored, tables, room, numbers = shared.stored, shared.blocks, scratch.room, scratch.numbers
    z, guarding = pointer(scratch.squares[0]), len(call.out) > 1
    x, y = pointer(scratch.rows[0]), pointer(scratch.rows[1])
    sample = _sample_of(pair, shared, scratch, guarding, True)
    if pair.new_y and sample.restricted:
        as_rows(room.x, sample.x_terms, pair.n, x)
        as_rows(room.y, sample.y_terms, pair.n, y)
    for part in range(len(call.out)):
        call.out[part, index] = 0.0
    listed, x_terms, y_terms = sample.listed, sample.x_terms, sample.y_terms
    if not (x_terms and y_terms):
        return

    n = listed.n
    if not sample.restricted:
        x, y = pointer(scratch.panels[0, stored.kinds]), pointer(scratch.panels[1, stored.kinds])
        n = len(stored.counting)
    partners, freedom = pointer(numbers[0]), 1.0 * (listed.n - listed.groups - listed.columns)
    factor = 1.0
    if call.batch.draw[pair.segment] != OBSERVED:
        partners = pointer(numbers[1])
        factor = _match(pair, sample, shared.layout, room, numbers)
    products(x, x_terms, y, y_terms, partners, n, z)
    if shared.wants_strength:
        for at in range(_T * _T):
            z[at] *= math.sqrt(factor)
        call.out[0, index] = best_correlation(z, freedom, x_terms, y_terms, tables[0])
        return

    freedom *= factor
    if not guarding:
        call.out[0, index] = mixture(z, freedom, x_terms, y_terms, tables)
        return

    _note_first_terms(listed, room, call.out, index)
    if x_terms * y_terms > 1:
        call.out[_GUARDED, index] = _guarded_score(sample, freedom, tables, scratch)
    call.out[_X_TERMS, index] = x_terms
    call.out[_Y_TERMS, index] = y_terms
    call.out[_COINCIDENCES, index] = n / (kurtosis(x, n) * kurtosis(y, n))


_smooth_batch = over_pairs(_score_smooth)
