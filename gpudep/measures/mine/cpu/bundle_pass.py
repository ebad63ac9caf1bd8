"""One axis pass of a bundle of pairs, with a pair in each lane of a vector.

Alone, a pass of few pieces waits on its own walk and on branches that no processor can predict.
A bundle takes every step together. Its pairs may differ in n, and one that runs out of pieces
repeats its last end, which changes no score. The integers are those of the general kernel.

Arrays hold a vector for each entry, so their indices count in steps of PAIRS. Sets of positions
come in words of 32 bits, and are tabulated in halves, so that a number fits beside each.
"""

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import add, advance, load, look_up, mask, maximum, store, subtract
from gpudep.backends.cpu.simd import shift_down as down
from gpudep.backends.cpu.simd import shift_up as up
from gpudep.backends.cpu.types import Pointer, Vector

PAIRS = 16

_HALF = 0xFFFF


@inlined
def _tabulate(
    levels: Pointer, cuts: int, words: int, room: int, table: Pointer, changes: Pointer
) -> None:
    """Give each half word of a level the count before it, and mark where labels change."""
    zero = simd.fill(load(levels, 0, PAIRS), 0)
    for at in range(0, words * PAIRS, PAIRS):
        store(changes, at, zero)
    for cut in range(cuts):
        level, entries = advance(levels, cut * room), advance(table, 2 * cut * room)
        running = last = zero
        for at in range(0, words * PAIRS, PAIRS):
            word = load(level, at, PAIRS)
            differs = simd.toggle(word, simd.either(up(word, 1), down(last, 31)))
            store(changes, at, simd.either(load(changes, at, PAIRS), differs))
            low, high = mask(word, _HALF), down(word, 16)
            store(entries, 2 * at, simd.either(running, low))
            running = add(running, up(simd.popcounts(low), 16))
            store(entries, 2 * at + PAIRS, simd.either(running, high))
            running, last = add(running, up(simd.popcounts(high), 16)), word


@inlined
def _carry_through(inner: Vector, starts: Vector, carry: Vector) -> tuple[Vector, Vector]:
    """The first start above each inner bit, found by letting an addition ripple up to it."""
    gaps = simd.toggle(starts, -1)
    rippled = add(add(gaps, inner), carry)
    return mask(rippled, starts), down(simd.either(inner, mask(gaps, simd.toggle(rippled, -1))), 31)


@inlined
def _mark_clumps(
    changes: Pointer, starts: Pointer, tied: bool, n: Vector, words: int, clumps: Pointer
) -> Vector:
    """Mark where clumps start, and n, and count them."""
    zero = simd.fill(n, 0)
    edge, end = simd.fill(n, 1), up(simd.fill(n, 1), mask(n, 31))
    for word in range(words):
        at = word * PAIRS
        edge = simd.either(edge, mask(end, simd.equal(down(n, 5), word)))
        store(
            clumps, at, simd.either(edge, mask(load(changes, at, PAIRS), load(starts, at, PAIRS)))
        )
        edge = zero
    if tied:
        # A run with a change inside is a clump of its own: mark both its ends.
        carry = zero
        for at in range(0, words * PAIRS, PAIRS):
            start = load(starts, at, PAIRS)
            inner = mask(load(changes, at, PAIRS), simd.toggle(start, -1))
            after, carry = _carry_through(inner, start, carry)
            store(clumps, at, simd.either(load(clumps, at, PAIRS), after))
            store(changes, at, inner)
        carry = zero
        for at in range((words - 1) * PAIRS, -1, -PAIRS):
            inner, start = load(changes, at, PAIRS), load(starts, at, PAIRS)
            before, carry = _carry_through(
                simd.reversed_bits(inner), simd.reversed_bits(start), carry
            )
            store(clumps, at, simd.either(load(clumps, at, PAIRS), simd.reversed_bits(before)))
    count = simd.fill(n, -1)
    for at in range(0, words * PAIRS, PAIRS):
        count = add(count, simd.popcounts(load(clumps, at, PAIRS)))
    return count


@inlined
def _highest(bits: Vector, base: Vector | int, otherwise: Vector) -> Vector:
    return simd.where_below(bits, 1, otherwise, add(simd.highest_bits(bits), base))


@inlined
def _lowest(bits: Vector, base: Vector | int, otherwise: Vector) -> Vector:
    return _highest(mask(bits, simd.multiply(bits, -1)), base, otherwise)


@inlined
def _tabulate_marks(clumps: Pointer, n: Vector, words: int, lower: Pointer, upper: Pointer) -> None:
    """`lower` gets each half word with the last mark before it, and `upper` the first after it."""
    nearest = simd.fill(n, 0)
    for half in range(2 * words):
        bits = mask(down(load(clumps, (half >> 1) * PAIRS, PAIRS), (half & 1) << 4), _HALF)
        store(lower, half * PAIRS, simd.either(up(nearest, 16), bits))
        nearest = _highest(bits, half << 4, nearest)
    nearest = n
    for half in range(2 * words - 1, -1, -1):
        store(upper, half * PAIRS, nearest)
        nearest = _lowest(mask(load(lower, half * PAIRS, PAIRS), _HALF), half << 4, nearest)


@inlined
def _entry_of(positions: Vector) -> Vector:
    """Each lane's place in a table of half words, which is simple as PAIRS is 16 too."""
    return add(mask(positions, -16), simd.counting(PAIRS))


@inlined
def _walk(
    lower: Pointer, upper: Pointer, n: Vector, clumps: Vector, most: int, ends: Pointer
) -> int:
    """The ends of the master partition, as in `equipartition`, and the most pieces of any lane."""
    many = simd.below(simd.fill(n, most), clumps)
    p = min(simd.largest(clumps), most)
    start = simd.fill(n, 0)
    store(ends, 0, start)
    for t in range(1, p):
        # With few clumps the target is the start itself, and the next mark follows.
        left, rest = most + 1 - t, mask(subtract(n, start), many)
        reciprocal = simd.fill(n, simd.divide(2**32 - 1, left) + 1)
        target = add(start, simd.scale_down(rest, reciprocal))
        twice = add(up(start, 1), simd.scale_down(add(up(rest, 1), left - 1), reciprocal))
        place, base = _entry_of(target), mask(target, -16)
        entry, reached = look_up(lower, place), subtract(up(simd.fill(n, 2), mask(target, 15)), 1)
        below = _highest(mask(entry, reached), base, down(entry, 16))
        above = _lowest(mask(entry, simd.toggle(reached, _HALF)), base, look_up(upper, place))
        nearer = simd.where_below(add(below, above), twice, above, below)
        start = simd.where_below(start, below, nearer, above)
        store(ends, t * PAIRS, start)
    store(ends, p * PAIRS, n)
    return p


@inlined
def _count(
    table: Pointer,
    bins: int,
    room: int,
    ends: Pointer,
    p: int,
    width: int,
    counts: Pointer,
    stride: int,
) -> None:
    """In column t, the points before end t, as places in the double table.

    A row holds two bins. The last holds the bin that is left over, if any, and the total.
    """
    for at in range(PAIRS, (p + 1) * PAIRS, PAIRS):
        end = load(ends, at, PAIRS)
        place, before = _entry_of(end), subtract(up(simd.fill(end, 1), mask(end, 15)), 1)
        lower = held = simd.fill(end, 0)
        for label in range(bins):
            below = end
            if label < bins - 1:
                entry = look_up(advance(table, 2 * label * room), place)
                below = add(down(entry, 16), simd.popcounts(mask(entry, before)))
            own, lower = subtract(below, lower), below
            if label & 1:
                store(counts, (label >> 1) * stride + at, add(held, own))
                held = simd.fill(end, 0)
            else:
                held = simd.multiply(own, width)
        store(counts, (bins >> 1) * stride + at, add(held, end))


@inlined
def _score_from(
    f: tuple[Pointer, Pointer, int],
    origin: Vector,
    counts: Pointer,
    last: int,
    stride: int,
    t: int,
    w: Pointer,
) -> None:
    """W(s, t) for 0 < s < t."""
    row = advance(counts, last * stride)
    right = add(load(row, t * PAIRS, PAIRS), origin)
    for at in range(PAIRS, t * PAIRS, PAIRS):
        store(w, at, look_up(f[1], subtract(right, load(row, at, PAIRS))))
    for first in range(last):
        row = advance(counts, first * stride)
        right = add(load(row, t * PAIRS, PAIRS), origin)
        for at in range(PAIRS, t * PAIRS, PAIRS):
            found = look_up(f[0], subtract(right, load(row, at, PAIRS)))
            store(w, at, add(load(w, at, PAIRS), found))


@inlined
def _score_prefixes(
    f: tuple[Pointer, Pointer, int],
    origin: Vector,
    counts: Pointer,
    last: int,
    stride: int,
    p: int,
    w: Pointer,
) -> None:
    """W(0, t) for 0 < t <= p."""
    for at in range(PAIRS, (p + 1) * PAIRS, PAIRS):
        score = look_up(f[1], add(load(counts, last * stride + at, PAIRS), origin))
        for row in range(last):
            score = add(score, look_up(f[0], add(load(counts, row * stride + at, PAIRS), origin)))
        store(w, at, score)


@inlined
def _best_join(best: Vector, left: Pointer, w: Pointer, t: int) -> Vector:
    for at in range(PAIRS, t * PAIRS, PAIRS):
        best = maximum(best, add(load(left, at, PAIRS), load(w, at, PAIRS)))
    return best


@helper
def axis_pass(
    levels: Pointer,
    starts: Pointer,
    room: int,
    sizes: Pointer,
    tied: bool,
    bins: int,
    widest: int,
    most: int,
    f: tuple[Pointer, Pointer, int],
    work: Pointer,
    gains: Pointer,
) -> None:
    """Fill gains[2..widest] with n I_k.

    Each set of positions takes `room`. `sizes` holds n, and then where f begins for that n.
    """
    n, origin = load(sizes, 0, PAIRS), load(sizes, PAIRS, PAIRS)
    words = (simd.largest(n) >> 5) + 1
    changes, clumps, lower = work, advance(work, room), advance(work, 2 * room)
    upper, table = advance(work, 4 * room), advance(work, 6 * room)
    _tabulate(levels, bins - 1, words, room, table, changes)
    count = _mark_clumps(changes, starts, tied, n, words, clumps)
    _tabulate_marks(clumps, n, words, lower, upper)
    stride = (min(simd.largest(count), most) + 1) * PAIRS
    counts = advance(table, 2 * (bins - 1) * room)
    last = bins >> 1
    ends = w = advance(counts, (last + 1) * stride)
    p = _walk(lower, upper, n, count, most, ends)
    _count(table, bins, room, ends, p, f[2], counts, stride)

    # Layer k, which is k rows after w, holds the best total of k stretches up to each end.
    _score_prefixes(f, origin, counts, last, stride, p, advance(w, stride))
    for t in range(1 if widest > 2 else p, p + 1):
        _score_from(f, origin, counts, last, stride, t, w)
        whole = best = load(w, stride + t * PAIRS, PAIRS)
        for k in range(2, widest + (t == p)):
            best = _best_join(best, advance(w, (k - 1) * stride), w, t)
            if t == p:
                store(gains, k * PAIRS, subtract(best, whole))
            else:
                store(w, k * stride + t * PAIRS, best)
