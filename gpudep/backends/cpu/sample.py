"""One pair's complete rows, as every CPU kernel reads them.

A sample is two ascending sequences and the matching between them. An observed pair gets its
matching from the ranks, and a draw gets a random one, so the same code scores both.
"""

from typing import Any, NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined, kernel
from gpudep.backends.cpu.simd import pointer, shift_right
from gpudep.backends.cpu.types import Pointer, Whole
from gpudep.data.pairs import GIVEN, OBSERVED
from gpudep.data.variables import Variables, words_for
from gpudep.threads import Watch

PADDING = 128
"""Elements past a buffer's end that a vector may touch."""

_TARGETS_AHEAD = 32
"""A shuffle hashes this far ahead of its swaps, so that vector and scalar units work at once."""


class Ranked(NamedTuple):
    """The arrays of `Variables`."""

    present: np.ndarray
    order: np.ndarray
    position: np.ndarray
    starts: np.ndarray
    values: np.ndarray


class Segments(NamedTuple):
    """The arrays of a `Batch`."""

    x: np.ndarray
    y: np.ndarray
    draw: np.ndarray
    offsets: np.ndarray
    matchings: np.ndarray


class Call(NamedTuple):
    """What every kernel is given, beside its own shared tables and scratch memory."""

    ranked: Any
    batch: Segments
    key: int
    least: int
    """A pair with fewer complete rows is left as NaN."""
    watch: Watch
    buffers: tuple[np.ndarray, ...]
    out: np.ndarray
    """A row of scores for each measure."""


class Side(NamedTuple):
    """One variable of a sample. Every field but the last is a pointer, indexed by position."""

    partner: Pointer
    """The same point's position in the other variable."""
    starts: Pointer
    """Bits: where runs of equal values start, and n."""
    values: Pointer
    rows: Pointer
    """The row of the table."""
    whole: bool
    """Whether the sample has all the variable's values, so that per-variable work applies."""


class Sample(NamedTuple):
    n: int
    x: Side
    y: Side
    x_index: Whole
    y_index: int
    given: bool
    """Whether the batch gave the matching."""
    new_x: bool
    """False where x's ascending values are those of the pair before, so work on them holds."""
    new_y: bool
    segment: int


def ranked_arrays(variables: Variables) -> Ranked:
    count, order, position, starts, values = variables.arrays
    return Ranked(count, order, position, starts.view(np.int64), values)


def sample_buffers(variables: Variables) -> tuple[np.ndarray, ...]:
    """Scratch for `read_sample`: a row of each array for x and one for y."""
    room = variables.rows + PADDING
    return (
        np.zeros((2, 3, room), variables.order.dtype),
        np.zeros((2, words_for(room)), np.int64),
        np.zeros((2, room if variables.values.size else 0)),
        np.zeros(room, np.int32),
    )


@inlined
def low_bits(count: int) -> int:
    return (1 << (count & 63)) - 1


@inlined
def has_bit(bits: Pointer, at: int) -> int:
    return (bits[at >> 6] >> (at & 63)) & 1


@inlined
def next_bit(bits: Pointer, at: int) -> int:
    """The first set bit at or after `at`. There must be one."""
    index = at >> 6
    word = bits[index] & (-1 << (at & 63))
    while word == 0:
        index += 1
        word = bits[index]
    return (index << 6) + simd.trailing_zeros(word)


@inlined
def previous_bit(bits: Pointer, at: int) -> int:
    """The last set bit at or before `at`. There must be one."""
    index = at >> 6
    word = bits[index] & ((2 << (at & 63)) - 1)
    while word == 0:
        index -= 1
        word = bits[index]
    return (index << 6) + 63 - simd.leading_zeros(word)


@inlined
def count_runs(starts: Pointer, n: int) -> int:
    marks = 0
    for word in range((n >> 6) + 1):
        marks += simd.popcount(starts[word])
    return marks - 1


@helper
def run_bounds(starts: Pointer, n: int, first: Pointer, end: Pointer) -> None:
    """For each position, where its run of equal values begins and ends."""
    begin = 0
    for at in range(n):
        begin = simd.choose(has_bit(starts, at) != 0, at, begin)
        first[at] = begin
    stop = n
    for at in range(n - 1, -1, -1):
        end[at] = stop
        stop = simd.choose(has_bit(starts, at) != 0, at, stop)


@inlined
def mix64(z: int) -> int:
    """SplitMix64, with its constants as signed numbers."""
    z += -0x61C8864680B583EB
    z = (z ^ shift_right(z, 30)) * -0x40A7B892E31B1A47
    z = (z ^ shift_right(z, 27)) * -0x6B2FB644ECCEEE15
    return z ^ shift_right(z, 31)


@inlined
def draw_targets(state: int, first: int, deck: Pointer) -> None:
    """Where each of eight steps of a shuffle swaps to."""
    steps = simd.add(simd.counting(8), first)
    bits = simd.hash32(simd.toggle(simd.hash32(simd.add(steps, state)), state >> 32))
    simd.store(deck, first, simd.scale_down(bits, simd.add(steps, 1)))


@helper
def _shuffle(state: int, n: int, deck: Pointer, forward: Pointer, backward: Pointer) -> None:
    """The permutation of `gpudep.data.draws`, and its inverse.

    `deck` holds each step's target until that step, and the permutation after it.
    """
    for first in range(0, min(n, _TARGETS_AHEAD), 8):
        draw_targets(state, first, deck)
    # A load can be made to wait for the address of every earlier store, so those come in eights.
    for first in range(0, n - 7, 8):
        places = simd.load_indices(deck, first, 8)
        if first + _TARGETS_AHEAD < n:
            draw_targets(state, first + _TARGETS_AHEAD, deck)
        for step in range(8):
            deck[first + step] = deck[places[step]]
            deck[places[step]] = first + step
    for step in range(n & -8, n):
        target = deck[step]
        deck[step] = deck[target]
        deck[target] = step
    for first in range(0, n - 7, 8):
        places = simd.load_indices(deck, first, 8)
        for step in range(8):
            backward[places[step]] = first + step
    for step in range(n & -8, n):
        backward[deck[step]] = step
    for step in range(n):
        forward[step] = deck[step]


@helper
def _keep_complete(
    ranked: Ranked, own: int, other: int, buffers: tuple[np.ndarray, ...], side: int
) -> int:
    """Squeeze the rows that `other` lacks out of `own`, and count the rest."""
    count, order, position, all_starts, all_values = ranked
    rows, new_position = pointer(buffers[0][side, 1]), pointer(buffers[0][side, 2])
    starts, values = pointer(buffers[1][side]), pointer(buffers[2][side])
    old_rows, old_starts = pointer(order[own]), pointer(all_starts[own])
    other_position, other_count = pointer(position[other]), count[other]
    for word in range((count[own] >> 6) + 1):
        starts[word] = 0
    n = 0
    for at in range(count[own]):
        row = old_rows[at]
        rows[n] = row
        new_position[row] = n
        # A dropped row leaves its run's mark for the next row that is kept.
        starts[n >> 6] |= has_bit(old_starts, at) << (n & 63)
        n += other_position[row] < other_count
    starts[n >> 6] |= 1 << (n & 63)
    if all_values.size:
        for at in range(n):
            values[at] = all_values[own, position[own, rows[at]]]
    return n


@inlined
def _side(
    ranked: Ranked, own: int, other: int, buffers: tuple[np.ndarray, ...], side: int
) -> tuple[Whole, Side, Pointer]:
    """n, the side without its matching, and the position of each row."""
    count, order, position, starts, values = ranked
    partner = pointer(buffers[0][side, 0])
    if count[other] == order.shape[1]:
        whole = Side(partner, pointer(starts[own]), pointer(values[own]), pointer(order[own]), True)
        return np.int64(count[own]), whole, pointer(position[own])
    n = _keep_complete(ranked, own, other, buffers, side)
    kept = Side(
        partner,
        pointer(buffers[1][side]),
        pointer(buffers[2][side]),
        pointer(buffers[0][side, 1]),
        n == count[own],
    )
    return n, kept, pointer(buffers[0][side, 2])


@inlined
def _pick(table: Pointer, indices: Pointer, n: int, picked: Pointer) -> None:
    for first in range(0, n - 7, 8):
        simd.store(picked, first, simd.gather(table, simd.load_indices(indices, first, 8), 1))
    for at in range(n & -8, n):
        picked[at] = table[indices[at]]


@helper
def read_sample(
    ranked: Ranked, x: int, y: int, observed: bool, buffers: tuple[np.ndarray, ...]
) -> tuple[int, Side, Side]:
    """n and both sides. The matching is left to the caller for a draw."""
    n, first, x_position = _side(ranked, x, y, buffers, 0)
    n, second, y_position = _side(ranked, y, x, buffers, 1)
    if observed:
        _pick(y_position, first.rows, n, first.partner)
        _pick(x_position, second.rows, n, second.partner)
    return n, first, second


@inlined
def next_sample(call: Call, index: int, last: Sample) -> Sample:
    """Pair `index` of a batch. Pairs must be read in order, each given the one before."""
    batch, segment = call.batch, last.segment
    while index >= batch.offsets[segment + 1]:
        segment += 1
    step, draw = index - batch.offsets[segment], batch.draw[segment]
    observed, given = draw == OBSERVED, draw < OBSERVED
    x, y = np.int64(batch.x[segment]), batch.y[segment] + step * observed
    n, first, second = last.n, last.x, last.y
    read = observed or step == 0
    if read:
        n, first, second = read_sample(call.ranked, x, y, observed, call.buffers)
    if given:
        matching = pointer(batch.matchings[draw - GIVEN + step])
        for at in range(n):
            second.partner[at], first.partner[matching[at]] = matching[at], at
    elif not observed:
        state = mix64(call.key + draw + step)
        _shuffle(state, n, pointer(call.buffers[3]), first.partner, second.partner)
    new_x = read and not (x == last.x_index and first.whole and last.x.whole)
    return Sample(n, first, second, x, y, given, new_x, read, segment)


@inlined
def before_first(call: Call) -> Sample:
    """What to give `next_sample` for a batch's first pair."""
    blank, no = pointer(call.buffers[0]), call.out.size < 0
    side = Side(blank, pointer(call.buffers[1]), pointer(call.buffers[2]), blank, no)
    zero: Any = np.int64(0)
    return Sample(zero, side, side, zero, zero, no, no, no, zero)


@kernel
def rank_pair(values: np.ndarray, order: np.ndarray, ranked: Ranked) -> bool:
    """Write two sorted columns into `ranked`. False where a value is not plainly a number."""
    n = values.shape[1]
    for side in range(2):
        starts, last = pointer(ranked.starts[side]), np.nan
        for word in range(n >> 6):
            starts[word] = 0
        starts[n >> 6] = 1 << (n & 63)
        for at in range(n):
            row = order[side, at]
            value = values[side, row]
            if not abs(value) < 2.0**53:
                return False
            ranked.order[side, at], ranked.position[side, row] = row, at
            starts[at >> 6] |= np.int64(value != last) << (at & 63)
            last = value
            if ranked.values.size:
                ranked.values[side, at] = value
    return True
