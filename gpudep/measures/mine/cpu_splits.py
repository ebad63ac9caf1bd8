"""The dynamic programme: the best splits of a master partition, in fixed point.

W(s, t) scores the stretch between ends s and t. It is made for one vector of right ends at a
time, fed to every layer, and never stored whole.
"""

from typing import Any

from gpudep.cpu import simd
from gpudep.cpu.jit import helper, inlined
from gpudep.cpu.simd import LANES, add, advance, load, maximum, narrow, store

_TWO_VECTORS = 2 * LANES


@inlined
def score_edges(f: Any, counts: Any, stride: int, q: int, p: int, prefix: Any, suffix: Any) -> None:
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
def best_join(left: Any, suffix: Any, p: int) -> int:
    """The largest left[s] + W(s, p), for s < p."""
    best = simd.fill(load(suffix, 0, LANES), suffix[0])
    for first in range(0, p, LANES):
        joined = maximum(best, add(load(left, first, LANES), load(suffix, first, LANES)))
        best = simd.where_below(simd.counting(LANES), p - first, joined, best)
    return simd.largest(best)


@inlined
def information_bound(f: Any, counts: Any, stride: int, q: int, p: int) -> int:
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
def _add_label(f: Any, row: Any, first: int, lefts: int, w: Any) -> None:
    """Add f(row[t] - row[s]) to w[s], for the vector of right ends t at `first`."""
    origin = advance(f, row[first])
    offsets = simd.subtract(load(row, first, LANES), row[first])
    span = row[first + LANES - 1] - row[first]
    # Nearby right ends have nearby counts: load that window of f and rearrange it.
    if simd.permutes_quickly(f) and span < LANES:
        for s in range(1, lefts):
            found = simd.permute(load(origin, -row[s], LANES), offsets)
            store(w, s * LANES, add(load(w, s * LANES, LANES), found))
    elif simd.permutes_quickly(f) and span < _TWO_VECTORS:
        for s in range(1, lefts):
            near = simd.permute(load(origin, -row[s], LANES), offsets)
            far = simd.permute(load(origin, LANES - row[s], LANES), offsets)
            found = simd.where_below(offsets, LANES, near, far)
            store(w, s * LANES, add(load(w, s * LANES, LANES), found))
    else:
        rights = simd.load_indices(row, first, LANES)
        for s in range(1, lefts):
            found = simd.gather(advance(f, -row[s]), rights, 1)
            store(w, s * LANES, add(load(w, s * LANES, LANES), found))


@helper
def fill_layers(
    f: Any, counts: Any, stride: int, q: int, p: int, deepest: int, layers: Any, w: Any
) -> None:
    """From row 1 of `layers`, fill rows 2 to `deepest`: the best total of k stretches to t < p."""
    totals = advance(counts, q * stride)
    # The vector that is not full comes first, where a right end has the fewest left ends.
    for stop in range((p - 3) % LANES + 3, p + 1, LANES):
        first, lefts = max(stop - LANES, 2), stop - 1
        rights = simd.load_indices(totals, first, LANES)
        for s in range(1, lefts):
            found = simd.gather(advance(f, -totals[s]), rights, 1)
            store(w, s * LANES, simd.subtract(simd.fill(found, 0), found))
        for label in range(q):
            _add_label(f, advance(counts, label * stride), first, lefts, w)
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
