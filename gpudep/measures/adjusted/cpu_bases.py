"""Bases on a list of the model's places, in float64. A *line* has a value for each listed place,
and then zeros up to a whole vector."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu import simd
from gpudep.backends.cpu.jit import helper, inlined
from gpudep.backends.cpu.simd import add, load, multiply, pointer, store, subtract
from gpudep.backends.cpu.types import Pointer
from gpudep.data.model import Model
from gpudep.measures.adjusted import NEW_TERM, NOT_ROUNDING
from gpudep.measures.smooth import FEWEST_ROWS, MOST_TERMS

WIDTH = 8
"""Of a vector."""


class Layout(NamedTuple):
    """The arrays of a `Model`."""

    rows: np.ndarray
    places: np.ndarray
    groups: np.ndarray
    columns: np.ndarray


class Room(NamedTuple):
    """One thread's scratch memory."""

    places: np.ndarray
    """The list."""
    starts: np.ndarray
    """Where each group begins in the list, and then its length."""
    roots: np.ndarray
    """Of the rows that each entry stands for. A line holds its values times these. The second
    line has their reciprocals."""
    design: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Listed(NamedTuple):
    n: int
    groups: int
    columns: int
    """Lines of `Room.design` that are in use."""


def layout(model: Model) -> Layout:
    return Layout(model.rows, model.places, model.groups, model.columns)


def room(model: Model, entries: int, terms: int, further_columns: int = 0) -> Room:
    length = entries + WIDTH
    return Room(
        np.zeros(length, np.int64),
        np.zeros(len(model.starts) + 1, np.int64),
        np.ones((2, length)),
        np.zeros((len(model.columns) + further_columns + 1, length)),
        np.zeros((terms, length)),
        np.zeros((terms, length)),
    )


@inlined
def dot(a: Pointer, b: Pointer, n: int) -> float:
    total = simd.fill(load(a, 0, WIDTH), 0.0)
    for at in range(0, n, WIDTH):
        total = add(total, multiply(load(a, at, WIDTH), load(b, at, WIDTH)))
    return simd.total(total)


@inlined
def _take_out(line: Pointer, unit: Pointer, n: int) -> None:
    share = dot(line, unit, n)
    for at in range(0, n, WIDTH):
        store(line, at, subtract(load(line, at, WIDTH), multiply(load(unit, at, WIDTH), share)))


@inlined
def _centre(line: Pointer, roots: Pointer, first: int, stop: int) -> float:
    """Gives the number of rows."""
    whole = stop - (stop - first) % WIDTH
    totals = rows = simd.fill(load(line, 0, WIDTH), 0.0)
    for at in range(first, whole, WIDTH):
        own = load(roots, at, WIDTH)
        totals = add(totals, multiply(load(line, at, WIDTH), own))
        rows = add(rows, multiply(own, own))
    total, size = simd.total(totals), simd.total(rows)
    for at in range(whole, stop):
        total += line[at] * roots[at]
        size += roots[at] * roots[at]

    mean = total / size
    for at in range(np.uint64(first), np.uint64(stop)):
        line[at] -= mean * roots[at]
    return size


@helper
def settle(
    line: Pointer, listed: Listed, room: Room, lines: np.ndarray, kept: int, choosy: bool
) -> bool:
    """Project the design and the first `kept` of `lines` out of a line, and give it unit length.
    False where too little of it is left."""
    n = listed.n
    for at in range(n, n + WIDTH):
        line[at] = 0.0
    before = dot(line, line, n)

    roots, reciprocals = pointer(room.roots[0]), pointer(room.roots[1])
    rows = 0.0
    for group in range(listed.groups):
        rows += _centre(line, roots, room.starts[group], room.starts[group + 1])
    for column in range(listed.columns):
        _take_out(line, pointer(room.design[column]), n)
    for earlier in range(kept):
        _take_out(line, pointer(lines[earlier]), n)

    square = dot(line, line, n)
    if square <= NOT_ROUNDING * max(before, rows) or (choosy and square <= NEW_TERM * before):
        return False
    scale, fourths = 1 / math.sqrt(square), simd.fill(load(line, 0, WIDTH), 0.0)
    for at in range(0, n, WIDTH):
        scaled = multiply(load(line, at, WIDTH), scale)
        squares = multiply(multiply(scaled, scaled), load(reciprocals, at, WIDTH))
        fourths = add(fourths, multiply(squares, squares))
        store(line, at, scaled)
    return not (choosy and kept and (FEWEST_ROWS - 1e-6) * simd.total(fourths) > 1)


@helper
def list_places(layout: Layout, x_present: Pointer, y_present: Pointer, room: Room) -> Listed:
    """List the places at which both are present, and make the design orthonormal on them."""
    n = groups = 0
    last_group, every = -1, len(layout.rows)
    for place in range(every):
        if x_present[place] and y_present[place]:
            if layout.groups[place] != last_group:
                room.starts[groups], last_group = n, layout.groups[place]
                groups += 1
            room.places[n] = place
            n += 1
    room.starts[groups] = n
    return list_design(layout, n, groups, every, n == every, room)


@inlined
def list_design(layout: Layout, n: int, groups: int, every: int, whole: bool, room: Room) -> Listed:
    """On the listed places, which stand for all `every` rows if they are `whole`."""
    columns = 0
    for column in range(len(layout.columns)):
        line, given = pointer(room.design[columns]), pointer(layout.columns[column])
        scale = 1.0 if whole else math.sqrt(every)
        for at in range(n):
            line[at] = given[room.places[at]] * scale * room.roots[0, at]
        for at in range(n, n + WIDTH):
            line[at] = 0.0
        columns += whole or settle(line, Listed(n, groups, columns), room, room.x, 0, False)
    return Listed(n, groups, columns)


@helper
def restrict(
    basis: tuple[Pointer, int],
    terms: int,
    listed: Listed,
    room: Room,
    lines: np.ndarray,
    choosy: bool,
) -> int:
    """A basis, with a row of some width for each place, as orthonormal lines. Gives how many."""
    kept, scale, (stored, width) = 0, math.sqrt(listed.n), basis
    for term in range(terms):
        line = pointer(lines[kept])
        for at in range(listed.n):
            line[at] = stored[room.places[at] * width + term] * scale
        kept += settle(line, listed, room, lines, kept, choosy)
    return kept


@helper
def as_rows(lines: np.ndarray, terms: int, n: int, basis: Pointer) -> None:
    """The layout that the products of `smooth` read."""
    for at in range(n):
        store(basis, at * MOST_TERMS, simd.fill(load(basis, 0, MOST_TERMS), 0.0))
        for term in range(terms):
            basis[at * MOST_TERMS + term] = lines[term, at]
