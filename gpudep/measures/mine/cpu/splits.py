"""The dynamic programme: the best splits of a master partition, in fixed point.

W(s, t) scores the stretch between ends s and t. It is made for one vector of right ends at a
time, fed to every layer, and never stored whole.
"""

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import PADDING
from gpudep.backends.cpu.simd import LANES, add, advance, load, maximum, narrow, store
from gpudep.backends.cpu.types import Pointer, Vector
from gpudep.measures.mine.fixed_point import needs_64_bits
from gpudep.measures.mine.grids import Grids


@inlined
def score_edges(
    f: Pointer, counts: Pointer, stride: int, q: int, p: int, prefix: Pointer, suffix: Pointer
) -> None:
    """W(0, t) and W(t, p) for every t. Each row of counts first gets its last value as padding."""
    for label in range(q + 1):
        row = advance(counts, label * stride)
        store(row, p + 1, simd.fill(load(row, 0, LANES), row[p]))
    totals = advance(counts, q * stride)
    for first in range(0, p + 1, LANES):
        ends = simd.load_indices(totals, first, LANES)
        before, after = simd.gather(f, ends, 1), simd.gather(advance(f, totals[p]), ends, -1)
        before, after = simd.multiply(before, -1), simd.multiply(after, -1)
        for label in range(q):
            row = advance(counts, label * stride)
            ends = simd.load_indices(row, first, LANES)
            before = add(before, simd.gather(f, ends, 1))
            after = add(after, simd.gather(advance(f, row[p]), ends, -1))
        store(prefix, first, before)
        store(suffix, first, after)


@inlined
def best_join(left: Pointer, suffix: Pointer, p: int) -> int:
    """The largest left[s] + W(s, p), for s < p."""
    best = simd.fill(load(suffix, 0, LANES), suffix[0])
    for first in range(0, p, LANES):
        joined = maximum(best, add(load(left, first, LANES), load(suffix, first, LANES)))
        best = simd.where_below(simd.counting(LANES), p - first, joined, best)
    return simd.largest(best)


@inlined
def information_bound(f: Pointer, counts: Pointer, stride: int, q: int, p: int) -> int:
    """The total W with every piece on its own, which no coarser split exceeds."""
    score = 0
    for label in range(q + 1):
        row = advance(counts, label * stride)
        part = 0
        for t in range(p):
            part += f[row[t + 1] - row[t]]
        score += part if label < q else -part
    return narrow(score, f)


@inlined
def _window(window: Pointer, offsets: Vector, vectors: int) -> Vector:
    """window[offsets], for offsets that lie within this many vectors."""
    found = simd.permute(load(window, 0, LANES), offsets)
    for part in range(1, vectors):
        further = simd.permute(load(window, part * LANES, LANES), offsets)
        found = simd.where_below(offsets, part * LANES, found, further)
    return found


@inlined
def _feed(w: Pointer, s: int, found: Vector, is_total: bool) -> None:
    """The totals begin each W, with a minus sign, and the labels add to it."""
    if is_total:
        store(w, s * LANES, simd.multiply(found, -1))
    else:
        store(w, s * LANES, add(load(w, s * LANES, LANES), found))


@inlined
def _feed_row(f: Pointer, row: Pointer, first: int, lefts: int, w: Pointer, is_total: bool) -> None:
    """Feed f(row[t] - row[s]) to w[s], for the vector of right ends t at `first`."""
    origin = advance(f, row[first])
    offsets = simd.subtract(load(row, first, LANES), row[first])
    span = row[first + LANES - 1] - row[first]
    # Nearby right ends have nearby counts: load that window of f and rearrange it.
    if not simd.permutes_quickly(f) or span >= 4 * LANES:
        rights = simd.load_indices(row, first, LANES)
        for s in range(1, lefts):
            _feed(w, s, simd.gather(advance(f, -row[s]), rights, 1), is_total)
    elif span < LANES:
        for s in range(1, lefts):
            _feed(w, s, _window(advance(origin, -row[s]), offsets, 1), is_total)
    elif span < 2 * LANES:
        for s in range(1, lefts):
            _feed(w, s, _window(advance(origin, -row[s]), offsets, 2), is_total)
    elif span < 3 * LANES:
        for s in range(1, lefts):
            _feed(w, s, _window(advance(origin, -row[s]), offsets, 3), is_total)
    else:
        for s in range(1, lefts):
            _feed(w, s, _window(advance(origin, -row[s]), offsets, 4), is_total)


@helper
def fill_layers(
    f: Pointer,
    counts: Pointer,
    stride: int,
    q: int,
    p: int,
    deepest: int,
    layers: Pointer,
    w: Pointer,
) -> None:
    """From row 1 of `layers`, fill rows 2 to `deepest`: the best total of k stretches to t < p."""
    totals = advance(counts, q * stride)
    # The vector that is not full comes first, where a right end has the fewest left ends.
    for stop in range((p - 3) % LANES + 3, p + 1, LANES):
        first, lefts = max(stop - LANES, 2), stop - 1
        _feed_row(f, totals, first, lefts, w, True)
        for label in range(q):
            _feed_row(f, advance(counts, label * stride), first, lefts, w, False)
        for k in range(2, deepest + 1):
            previous = advance(layers, (k - 1) * stride)
            best = load(previous, first, LANES)
            for s in range(1, first):
                best = maximum(best, add(load(w, s * LANES, LANES), previous[s]))
            # Here some lanes have t <= s, and hold nonsense.
            for s in range(first, lefts):
                joined = maximum(best, add(load(w, s * LANES, LANES), previous[s]))
                best = simd.where_below(simd.counting(LANES), s - first + 1, best, joined)
            store(layers, k * stride + first, best)
            layers[k * stride], layers[k * stride + 1] = 0, previous[1]


@helper
def fill_gains(
    f: Pointer,
    counts: Pointer,
    stride: int,
    q: int,
    p: int,
    widest: int,
    to_beat: float,
    inverse_logs: Pointer,
    scores: Pointer,
    gains: Pointer,
) -> int:
    """Fill gains[2..k] with n I_k in fixed point, and return k. Wider splits cannot matter."""
    suffix, layers = scores, scores  # Row 0 of the layers is free.
    score_edges(f, counts, stride, q, p, advance(layers, stride), suffix)
    whole = np.int64(suffix[0])
    if to_beat > 0 and widest > 2:
        # The margin covers the rounding of every table entry in the bound and in a split.
        reach = information_bound(f, counts, stride, q, p) - whole + (p + 1) * (q + 1)
        while widest > 2 and reach * inverse_logs[min(widest, q)] < to_beat:
            widest -= 1
    deepest = min(widest, p) - 1
    if deepest > 1:
        w = advance(layers, ((deepest + 1) * stride + LANES - 1) & -LANES)
        fill_layers(f, counts, stride, q, p, deepest, layers, w)
    gain = 0
    for k in range(2, widest + 1):
        if k <= p:
            gain = max(gain, best_join(advance(layers, (k - 1) * stride), suffix, p) - whole)
        gains[k] = gain
    return widest


def scratch(grids: Grids, rows: int, spare: int) -> tuple[np.ndarray, ...]:
    """Room for a pass's ends and counts with `spare` integers more, its scores, and its gains."""
    most_bins, ends = grids.largest_budget(rows) // 2, grids.most_pieces(rows) + PADDING
    counts = grids.most_counts(rows, LANES + 1) + PADDING
    scores = np.int64 if needs_64_bits(grids, rows) else np.int32
    return (
        np.zeros(counts + ends + spare + 2 * most_bins, np.int32),
        np.zeros(grids.most_layers(rows, LANES + 1) + ends * (LANES + 1), scores),
        np.zeros(most_bins + 1, np.int64),
    )
