"""Chatterjee's coefficient on the CPU, in O(n) with or without ties."""

from typing import Any, NamedTuple

import numpy as np

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.driver import over_pairs
from gpudep.backends.cpu.jit import Compiled, helper
from gpudep.backends.cpu.sample import (
    Call,
    Sample,
    Side,
    count_runs,
    has_bit,
    next_bit,
)
from gpudep.backends.cpu.simd import pointer
from gpudep.backends.cpu.types import Pointer


class Scratch(NamedTuple):
    run_of: np.ndarray
    tallies: np.ndarray


class Kernel(CpuKernel):
    def compiled(self) -> Compiled:
        return _score_batch

    def shared(self) -> bool:
        return self.measures[0].symmetric

    def scratch(self) -> Scratch:
        rows = self.variables.rows
        return Scratch(run_of=np.zeros(rows, np.int32), tallies=np.zeros((5, rows + 3)))


@helper
def _untied(partner: Pointer, n: int) -> float:
    steps: Any = 0
    for at in range(1, n):
        steps += abs(np.int32(partner[at] - partner[at - 1]))
    return 1 - 3 * steps / (float(n) * n - 1)


@helper
def _tied(x: Side, y: Side, n: int, scratch: Scratch) -> float:
    """Going up y, each point is set against the lower ones of its own and its neighbouring runs."""
    run_of, tallies = pointer(scratch.run_of), scratch.tallies
    sizes, seen, summed = pointer(tallies[0]), pointer(tallies[1]), pointer(tallies[2])
    within, across, run = pointer(tallies[3]), pointer(tallies[4]), 0
    for at in range(count_runs(x.starts, n) + 2):
        sizes[at] = seen[at] = summed[at] = within[at] = across[at] = 0.0
    for at in range(n):
        run += has_bit(x.starts, at)
        run_of[at] = run
        sizes[run] += 1
    spread, start = 0.0, 0
    while start < n:
        rank = next_bit(y.starts, start + 1)
        spread += float(rank - start) * start * (n - start)
        for at in range(start, rank):
            own = run_of[y.partner[at]]
            within[own] += seen[own] * rank - summed[own]
            across[own - 1] += seen[own - 1] * rank - summed[own - 1]
            across[own] += seen[own + 1] * rank - summed[own + 1]
            seen[own], summed[own] = seen[own] + 1, summed[own] + rank
        start = rank
    steps = 0.0
    for own in range(1, run + 1):
        steps += (2 * within[own] + across[own] / max(sizes[own + 1], 1.0)) / sizes[own]
    return 1 - n * steps / (2 * spread)


def _score_pair(call: Call, index: int, pair: Sample, symmetric: bool, scratch: Scratch) -> None:
    n = pair.n
    levels, best = min(count_runs(pair.x.starts, n), count_runs(pair.y.starts, n)), -np.inf
    for turned in range((1 + symmetric) * (levels > 1)):
        x, y = (pair.y, pair.x) if turned else (pair.x, pair.y)
        best = max(best, _untied(x.partner, n) if levels == n else _tied(x, y, n, scratch))
    call.out[0, index] = best if levels > 1 else 0.0


_score_batch = over_pairs(_score_pair)
