"""The master partition of one axis, and the counts of each bin along it.

Sets of positions are bit sets, and `counts` is laid out as in `gpudep.backends.cpu.levels`.
"""

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import low_bits, next_bit, previous_bit
from gpudep.backends.cpu.simd import advance, choose, popcount, reverse_bits, shift_right
from gpudep.backends.cpu.types import Pointer

_RECIPROCALS_UP_TO = 32_000
"""Up to here the product with a rounded reciprocal is the exact quotient."""


@inlined
def marks_around(marks: Pointer, at: int) -> tuple[int, int]:
    """The last mark at or before `at`, and the first after it."""
    word, shift = marks[at >> 6], at & 63
    lower, upper = word << (63 - shift), shift_right(shift_right(word, 1), shift)
    if lower and upper:
        return at - simd.leading_zeros(lower), at + 1 + simd.trailing_zeros(upper)
    return previous_bit(marks, at), next_bit(marks, at + 1)


@helper
def equipartition(marks: Pointer, n: int, bins: int, ends: Pointer) -> int:
    """Cut [0, n) at marks into at most `bins` near-equal bins. Fills ends[0..q] and returns q.

    A bin ends at the mark nearest its target, the lower one on a tie. In integers this decides
    exactly as the float64 definition does.
    """
    ends[0] = 0
    q = start = 0
    for left in range(bins, 1, -1):
        # Each step waits for the one before, so a multiplication stands in for the slow division.
        if n <= _RECIPROCALS_UP_TO:
            reciprocal = simd.divide(2**32 - 1, left) + 1
            target = start + ((n - start) * reciprocal >> 32)
            twice = 2 * start + ((2 * (n - start) + left - 1) * reciprocal >> 32)
        else:
            target = start + simd.divide(n - start, left)
            twice = 2 * start + simd.divide(2 * (n - start) + left - 1, left)
        below, above = marks_around(marks, target)
        start = choose((below + above >= twice) & (below > start), below, above)
        if start == n:
            break
        q += 1
        ends[q] = start
    ends[q + 1] = n
    return q + 1


@inlined
def mark_level_changes(levels: Pointer, n: int, q: int, changes: Pointer) -> None:
    """Where a point's label differs from that of the one before."""
    words = (n >> 6) + 1
    for word in range(0, words, 4):
        found = simd.fill(simd.load(levels, 0, 4), 0)
        for at in range(word, (q - 1) * words, words):
            own, lower = simd.load(levels, at, 4), simd.load(levels, at - 1, 4)
            before = simd.either(simd.shift_up(own, 1), simd.shift_down(lower, 63))
            found = simd.either(found, simd.toggle(own, before))
        simd.store(changes, word, found)


@helper
def take_snapshots(other: Pointer, n: int, spacing: int, snapshots: Pointer) -> None:
    """The set of points below every multiple of 2 ** spacing. `other` is the cut side's partner."""
    words = (n >> 6) + 1
    for word in range(words):
        snapshots[word] = 0
    for first in range(0, n, 1 << spacing):
        for word in range(0, words, 4):
            simd.store(snapshots, words + word, simd.load(snapshots, word, 4))
        snapshots = advance(snapshots, words)
        for at in range(first, min(first + (1 << spacing), n)):
            snapshots[other[at] >> 6] |= 1 << (other[at] & 63)


@inlined
def levels_from_snapshots(
    other: Pointer, n: int, spacing: int, snapshots: Pointer, cuts: Pointer, q: int, levels: Pointer
) -> None:
    """As `mark_levels`, but each set is the nearest snapshot with a few points changed."""
    words = (n >> 6) + 1
    for cut in range(1, q):
        nearest = (cuts[cut] + (1 << spacing >> 1)) >> spacing
        level, edge = advance(levels, (cut - 1) * words), min(nearest << spacing, n)
        for word in range(0, words, 4):
            simd.store(level, word, simd.load(snapshots, nearest * words + word, 4))
        for at in range(min(edge, cuts[cut]), max(edge, cuts[cut])):
            level[other[at] >> 6] ^= 1 << (other[at] & 63)


@inlined
def mark_labels(
    partner: Pointer,
    n: int,
    cuts: Pointer,
    q: int,
    lookup: Pointer,
    labels: Pointer,
    changes: Pointer,
) -> None:
    """Each point's label; and where it changes."""
    like = simd.load(lookup, 0, 16)
    for label in range(q):
        for at in range(cuts[label], cuts[label + 1], 16):
            simd.store(lookup, at, simd.fill(like, label))
    for at in range(n):
        labels[at + 1] = lookup[partner[at]]
    for word in range((n >> 6) + 1):
        differences = simd.toggle(
            simd.load(labels, word << 6, 64), simd.load(labels, (word << 6) + 1, 64)
        )
        changes[word] = ~simd.bits_below(differences, 1)


@inlined
def _carry_through(inner: int, starts: int, carry: int) -> tuple[int, int]:
    """The first start above each inner bit, found by letting an addition ripple up to it."""
    gaps = ~starts
    rippled = gaps + inner + carry
    return rippled & starts, shift_right(inner | (gaps & ~rippled), 63)


@inlined
def mark_clumps(changes: Pointer, starts: Pointer, tied: bool, n: int, clumps: Pointer) -> int:
    """Mark where clumps start, and n, and count them."""
    last = n >> 6
    changes[last] = changes[last] & low_bits(n) | 1 << (n & 63)
    changes[0] |= 1
    for word in range(last + 1):
        clumps[word] = changes[word] & starts[word]
    if tied:
        # A run with a change inside is a clump of its own: mark both its ends.
        carry = 0
        for word in range(last + 1):
            after, carry = _carry_through(changes[word] & ~starts[word], starts[word], carry)
            clumps[word] |= after
        carry = 0
        for word in range(last, -1, -1):
            inner = reverse_bits(changes[word] & ~starts[word])
            before, carry = _carry_through(inner, reverse_bits(starts[word]), carry)
            clumps[word] |= reverse_bits(before)
    marks = 0
    for word in range(last + 1):
        marks += popcount(clumps[word])
    return marks - 1


@inlined
def count_by_labels(
    labels: Pointer, q: int, ends: Pointer, p: int, tally: Pointer, counts: Pointer, stride: int
) -> None:
    # Two tallies, so that a run of one label does not wait on its own last increment.
    for label in range(2 * q):
        tally[label] = 0
    at = 0
    for t in range(p + 1):
        end = ends[t]
        while at + 1 < end:
            tally[2 * labels[at + 1]] += 1
            tally[2 * labels[at + 2] + 1] += 1
            at += 2
        if at < end:
            tally[2 * labels[at + 1]] += 1
            at += 1
        for label in range(q):
            counts[label * stride + t] = tally[2 * label] + tally[2 * label + 1]
        counts[q * stride + t] = end
