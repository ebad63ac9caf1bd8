"""The concordance of every run of cells, in every band, from one sweep in O(nG + G^2).

Cells count from 0, and the bands are the lower half, the upper half and the whole.
"""

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import low_bits
from gpudep.backends.cpu.simd import LANES, add, advance, load, popcount, store
from gpudep.backends.cpu.types import Pointer

LOWER, UPPER, FULL = 0, 1, 2


@inlined
def _between(bits: Pointer, start: int, stop: int) -> int:
    count = popcount(bits[stop >> 6] & low_bits(stop)) - popcount(
        bits[start >> 6] & low_bits(start)
    )
    for word in range(start >> 6, stop >> 6):
        count += popcount(bits[word])
    return count


@inlined
def _add_rows(target: Pointer, source: Pointer, upto: int) -> None:
    for c in range(0, upto + 1, LANES):
        store(target, c, add(load(target, c, LANES), load(source, c, LANES)))


@helper
def fill_tables(
    p: tuple[Pointer, ...],
    q: tuple[Pointer, Pointer],
    n: int,
    cells: int,
    stride: int,
    memory: tuple[Pointer, ...],
) -> None:
    """Fill sums[band, b, c] with the concordance of cells c..b, and sizes[band, c] with the
    points before cell c. `p` is (run firsts, cells, cell starts) of the scanned variable,
    and `q` is (partner, run ends)."""
    p_first, cell_of, cell_start = p
    q_partner, q_end = q
    sums, sizes, within, balance, steps, bits = memory
    words = (n >> 6) + 1
    lower, seen = bits, advance(bits, words)
    split = q_end[(n >> 1) - 1]
    for at in range(3 * stride):
        sizes[at] = within[at] = 0
    for word in range(2 * words):
        bits[word] = 0
    for at in range(split):
        lower[q_partner[at] >> 6] |= 1 << (q_partner[at] & 63)
    for c in range(cells + 1):
        if c:
            sizes[c] = sizes[c - 1] + _between(lower, cell_start[c - 1], cell_start[c])
        sizes[UPPER * stride + c] = cell_start[c] - sizes[c]
        sizes[FULL * stride + c] = cell_start[c]

    for band in range(2):
        rows, size = advance(sums, band * cells * stride), advance(sizes, band * stride)
        for b in range(cells):
            # Of the band's points in cells from b on: those already passed, less those to come.
            balance[b] = size[b] - size[cells]
            for c in range(0, b + 1, LANES):
                store(rows, b * stride + c, simd.fill(load(rows, 0, LANES), 0))
        for word in range(words):
            seen[word] = 0
        start, last = (0, split) if band == LOWER else (split, n)
        while start < last:
            stop = q_end[start]
            for at in range(start, stop):
                position = q_partner[at]
                b, end = cell_of[position], p_first[position]
                begin = cell_start[b]
                lows = _between(lower, begin, end)
                highs = end - begin - lows
                passed = _between(seen, begin, end)
                within[FULL * stride + b] += lows if band == UPPER else -highs
                within[band * stride + b] += passed - (highs if band == UPPER else lows)
                step = advance(steps, cells - 1 - b)
                if stop - start == 1:
                    within[band * stride + b] += passed
                    row = advance(rows, b * stride)
                    for c in range(0, b + 1, LANES):
                        halfway = add(load(balance, c, LANES), load(step, c, LANES))
                        store(row, c, add(load(row, c, LANES), halfway))
                        store(balance, c, add(halfway, load(step, c, LANES)))
                else:
                    _add_rows(balance, step, b)
            for at in range(start, stop):
                seen[q_partner[at] >> 6] |= 1 << (q_partner[at] & 63)
            if stop - start > 1:
                for at in range(start, stop):
                    b = cell_of[q_partner[at]]
                    _add_rows(advance(rows, b * stride), balance, b)
                    within[band * stride + b] += _between(
                        seen, cell_start[b], p_first[q_partner[at]]
                    )
                for at in range(start, stop):
                    b = cell_of[q_partner[at]]
                    _add_rows(balance, advance(steps, cells - 1 - b), b)
            start = stop
    _accumulate(sums, sizes, within, cells, stride)


@inlined
def _accumulate(sums: Pointer, sizes: Pointer, within: Pointer, cells: int, stride: int) -> None:
    lows, highs, plane = sizes, advance(sizes, stride), cells * stride
    for b in range(cells):
        within[FULL * stride + b] += within[b] + within[stride + b]
        own_lows, own_highs = lows[b + 1] - lows[b], highs[b + 1] - highs[b]
        for c in range(b + 1):
            across = own_lows * highs[c] - own_highs * lows[c]
            at = b * stride + c
            sums[FULL * plane + at] = sums[at] + sums[plane + at] + across
        for band in range(3):
            row = advance(sums, band * plane + b * stride)
            offset = within[band * stride + b] - row[b]
            for c in range(b):
                row[c] += row[c - stride] + offset
            row[b] += offset
