"""The characteristic matrix of short samples, with a pair in each lane of a vector.

A short pair has too little work to fill a vector, and branches that no processor can predict. So
here every loop runs over all positions, and a mask says which of them end a piece. Points are added
one at a time, so a stretch's score changes by one table step whatever the number of bins. The
integers are those of the general kernel.

Arrays hold a vector for each position, so their indices count in steps of LANES.
"""

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import (
    LANES,
    add,
    advance,
    below,
    load,
    mask,
    maximum,
    store,
    subtract,
)
from gpudep.backends.cpu.types import Pointer, Vector

MOST_ROWS = 48
"""Past this, the work for every two positions outweighs what the lanes save."""

ROOM = 66 * LANES
"""For one array of positions."""

_LABEL, _AFTER = 1 << 16, 1 << 8
"""A point's code holds its label, and how many of that label come after it and before it."""


@inlined
def _select(chosen: Vector, yes: Vector, no: Vector) -> Vector:
    return simd.where_below(chosen, 0, yes, no)


@inlined
def _step(steps: Pointer, counts: Vector, largest: int) -> Vector:
    """f(count + 1) - f(count), for counts below `largest`."""
    found = simd.permute(load(steps, 0, LANES), counts)
    if largest > LANES:
        further = simd.permute(load(steps, LANES, LANES), counts)
        found = simd.where_below(counts, LANES, found, further)
        first = 2 * LANES
        while first < largest:
            further = simd.permute(load(steps, first, LANES), counts)
            found = simd.where_below(counts, first, found, further)
            first += LANES
    return found


@inlined
def _label(partner: Pointer, n: int, cuts: Pointer, bins: int, codes: Pointer) -> None:
    """Fill in every point's code."""
    for label in range(bins):
        low, high = load(cuts, label * LANES, LANES), load(cuts, (label + 1) * LANES, LANES)
        size = subtract(high, low)
        code = add(simd.multiply(subtract(size, 1), _AFTER), label * _LABEL)
        for at in range(0, n * LANES, LANES):
            place = load(partner, at, LANES)
            inside = simd.toggle(below(place, high), below(place, low))
            store(codes, at, _select(inside, code, load(codes, at, LANES)))
            code = add(code, mask(inside, 1 - _AFTER))


@inlined
def _mark_pieces(
    starts: Pointer, n: int, most: int, labels: Pointer, marks: Pointer, following: Pointer
) -> None:
    """Set marks[t] where a piece of the master partition starts, for 0 < t < n."""
    last = load(labels, 0, LANES)
    zero = mixed = simd.fill(last, 0)
    for at in range(LANES, n * LANES, LANES):
        label, start = load(labels, at, LANES), load(starts, at, LANES)
        mixed = simd.either(mixed, below(zero, simd.toggle(label, last)))
        store(marks, at, mixed)
        last, mixed = label, _select(start, zero, mixed)
    # A run with a change inside has one at its last position, which now goes back to its start.
    clumps, next_mark = simd.fill(zero, 1), simd.fill(zero, n)
    mixed = zero
    for t in range(n - 1, 0, -1):
        start = load(starts, t * LANES, LANES)
        mixed = simd.either(mixed, load(marks, t * LANES, LANES))
        mark = mask(mixed, start)
        store(marks, t * LANES, mark)
        store(following, t * LANES, add(next_mark, t))
        clumps, mixed = subtract(clumps, mark), _select(start, zero, mixed)
        next_mark = _select(mark, simd.fill(zero, t), next_mark)
    if simd.largest(clumps) <= most:
        return
    few, left, begin = below(clumps, most + 1), simd.fill(zero, most), zero
    for t in range(1, n):
        reach = simd.multiply(subtract(load(following, t * LANES, LANES), begin), left)
        closes = simd.either(below(subtract(simd.fill(zero, 2 * n - 1), begin), reach), few)
        closes = mask(closes, load(marks, t * LANES, LANES))
        store(marks, t * LANES, closes)
        left, begin = add(left, closes), _select(closes, simd.fill(zero, 2 * t), begin)


@inlined
def _fill_layers(
    f: Pointer,
    steps: Pointer,
    n: int,
    largest: int,
    deepest: int,
    labels: Pointer,
    marks: Pointer,
    layers: Pointer,
    sums: Pointer,
    w: Pointer,
) -> None:
    """From row 1 of `layers`, fill rows 2 to `deepest`.

    Where no piece starts, a layer holds 0 and W is that of the whole prefix, which is a split that
    is allowed anyway. So no further mask is needed.
    """
    zero, first = simd.fill(load(labels, 0, LANES), 0), advance(layers, ROOM)
    for t in range(1, n):
        end, label = t * LANES, load(labels, (t - 1) * LANES, LANES)
        prefix, mark, equal = load(first, end, LANES), load(marks, end, LANES), simd.fill(zero, -1)
        store(sums, end - LANES, zero)
        best = prefix
        for s in range(t - 1, 0, -1):
            at = s * LANES
            equal = subtract(equal, simd.equal(load(labels, at, LANES), label))
            total = add(load(sums, at, LANES), _step(steps, equal, largest))
            store(sums, at, total)
            score = _select(load(marks, at, LANES), subtract(total, f[t - s]), prefix)
            store(w, at, score)
            best = maximum(best, add(load(first, at, LANES), score))
        store(first, end, mask(prefix, mark))
        store(layers, 2 * ROOM + end, mask(best, mark))
        for k in range(3, deepest + 1):
            for at in range(LANES, end, LANES):
                best = maximum(
                    best, add(load(layers, (k - 1) * ROOM + at, LANES), load(w, at, LANES))
                )
            store(layers, k * ROOM + end, mask(best, mark))


@inlined
def _largest_bin(cuts: Pointer, bins: int) -> int:
    largest = load(cuts, LANES, LANES)
    for at in range(LANES, bins * LANES, LANES):
        largest = maximum(largest, subtract(load(cuts, at + LANES, LANES), load(cuts, at, LANES)))
    return simd.largest(largest)


@inlined
def counts_fit(cuts: Pointer, bins: int) -> bool:
    """Whether one word holds a count for each bin."""
    return bins <= 4 or (bins <= 8 and _largest_bin(cuts, bins) < 16)


@inlined
def _count(
    partner: Pointer, n: int, cuts: Pointer, bins: int, shifts: Pointer, counts: Pointer
) -> int:
    """The counts before each position, and where each point's own lies. Returns a count's mask."""
    first, second = load(cuts, LANES, LANES), load(cuts, 2 * LANES, LANES)
    third, running = load(cuts, min(3, bins) * LANES, LANES), simd.fill(first, 0)
    log_width = 3 if bins <= 4 else 2
    for at in range(0, n * LANES, LANES):
        place = load(partner, at, LANES)
        label = add(add(below(place, first), below(place, second)), below(place, third))
        for cut in range(4, bins):
            label = add(label, below(place, load(cuts, cut * LANES, LANES)))
        shift = simd.shift_up(add(label, max(bins - 1, 3)), log_width)
        store(shifts, at, shift)
        store(counts, at, running)
        running = add(running, simd.shift_up(simd.fill(first, 1), shift))
    store(counts, n * LANES, running)
    return 255 if bins <= 4 else 15


@inlined
def _step_between(
    steps: Pointer, upper: Vector, lower: Vector, shift: Vector, sizes: tuple[int, int]
) -> Vector:
    field, largest = sizes
    return _step(steps, mask(simd.shift_down(subtract(upper, lower), shift), field), largest)


@helper
def few_bins_pass(
    side: Pointer,
    n: int,
    cuts: Pointer,
    bins: int,
    widest: int,
    most: int,
    f: Pointer,
    steps: Pointer,
    work: Pointer,
    gains: Pointer,
) -> None:
    """`axis_pass` for up to three stretches, where all counts fit one word."""
    shifts, counts, marks = work, advance(work, ROOM), advance(work, 2 * ROOM)
    prefixes, suffixes = advance(work, 3 * ROOM), advance(work, 4 * ROOM)
    sizes = _count(side, n, cuts, bins, shifts, counts), _largest_bin(cuts, bins)
    _mark_pieces(advance(side, ROOM), n, most, shifts, marks, prefixes)
    everything = load(counts, n * LANES, LANES)
    prefix = suffix = zero = simd.fill(everything, 0)
    for t in range(1, n + 1):
        up, down = (t - 1) * LANES, (n - t) * LANES
        before, through = load(counts, up, LANES), load(counts, down + LANES, LANES)
        prefix = add(prefix, _step_between(steps, before, zero, load(shifts, up, LANES), sizes))
        suffix = add(
            suffix, _step_between(steps, everything, through, load(shifts, down, LANES), sizes)
        )
        store(prefixes, t * LANES, subtract(prefix, f[t]))
        store(suffixes, down, subtract(suffix, f[t]))
    two = three = whole = load(suffixes, 0, LANES)
    for s in range(1, n):
        mark, prefix = load(marks, s * LANES, LANES), load(prefixes, s * LANES, LANES)
        best = rest = load(suffixes, s * LANES, LANES)
        two = maximum(two, _select(mark, add(prefix, rest), whole))
        if widest < 3:
            continue
        start, total = load(counts, s * LANES, LANES), zero
        for size in range(1, n - s):
            at = (s + size) * LANES
            last, shift = load(counts, at - LANES, LANES), load(shifts, at - LANES, LANES)
            total = add(total, _step_between(steps, last, start, shift, sizes))
            joined = add(subtract(total, f[size]), load(suffixes, at, LANES))
            best = maximum(best, _select(load(marks, at, LANES), joined, rest))
        three = maximum(three, _select(mark, add(prefix, best), whole))
    store(gains, 2 * LANES, subtract(two, whole))
    store(gains, 3 * LANES, subtract(three, whole))


@helper
def axis_pass(
    side: Pointer,
    n: int,
    cuts: Pointer,
    bins: int,
    widest: int,
    most: int,
    f: Pointer,
    steps: Pointer,
    work: Pointer,
    gains: Pointer,
) -> None:
    """Fill gains[2..widest] with n I_k. `side` holds the partners and then the runs' starts."""
    codes, labels, marks = work, advance(work, ROOM), advance(work, 2 * ROOM)
    spare, layers = advance(work, 3 * ROOM), advance(work, 4 * ROOM)
    largest = _largest_bin(cuts, bins)
    _label(side, n, cuts, bins, codes)
    for at in range(0, n * LANES, LANES):
        store(labels, at, mask(load(codes, at, LANES), -_LABEL))
    _mark_pieces(advance(side, ROOM), n, most, labels, marks, spare)
    prefix = suffix = simd.fill(load(codes, 0, LANES), 0)
    for t in range(1, n + 1):
        before = mask(load(codes, (t - 1) * LANES, LANES), _AFTER - 1)
        after = mask(simd.shift_down(load(codes, (n - t) * LANES, LANES), 8), _AFTER - 1)
        prefix, suffix = (
            add(prefix, _step(steps, before, largest)),
            add(suffix, _step(steps, after, largest)),
        )
        store(layers, ROOM + t * LANES, subtract(prefix, f[t]))
        store(layers, (n - t) * LANES, subtract(suffix, f[t]))
    whole = load(layers, 0, LANES)
    if widest > 2:
        _fill_layers(f, steps, n, largest, widest - 1, labels, marks, layers, codes, spare)
    best = whole
    for k in range(2, widest + 1):
        for at in range(LANES, n * LANES, LANES):
            joined = add(load(layers, (k - 1) * ROOM + at, LANES), load(layers, at, LANES))
            best = maximum(best, _select(load(marks, at, LANES), joined, whole))
        store(gains, k * LANES, subtract(best, whole))
