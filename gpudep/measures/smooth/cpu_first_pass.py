"""The kernels of `first_pass`. Each lane of a vector holds another y, and a *panel* their bases."""

from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import aligned
from gpudep.backends.cpu.jit import helper, inlined, kernel
from gpudep.backends.cpu.sample import next_bit
from gpudep.backends.cpu.simd import LANES, add, advance, load, multiply, pointer, store, subtract
from gpudep.backends.cpu.types import Pointer, Whole
from gpudep.data.pairs import Batch
from gpudep.measures.smooth import MOST_TERMS, SIZES
from gpudep.measures.smooth.cpu_basis import WORK_ROWS, fill_basis
from gpudep.threads import Watch

_T, _BLOCKS = MOST_TERMS, len(SIZES)
_WIDE = 2 * LANES
"""Two terms of y go together. A panel of two then fits the nearest cache, for 300 rows."""
_STATE = (_BLOCKS + 1) * LANES
"""Of an x: its sums of squares so far, and how far any has passed its limit."""
_TOGETHER = 64
"""So many x take turns at two terms of a panel."""

_FOLDED = np.array([[1, 3, 5, 7], [9, 11, 13, 15], [2, 6, 10, 14], [4, 8, 12, 16]]) - 1
"""The terms in fours: those that are odd about the middle, about the quarters, and the rest."""
_PLACES = tuple(np.argsort(_FOLDED, axis=None).tolist())


class Lines(NamedTuple):
    """The broken lines of each pattern of ties."""

    ends: np.ndarray
    """The position at which each stretch between two knots ends."""
    shares: np.ndarray
    """How far along its stretch each position lies."""
    terms: np.ndarray
    errors: np.ndarray


class Plan(NamedTuple):
    order: np.ndarray
    starts: np.ndarray
    patterns: np.ndarray
    """Of each variable, or -1 where its pairs all survive."""
    ends: np.ndarray
    shares: np.ndarray
    cosines: np.ndarray
    """As [four, knot, term of the four]."""
    limits: np.ndarray
    """As [pattern, y's last term, x's block]."""


class Scratch(NamedTuple):
    panel: np.ndarray
    basis: np.ndarray
    work: np.ndarray
    hats: np.ndarray
    states: np.ndarray


def broken_lines(starts: np.ndarray, rows: int, cosines: np.ndarray) -> Lines:
    lines = Lines(
        ends=np.zeros((len(starts), len(cosines) - 1), np.int32),
        shares=np.zeros((len(starts), rows), np.float32),
        terms=np.zeros(len(starts), np.int64),
        errors=np.zeros((len(starts), _T, _T)),
    )
    room = np.zeros((rows, _T), np.float32), np.zeros((WORK_ROWS, rows + 8)), np.zeros(_T)
    _break_lines(starts, cosines, lines, *room)
    return lines


@kernel
def _break_lines(
    starts: np.ndarray,
    cosines: np.ndarray,
    lines: Lines,
    basis: np.ndarray,
    work: np.ndarray,
    error: np.ndarray,
) -> None:
    n, knots = len(basis), len(cosines) - 1
    for pattern in range(len(starts)):
        bits, errors = pointer(starts[pattern]), pointer(lines.errors[pattern])
        terms = lines.terms[pattern] = fill_basis(bits, n, np.int64(_T), work, pointer(basis))
        start = 0
        while start < n:
            end = next_bit(bits, start + 1)
            knot, rest = divmod((start + end) * knots, 2 * n)
            share = np.float32(rest / (2 * n))
            for at in range(start, end):
                lines.shares[pattern, at] = share
            lines.ends[pattern, knot] = end

            for j in range(_T):
                line = cosines[knot, j] + share * (cosines[knot + 1, j] - cosines[knot, j])
                error[j] = basis[start, j] - line if j < terms else 0.0
            for j in range(terms):
                more = multiply(load(pointer(error), 0, _T), error[j] * (end - start))
                store(errors, j * _T, add(load(errors, j * _T, _T), more))
            start = end
        for knot in range(1, knots):
            lines.ends[pattern, knot] = max(
                lines.ends[pattern, knot], lines.ends[pattern, knot - 1]
            )


def plan(
    order: np.ndarray,
    starts: np.ndarray,
    patterns: np.ndarray,
    lines: Lines,
    cosines: np.ndarray,
    limits: np.ndarray,
) -> Plan:
    by_term = np.full((len(limits), _T, _BLOCKS), np.inf, np.float32)
    by_term[:, np.array(SIZES) - 1] = limits.swapaxes(1, 2)
    fours = np.ascontiguousarray(cosines[:, _FOLDED].swapaxes(0, 1), np.float32)
    return Plan(order, starts, patterns, lines.ends, lines.shares, fours, by_term)


def survivors(plan: Plan, batch: Batch, watch: Watch) -> np.ndarray:
    rows, knots = plan.order.shape[1], plan.ends.shape[1]
    scratch = Scratch(
        panel=np.zeros((_T // 2, rows, _WIDE), np.float32),
        basis=np.zeros((rows, _T), np.float32),
        work=np.zeros((WORK_ROWS, rows + 8)),
        hats=np.zeros((2 * knots + _T, _WIDE), np.float32),
        states=np.zeros((_TOGETHER, _STATE), np.float32),
    )
    out = np.ones(len(batch), bool)
    _sieve(plan, batch.x, batch.y, batch.offsets, aligned(scratch), watch, out)
    return out


@helper
def _fill_panel(plan: Plan, first: int, made: Whole, scratch: Scratch) -> Whole:
    """`made` is the pattern whose basis is at hand, before and after."""
    n, basis = plan.order.shape[1], pointer(scratch.basis)
    for y in range(first, min(first + LANES, len(plan.patterns))):
        if plan.patterns[y] < 0:
            continue
        if plan.patterns[y] != made:
            made = plan.patterns[y]
            fill_basis(pointer(plan.starts[made]), n, np.int64(_T), scratch.work, basis)
        rows = pointer(plan.order[y])
        for two in range(_T // 2):
            lane = advance(pointer(scratch.panel[two]), y - first)
            for at in range(n):
                place = np.int64(rows[at]) * _WIDE
                lane[place] = basis[at * _T + 2 * two]
                lane[place + LANES] = basis[at * _T + 2 * two + 1]
    return made


@inlined
def _sum_under_hats(
    panel: Pointer, rows: Pointer, shares: Pointer, ends: Pointer, knots: int, hats: Pointer
) -> None:
    carried = zero = simd.fill(load(panel, 0, _WIDE), 0.0)
    at = 0
    for knot in range(knots):
        whole = right = zero
        end = np.int64(ends[knot])
        if (end - at) & 1:
            whole = load(panel, np.int64(rows[at]) * _WIDE, _WIDE)
            right = multiply(whole, shares[at])
            at += 1
        while at < end:
            first = load(panel, np.int64(rows[at]) * _WIDE, _WIDE)
            second = load(panel, np.int64(rows[at + 1]) * _WIDE, _WIDE)
            whole = add(whole, add(first, second))
            right = add(add(right, multiply(first, shares[at])), multiply(second, shares[at + 1]))
            at += 2
        store(hats, knot * _WIDE, add(carried, subtract(whole, right)))
        carried = right
    store(hats, knots * _WIDE, carried)


@inlined
def _fold(values: Pointer, last: int, odd: Pointer) -> None:
    """Leaves the even part about the middle in the first half, and writes the odd part."""
    for at in range(last >> 1):
        left, right = load(values, at * _WIDE, _WIDE), load(values, (last - at) * _WIDE, _WIDE)
        store(values, at * _WIDE, add(left, right))
        store(odd, at * _WIDE, subtract(left, right))


@inlined
def _four_terms(values: Pointer, count: int, cosines: Pointer, z: Pointer) -> None:
    a = b = c = d = simd.fill(load(values, 0, _WIDE), 0.0)
    for at in range(count):
        value, own = load(values, at * _WIDE, _WIDE), advance(cosines, 4 * at)
        a, b = add(a, multiply(value, own[0])), add(b, multiply(value, own[1]))
        c, d = add(c, multiply(value, own[2])), add(d, multiply(value, own[3]))
    store(z, 0, a)
    store(z, _WIDE, b)
    store(z, 2 * _WIDE, c)
    store(z, 3 * _WIDE, d)


@inlined
def _add_two_terms(plan: Plan, x: int, two: int, scratch: Scratch, state: Pointer) -> None:
    pattern, knots, cosines = plan.patterns[x], plan.ends.shape[1], plan.cosines
    hats = pointer(scratch.hats)
    odd, z = advance(hats, (knots + 1) * _WIDE), advance(hats, 2 * knots * _WIDE)
    rows, shares = pointer(plan.order[x]), pointer(plan.shares[pattern])
    _sum_under_hats(
        pointer(scratch.panel[two]), rows, shares, pointer(plan.ends[pattern]), knots, hats
    )

    _fold(hats, knots, odd)
    _four_terms(odd, knots >> 1, pointer(cosines[0]), z)
    _four_terms(odd, knots >> 1, pointer(cosines[1]), advance(z, 4 * _WIDE))
    _fold(hats, knots >> 1, odd)
    _four_terms(odd, knots >> 2, pointer(cosines[2]), advance(z, 8 * _WIDE))
    _four_terms(hats, (knots >> 2) + 1, pointer(cosines[3]), advance(z, 12 * _WIDE))

    excess = load(state, _BLOCKS * LANES, LANES)
    for half in range(2):
        limits = pointer(plan.limits[pattern, 2 * two + half])
        column, block = simd.fill(excess, 0.0), 0
        for j in range(_T):
            value = load(z, _PLACES[j] * _WIDE + half * LANES, LANES)
            column = add(column, multiply(value, value))
            if j + 1 == SIZES[block]:
                squares = add(load(state, block * LANES, LANES), column)
                store(state, block * LANES, squares)
                excess = simd.maximum(excess, subtract(squares, limits[block]))
                block += 1
    store(state, _BLOCKS * LANES, excess)


@kernel
def _sieve(
    plan: Plan,
    xs: np.ndarray,
    ys: np.ndarray,
    offsets: np.ndarray,
    scratch: Scratch,
    watch: Watch,
    out: np.ndarray,
) -> None:
    made = np.int64(-1)
    for first in range(0, len(plan.patterns), LANES):
        filled = False
        for group in range(0, len(xs), _TOGETHER):
            # A bit for each x of the group that meets this panel.
            meeting, stop = np.int64(0), min(group + _TOGETHER, len(xs))
            for s in range(group, stop):
                inside = first - (offsets[s + 1] - offsets[s]) < ys[s] < first + LANES
                meeting |= np.int64(inside and plan.patterns[xs[s]] >= 0) << (s - group)
            if watch.stop[0] or not meeting:
                continue
            if not filled:
                made, filled = np.int64(_fill_panel(plan, first, made, scratch)), True

            for own in range(_TOGETHER):
                for at in range(_STATE):
                    scratch.states[own, at] = 0 if at < _BLOCKS * LANES else -1
            for two in range(_T // 2):
                for s in range(group, stop):
                    if meeting >> (s - group) & 1:
                        state = pointer(scratch.states[s - group])
                        _add_two_terms(plan, np.int64(xs[s]), two, scratch, state)

            for s in range(group, stop):
                end = min(first + LANES, ys[s] + offsets[s + 1] - offsets[s])
                for y in range(max(first, ys[s]), end if meeting >> (s - group) & 1 else 0):
                    excess = scratch.states[s - group, _BLOCKS * LANES + y - first]
                    out[offsets[s] + y - ys[s]] = excess >= 0 or plan.patterns[y] < 0
