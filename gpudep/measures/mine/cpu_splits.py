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
    """W(0, t) and W(t, p) for every t."""
    totals = advance(counts, q * stride)
    from_end = advance(f, totals[p])
    for t in range(p + 1):
        prefix[t] = -f[totals[t]]
        suffix[t] = -from_end[-totals[t]]
    for label in range(q):
        row = advance(counts, label * stride)
        from_end = advance(f, row[p])
        for t in range(p + 1):
            count = row[t]
            prefix[t] += f[count]
            suffix[t] += from_end[-count]


@inlined
def best_join(left: Any, suffix: Any, p: int) -> int:
    """The largest left[s] + W(s, p)."""
    best = narrow(suffix[0], suffix)
    for s in range(1, p + 1):
        best = max(best, narrow(left[s] + suffix[s], suffix))
    return best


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
        within = simd.mask(offsets, LANES - 1)
        for s in range(1, lefts):
            near = simd.permute(load(origin, -row[s], LANES), within)
            far = simd.permute(load(origin, LANES - row[s], LANES), within)
            found = simd.where_below(offsets, LANES, near, far)
            store(w, s * LANES, add(load(w, s * LANES, LANES), found))
    else:
        rights = simd.load_indices(row, first, LANES)
        for s in range(1, lefts):
            found = simd.gather(advance(f, -row[s]), rights)
            store(w, s * LANES, add(load(w, s * LANES, LANES), found))


@helper
def fill_layers(
    f: Any, counts: Any, stride: int, q: int, p: int, deepest: int, layers: Any, w: Any
) -> None:
    """From row 1 of `layers`, fill rows 2 to `deepest`: the best total of k stretches up to t."""
    for label in range(q + 1):
        row = advance(counts, label * stride)
        store(row, p + 1, simd.fill(load(row, 0, LANES), row[p]))
    totals = advance(counts, q * stride)
    for first in range(2, p + 1, LANES):
        lefts = min(first + LANES - 1, p)
        rights = simd.load_indices(totals, first, LANES)
        for s in range(1, lefts):
            found = simd.gather(advance(f, -totals[s]), rights)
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
            layers[k * stride + 1] = previous[1]
