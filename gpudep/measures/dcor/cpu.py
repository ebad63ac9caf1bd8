"""Distance correlation on the CPU, in O(n log n), after Huo and Szekely (2016).

With the points in x's order, the sum of |dx| |dy| over all pairs needs only one thing that a
prefix sum cannot give: for each point, the count and the summed y of those before it and below it.
"""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper
from gpudep.backends.cpu.sample import Call, Sample
from gpudep.backends.cpu.simd import add, leading_zeros, load, multiply, pointer, store
from gpudep.backends.cpu.types import Pointer
from gpudep.backends.cpu.values import standardise


class Scratch(NamedTuple):
    columns: np.ndarray
    tree: np.ndarray
    constants: np.ndarray
    """The vectors (0, 0), (0, 1), (1, 1) and (1, 0), at 0, 1, 2 and 4."""
    moments: np.ndarray
    """For x and for y, the total of the distances and their variance."""


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def scratch(self) -> Scratch:
        rows = self.variables.rows
        return Scratch(
            columns=np.zeros((4, rows)),
            tree=np.zeros(8 * rows + 8),
            constants=np.array([0.0, 0, 1, 1, 1, 0]),
            moments=np.zeros((2, 2)),
        )


@helper
def _distances(values: Pointer, n: int, standard: Pointer, sums: Pointer) -> tuple[float, float]:
    """Each value's summed distance to the rest. Returns their total, and n^2 times the variance."""
    standardise(values, n, standard)
    before = total = squares = 0.0
    for at in range(n):
        sums[at] = (2 * at - n) * standard[at] - 2 * before
        before += standard[at]
        total += sums[at]
        squares += sums[at] * sums[at]
    return total, (2.0 * n - 2 * squares / n + (total / n) ** 2 if total > 0 else 0.0)


@helper
def _lower_left(
    x: Pointer, y: Pointer, partner: Pointer, n: int, tree: Pointer, constants: Pointer
) -> float:
    """The sum of x_i (y_i - y_j) over the j that precede i in both orders.

    `tree` is a binary heap over y's positions, with a count and a sum at each node.
    """
    depth = 64 - leading_zeros(n - 1)
    for at in range(4 << depth):
        tree[at] = 0.0
    total = 0.0
    for at in range(n):
        node = (1 << depth) + partner[at]
        value = y[partner[at]]
        point = add(load(constants, 4, 2), multiply(load(constants, 1, 2), value))
        below = load(constants, 0, 2)
        for _ in range(depth):
            is_right = load(constants, 2 * (node & 1), 2)
            below = add(below, multiply(load(tree, 2 * (node ^ 1), 2), is_right))
            store(tree, 2 * node, add(load(tree, 2 * node, 2), point))
            node >>= 1
        weights = simd.subtract(multiply(load(constants, 4, 2), value), load(constants, 1, 2))
        total += x[at] * simd.total(multiply(below, weights))
    return total


def _score_pair(call: Call, index: int, pair: Sample, shared: tuple[()], scratch: Scratch) -> None:
    columns, tree, constants, moments = scratch
    x, x_sums = pointer(columns[0]), pointer(columns[1])
    y, y_sums = pointer(columns[2]), pointer(columns[3])
    n, partner = pair.n, pair.x.partner
    if pair.new_x:
        moments[0, 0], moments[0, 1] = _distances(pair.x.values, n, x, x_sums)
    if pair.new_y:
        moments[1, 0], moments[1, 1] = _distances(pair.y.values, n, y, y_sums)
    x_total, x_variance = moments[0, 0], moments[0, 1]
    y_total, y_variance = moments[1, 0], moments[1, 1]
    if x_variance <= 0 or y_variance <= 0:
        call.out[0, index] = 0.0
        return
    # Over all j, sign(dx) |dy| is twice that over the j before i, less the sum of |dy|.
    edges = margins = y_before = 0.0
    for at in range(n):
        value, distances = y[partner[at]], y_sums[partner[at]]
        edges += x[at] * (2 * (y_before - at * value) - distances)
        margins += x_sums[at] * distances
        y_before += value
    inside = _lower_left(x, y, partner, n, pointer(tree), pointer(constants))
    covariance = 2 * (4 * inside + edges) - 2 * margins / n + x_total * y_total / n / n
    call.out[0, index] = math.sqrt(min(max(covariance / math.sqrt(x_variance * y_variance), 0), 1))


_score_batch = over_pairs(_score_pair)
