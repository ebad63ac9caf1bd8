"""The steps of `saddlepoint`, compiled, for one pair at a time."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.arrays import Floats
from gpudep.backends.cpu.jit import helper, kernel
from gpudep.inference.tails.distributions import POINTS
from gpudep.inference.tails.saddlepoint import (
    DAMPING,
    LONGEST_STEP,
    MOST_STEPS,
    SETTLED,
    Points,
    Saddle,
    Solver,
)

_TILT, _UNKNOWNS = POINTS, POINTS + 1


class _Room(NamedTuple):
    log_shares: Floats
    roots: Floats
    within: Floats
    """How each row of the table that was last tried is shared among the columns."""
    unknowns: Floats
    tried: Floats
    step: Floats
    hessian: Floats
    """Only its lower half is used."""


class CompiledSolver(Solver):
    def saddle(self, x: Points, y: Points, r: Floats) -> Saddle:
        room = _Room(
            log_shares=np.zeros(POINTS),
            roots=np.zeros(POINTS),
            within=np.zeros((POINTS, POINTS)),
            unknowns=np.zeros(_UNKNOWNS),
            tried=np.zeros(_UNKNOWNS),
            step=np.zeros(_UNKNOWNS),
            hessian=np.zeros((_UNKNOWNS, _UNKNOWNS)),
        )
        x, y = (Points(*map(np.ascontiguousarray, side)) for side in (x, y))
        found = Saddle(*np.zeros((2, len(r))))
        _solve(x, y, np.ascontiguousarray(r), room, found)
        return found


@helper
def _try(x: Points, y: Points, r: float, room: _Room) -> float:
    """The divergence at the unknowns that are tried."""
    tried, divergence = room.tried, room.tried[_TILT] * r
    for i in range(POINTS):
        row, largest, total = room.within[i], -math.inf, 0.0
        for j in range(POINTS):
            row[j] = tried[_TILT] * x.values[i] * y.values[j] + (tried[j] + room.log_shares[j])
            largest = max(largest, row[j])
        for j in range(POINTS):
            row[j] = math.exp(row[j] - largest)
            total += row[j]
        for j in range(POINTS):
            row[j] /= total
        divergence += y.shares[i] * tried[i] - x.shares[i] * (math.log(total) + largest)
    return divergence


@helper
def _differentiate(x: Points, y: Points, r: float, room: _Room) -> None:
    """Makes the Hessian, and leaves the gradient in `step`."""
    hessian, gradient = room.hessian, room.step
    for j in range(_UNKNOWNS):
        gradient[j] = r if j == _TILT else y.shares[j]
        for k in range(j + 1):
            hessian[j, k] = DAMPING * (j == k) if j == _TILT else 0.0

    for i in range(POINTS):
        row, mean = room.within[i], 0.0
        for j in range(POINTS):
            mean += row[j] * y.values[j]
        gradient[_TILT] -= x.shares[i] * x.values[i] * mean
        for j in range(POINTS):
            cell, centred = row[j] * x.shares[i], x.values[i] * (y.values[j] - mean)
            gradient[j] -= cell
            hessian[j, j] += cell
            for k in range(POINTS):
                hessian[j, k] -= cell * row[k]
            hessian[_TILT, j] += cell * centred
            hessian[_TILT, _TILT] += cell * centred * centred

    for j in range(POINTS):
        gradient[j] /= room.roots[j]
        hessian[_TILT, j] /= room.roots[j]
        for k in range(j + 1):
            pin = room.roots[j] * room.roots[k]
            hessian[j, k] = hessian[j, k] / pin + pin + DAMPING * (j == k)


@helper
def _eliminate(room: _Room) -> float:
    """Turns the gradient into Newton's step, and leaves the pivots on the diagonal. Gives twice
    the gain that the step promises."""
    hessian, step, promise = room.hessian, room.step, 0.0
    for j in range(_UNKNOWNS):
        over_pivot = 1 / hessian[j, j]
        for row in range(_TILT, j, -1):
            factor = hessian[row, j] * over_pivot
            for k in range(j + 1, row + 1):
                hessian[row, k] -= factor * hessian[k, j]
            step[row] -= factor * step[j]
            hessian[row, j] = factor
        promise += step[j] * step[j] * over_pivot
        step[j] *= over_pivot
    for j in range(_TILT, 0, -1):
        for k in range(j):
            step[k] -= hessian[j, k] * step[j]
    for j in range(POINTS):
        step[j] = min(max(step[j] / room.roots[j], -LONGEST_STEP), LONGEST_STEP)
    return promise


@kernel
def _solve(xs: Points, ys: Points, rs: Floats, room: _Room, found: Saddle) -> None:
    for pair in range(len(rs)):
        x, y = Points(xs.values[pair], xs.shares[pair]), Points(ys.values[pair], ys.shares[pair])
        for j in range(POINTS):
            room.log_shares[j], room.roots[j] = math.log(y.shares[j]), math.sqrt(y.shares[j])
        for j in range(_UNKNOWNS):
            room.unknowns[j] = room.tried[j] = 0
        _try(x, y, rs[pair], room)

        divergence, damped, has_moved, settled = 0.0, 1.0, True, False
        for _ in range(MOST_STEPS):
            # After a step that overshot, the same one is tried again, shorter.
            if has_moved:
                _differentiate(x, y, rs[pair], room)
                settled = _eliminate(room) <= SETTLED * divergence
            if settled:
                break
            for j in range(_UNKNOWNS):
                room.tried[j] = room.unknowns[j] + damped * room.step[j]
            reached = _try(x, y, rs[pair], room)
            has_moved = reached > divergence
            damped = min(2 * damped, 1.0) if has_moved else damped / 4
            if has_moved:
                divergence = reached
                for j in range(_UNKNOWNS):
                    room.unknowns[j] = room.tried[j]

        correction = math.log(abs(room.unknowns[_TILT])) - math.log(2 * divergence) / 2
        for j in range(_UNKNOWNS):
            correction += math.log(abs(room.hessian[j, j])) / 2
        found.divergence[pair] = divergence
        found.correction[pair] = correction if settled else -math.log(MOST_STEPS)
