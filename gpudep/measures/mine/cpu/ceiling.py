"""A quick upper bound on the largest entry of a pair's matrix.

The searched axis is cut into 16 fixed pieces. A cut inside a piece can add at most one bit for
each point of that piece. So k stretches hold no more information than the 16 pieces and k - 1 such
additions. For two and three stretches, the three or five parts about the cut pieces do as well.
Under a high bar, a first try with 8 pieces rules out most pairs in half the time.
"""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.logarithms import LOG2_ERROR, a_log2_a
from gpudep.backends.cpu.sample import Call, Sample, Side
from gpudep.backends.cpu.simd import add, advance, load, pointer, store, subtract
from gpudep.backends.cpu.types import Pointer, Vector
from gpudep.measures.mine.cpu.plan import Shared, cuts_of, pass_limits
from gpudep.measures.mine.grids import Grids

_PIECES, _FEW_PIECES = 16, 8
_STRIDE = _PIECES + 1
_MARGIN = 4 * LOG2_ERROR + 1e-4
"""In bits. Information is four sums of logarithms, and they are added in float32."""


class Scratch(NamedTuple):
    below: np.ndarray
    fresh: np.ndarray
    sums: np.ndarray


def repays(grids: Grids, rows: int, bar: float) -> bool:
    """Whether the bound on unrelated pairs would fall below the bar, and is much the quicker."""
    budget = grids.largest_budget(rows)
    least_bar = _unrelated.py_func(_PIECES, budget, rows)
    return 100 <= rows <= 200_000 and budget >= 20 and bar > least_bar


@inlined
def _unrelated(pieces: int, budget: int, n: int) -> float:
    """About what the bound gives for unrelated variables."""
    return 1.12 / pieces + 1.5 * budget / n


def scratch(grids: Grids, rows: int) -> Scratch:
    return Scratch(
        below=np.zeros((rows + 1) * _STRIDE, np.int32),
        fresh=np.zeros(grids.largest_budget(rows) // 2 + 12, np.int32),
        sums=np.zeros(2 * _PIECES, np.float32),
    )


@inlined
def _counts(below: Pointer, low: int, high: int, pieces: int) -> tuple[Vector, Vector]:
    """Of one bin, the points before each piece, and those up to its end."""
    first, last = low * _STRIDE, high * _STRIDE
    before = subtract(load(below, last, pieces), load(below, first, pieces))
    return before, subtract(load(below, last + 1, pieces), load(below, first + 1, pieces))


@inlined
def _parts(below: Pointer, low: int, high: int, pieces: int) -> Vector:
    """Of one bin, for each piece: the terms of the points about it, and of those in it."""
    before, through = _counts(below, low, high, pieces)
    after = subtract(simd.fill(through, high - low), through)
    return add(a_log2_a(before), a_log2_a(after)), a_log2_a(subtract(through, before))


@helper
def _five_parts(below: Pointer, n: int, cuts: Pointer, q: int, sums: Pointer, pieces: int) -> float:
    """The best terms of the parts that any two pieces leave: before, in, between, in and after."""
    left = right = simd.fill(load(sums, 0, pieces), 0.0)
    for label in range(-1, q):
        low, high, sign = (0, n, -1.0) if label < 0 else (cuts[label], cuts[label + 1], 1.0)
        before, through = _counts(below, low, high, pieces)
        after, inside = subtract(simd.fill(through, high - low), through), subtract(through, before)
        left = add(left, simd.multiply(add(a_log2_a(before), a_log2_a(inside)), sign))
        right = add(right, simd.multiply(add(a_log2_a(after), a_log2_a(inside)), sign))
    store(sums, _PIECES, left)
    best = -np.inf
    for first in range(pieces - 1):
        total = add(right, sums[_PIECES + first])
        for label in range(-1, q):
            low, high, sign = (0, n, -1.0) if label < 0 else (cuts[label], cuts[label + 1], 1.0)
            passed = below[high * _STRIDE + first + 1] - below[low * _STRIDE + first + 1]
            between = simd.maximum(subtract(_counts(below, low, high, pieces)[0], passed), 0)
            total = add(total, simd.multiply(a_log2_a(between), sign))
        store(sums, 0, total)
        for second in range(first + 1, pieces):
            best = max(best, sums[second])
    return best


@helper
def _reaches(
    v: Side,
    index: int,
    n: int,
    splits_x: bool,
    shared: Shared,
    work: Scratch,
    bar: float,
    pieces: int,
) -> bool:
    """Whether a grid of equal bins of v might reach the bar."""
    below, fresh, sums = pointer(work.below), pointer(work.fresh), pointer(work.sums)
    # Row j, column t: the points below position j of v that lie in the first t pieces.
    ends = simd.shift_down(simd.multiply(add(simd.counting(pieces), 1), n * (_PIECES // pieces)), 4)
    running = simd.fill(ends, 0)
    for at in range(n):
        running = subtract(running, simd.below(simd.fill(ends, v.partner[at]), ends))
        store(below, (at + 1) * _STRIDE + 1, running)
    all_about, all_inside = _parts(below, 0, n, pieces)
    budget, addition = np.int64(shared.budgets[n]), (n // pieces + 1) / n
    whole = n * math.log2(n)
    for bins in range(2, budget // 2 + 1):
        widest = pass_limits(budget, bins, splits_x, shared.c, shared.squares)[0]
        found = cuts_of(v, index, n, bins, shared.cuts, fresh)
        q, cuts = np.int64(found[0]), advance(found, 1)
        if widest < 2 or q < 2:
            continue
        about, inside = simd.multiply(all_about, -1), simd.multiply(all_inside, -1)
        for label in range(q):
            own_about, own_inside = _parts(below, cuts[label], cuts[label + 1], pieces)
            about, inside = add(about, own_about), add(inside, own_inside)
        entropy = whole
        for label in range(0, q, 8):
            sizes = subtract(load(cuts, label + 1, 8), load(cuts, label, 8))
            sizes = simd.where_below(simd.counting(8), q - label, sizes, simd.fill(sizes, 0))
            entropy -= simd.total(a_log2_a(sizes))
        if (simd.greatest(add(about, inside)) + entropy) / n + addition + _MARGIN >= bar:
            return True
        fine = (simd.total(inside) + entropy) / n + _MARGIN
        for k in range(3, widest + 1):
            needed = (
                bar / (math.log(2) * pointer(shared.inverse_logs)[min(k, q)]) - (k - 1) * addition
            )
            if fine >= needed and (
                k > 3
                or (_five_parts(below, n, cuts, q, sums, pieces) + entropy) / n + _MARGIN >= needed
            ):
                return True
    return False


def _rule_out_pair(
    call: Call, index: int, pair: Sample, given: tuple[Shared, float], work: Scratch
) -> None:
    """Give 0 to a pair that cannot reach the bar, and 1 to one that might."""
    (shared, bar), n = given, pair.n
    reaches, roughly = False, bar > _unrelated(_FEW_PIECES, shared.budgets[n], n)
    for side in range(2):
        v, own = (pair.y, pair.y_index) if side else (pair.x, pair.x_index)
        if not roughly or _reaches(v, own, n, side == 1, shared, work, bar, _FEW_PIECES):
            reaches = _reaches(v, own, n, side == 1, shared, work, bar, _PIECES)
        if reaches:
            break
    call.out[0, index] = reaches


rule_out = over_pairs(_rule_out_pair)
