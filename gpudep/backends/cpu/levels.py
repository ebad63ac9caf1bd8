"""Contingency counts by bit sets and popcount.

One variable is cut into q bins at the positions `cuts[0..q]`, and the other into p pieces at
`ends[0..p]`. `counts` gets a row for each bin and then one for all points, and in column t the
points before end t.
"""

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import inlined
from gpudep.backends.cpu.sample import low_bits
from gpudep.backends.cpu.simd import advance, popcount
from gpudep.backends.cpu.types import Pointer


@inlined
def mark_levels(partner: Pointer, n: int, cuts: Pointer, q: int, levels: Pointer) -> None:
    """For each inner cut, the set of points below it."""
    words = (n >> 6) + 1
    for word in range(words):
        points = simd.load(partner, word << 6, 64)
        for cut in range(1, q):
            levels[(cut - 1) * words + word] = simd.bits_below(points, cuts[cut])


@inlined
def list_marks(marks: Pointer, n: int, ends: Pointer) -> None:
    found = 0
    for index in range((n >> 6) + 1):
        word = marks[index]
        while word:
            ends[found] = (index << 6) + simd.trailing_zeros(word)
            found += 1
            word &= word - 1


@inlined
def count_by_levels(
    levels: Pointer,
    n: int,
    q: int,
    ends: Pointer,
    p: int,
    before: Pointer,
    counts: Pointer,
    stride: int,
) -> None:
    words = (n >> 6) + 1
    so_far = advance(counts, (q - 1) * stride)
    for t in range(p + 1):
        so_far[t] = ends[t]
        counts[q * stride + t] = ends[t]
    for cut in range(q - 2, -1, -1):
        below = advance(levels, cut * words)
        running = 0
        for first in range(0, words, 4):  # It may run three words over.
            for step in range(4):
                before[first + step] = running
                running += popcount(below[first + step])
        row = advance(counts, cut * stride)
        for t in range(p + 1):
            end = ends[t]
            count = before[end >> 6] + popcount(below[end >> 6] & low_bits(end))
            row[t] = count
            row[stride + t] -= count
