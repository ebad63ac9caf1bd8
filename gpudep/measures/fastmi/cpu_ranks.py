"""Normal scores, and ranks with their ties broken by a hash."""

import math

import numpy as np

from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.sample import Sample, count_runs, mix64, run_bounds
from gpudep.backends.cpu.simd import pointer, shift_right
from gpudep.backends.cpu.types import Pointer

_SIGN_BIT = -(2**63)


@helper
def fill_scores(n: int, scores: Pointer) -> None:
    """The normal quantiles of r / (n + 1), each by Halley's method from the one before."""
    z = 0.0
    for rank in range((n + 1) // 2, 0, -1):
        step = 1.0
        while abs(step) > 1e-5:  # The error left is about the cube of the last step.
            excess = 0.5 * math.erfc(-z / math.sqrt(2)) - rank / (n + 1)
            ratio = excess * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
            step = ratio / (1 + z * ratio / 2)
            z -= step
        scores[rank - 1], scores[n - rank] = z, -z


@helper
def _salt(rows: Pointer, first: Pointer, n: int) -> int:
    salt = 0
    for at in range(n):
        salt += mix64((np.int64(rows[at]) << 32) + first[at])
    return salt


@helper
def _break_ties(salt: int, n: int, side: np.ndarray, keys: Pointer, work: np.ndarray) -> None:
    """Sort each run by its hashes. They are uniform, so buckets do it in O(n)."""
    rows, first, end, rank = pointer(side[0]), pointer(side[1]), pointer(side[2]), pointer(side[3])
    edges, members = pointer(work[0]), pointer(work[1])
    for at in range(n + 2):
        edges[at] = 0
    for at in range(n):
        key = mix64(salt + rows[at])
        keys[at] = key ^ _SIGN_BIT  # Signed comparison then gives the unsigned order.
        rank[at] = first[at] + (shift_right(key, 32) * (end[at] - first[at]) >> 32)
        edges[rank[at] + 2] += 1
    for at in range(n):
        edges[at + 2] += edges[at + 1]
    for at in range(n):
        members[edges[rank[at] + 1]] = at
        edges[rank[at] + 1] += 1
    for at in range(n):
        begin, stop = edges[rank[at]], edges[rank[at] + 1]
        rank[at] = begin
        for other in range(begin, stop):
            rank[at] += keys[members[other]] < keys[at]


@inlined
def match_ranks(
    pair: Sample,
    table_rows: int,
    sides: np.ndarray,
    keys: Pointer,
    work: np.ndarray,
    matched: Pointer,
) -> None:
    """For each of x's distinct ranks, that of y."""
    n, partner = pair.n, pair.x.partner
    if pair.given or count_runs(pair.x.starts, n) + count_runs(pair.y.starts, n) == 2 * n:
        for at in range(n):
            matched[at] = partner[at]
        return
    x, y = sides[0], sides[1]
    # The hash takes a point's place among the complete rows. In a draw, x keeps its rows.
    for at in range(n):
        x[0, at] = pair.x.rows[at]
    if n < table_rows:
        place = work[0]
        for row in range(table_rows + 1):
            place[row] = 0
        for at in range(n):
            place[x[0, at] + 1] = 1
        for row in range(table_rows):
            place[row + 1] += place[row]
        for at in range(n):
            x[0, at] = place[x[0, at]]
    for at in range(n):
        y[0, partner[at]] = x[0, at]
    run_bounds(pair.x.starts, n, pointer(x[1]), pointer(x[2]))
    run_bounds(pair.y.starts, n, pointer(y[1]), pointer(y[2]))
    x_salt, y_salt = _salt(pointer(x[0]), pointer(x[1]), n), _salt(pointer(y[0]), pointer(y[1]), n)
    _break_ties(x_salt, n, x, keys, work)
    _break_ties(y_salt + n * (x_salt == y_salt), n, y, keys, work)
    for at in range(n):
        matched[x[3, at]] = y[3, partner[at]]
