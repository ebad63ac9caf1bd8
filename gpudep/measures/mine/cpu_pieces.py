"""The master partition of one axis, and the counts of each bin along it.

Sets of positions are bit sets. `counts` gets a row for each bin and then one for all points, and
a column for each end of a piece, beginning with 0.
"""

from typing import Any

from gpudep.cpu import simd
from gpudep.cpu.jit import helper, inlined
from gpudep.cpu.sample import low_bits, next_bit, previous_bit
from gpudep.cpu.simd import choose, popcount, reverse_bits, shift_right


@helper
def equipartition(marks: Any, n: int, bins: int, ends: Any) -> int:
    """Cut [0, n) at marks into at most `bins` near-equal bins. Fills ends[0..q] and returns q.

    A bin ends at the mark nearest its target, the lower one on a tie. In integers this decides
    exactly as the float64 definition does.
    """
    ends[0] = 0
    q = start = 0
    for left in range(bins, 1, -1):
        remaining = n - start
        target = start + simd.divide(remaining, left)
        below, above = previous_bit(marks, target), next_bit(marks, target + 1)
        nearer_below = (below + above - 2 * start) * left >= 2 * remaining
        start = choose(nearer_below & (below > start), below, above)
        if start == n:
            break
        q += 1
        ends[q] = start
    ends[q + 1] = n
    return q + 1


@inlined
def mark_level_changes(levels: Any, n: int, q: int, changes: Any) -> None:
    """Where a point's label differs from that of the one before."""
    words = (n >> 6) + 1
    for word in range(words):
        changes[word] = 0
    for cut in range(q - 1):
        carry = 0
        for word in range(words):
            below = levels[cut * words + word]
            changes[word] |= below ^ (below << 1 | carry)
            carry = shift_right(below, 63)


@inlined
def mark_labels(
    partner: Any, n: int, cuts: Any, q: int, lookup: Any, labels: Any, changes: Any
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
def _carry_through(inner: int, starts: int, carry: int) -> Any:
    """The first start above each inner bit, found by letting an addition ripple up to it."""
    gaps = ~starts
    rippled = gaps + inner + carry
    return rippled & starts, shift_right(inner | (gaps & ~rippled), 63)


@inlined
def mark_clumps(changes: Any, starts: Any, tied: bool, n: int, clumps: Any) -> int:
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
    labels: Any, q: int, ends: Any, p: int, tally: Any, counts: Any, stride: int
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
