"""Makes the bases of a block of variables, on their atoms."""

import math
from typing import NamedTuple

import numpy as np

from gpudep.backends.cpu.jit import helper, kernel
from gpudep.backends.cpu.simd import pointer
from gpudep.backends.cpu.types import Pointer
from gpudep.data.fits import Fits, Fitted
from gpudep.data.model import knot_positions
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import cpu_bases as bases
from gpudep.measures.adjusted.cpu_bases import Layout, Listed, Room, list_design, settle
from gpudep.measures.smooth import MOST_TERMS, Smooth, most_terms

UNDEFINED = -1
"""The number of terms of a variable whose infinite values leave it no correlation."""

_NARROWEST = 1e-9
"""An interval of ranks that is narrower counts as this wide, so that its sine can be divided."""


class Made(NamedTuple):
    """A line for each variable."""

    bases: np.ndarray
    """A row of terms for each atom."""
    terms: np.ndarray
    groups: np.ndarray
    """How many groups a variable has values in."""
    columns: np.ndarray
    """And the rank of the design's columns there."""


class _Given(NamedTuple):
    kinds: np.ndarray
    """It has one line where the atoms are the model's places."""
    weights: np.ndarray
    firsts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    expected: np.ndarray
    """Standardised."""
    knots: np.ndarray
    """Of its spline, ascending. Some may repeat."""
    most: np.ndarray
    """The terms that a variable's ties allow."""
    tried: int
    """The terms of `smooth`, or 0 for a correlation."""
    rows: int


def make_bases(test: Measure, fits: Fits, fitted: Fitted) -> Made:
    def on_atoms(lines: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(lines if fits.is_merged else fitted.at_places(lines))

    model, merging = fits.model, fitted.atoms.merging
    kinds = np.arange(len(model.rows))[None]
    if fits.is_merged and merging is not None:
        model, kinds = model.merged, merging.kinds
    weights = fitted.atoms.weights if fits.is_merged else 1.0 * fitted.present
    firsts = np.where(weights > 0, on_atoms(adjusted.first_terms(test, fitted)), 0)

    none, count = np.zeros((len(weights), 1)), len(weights)
    given = _Given(
        kinds,
        weights,
        firsts,
        none,
        none,
        none,
        none,
        np.zeros(count, int),
        0,
        len(fits.model.rows),
    )
    if isinstance(test, Smooth):
        expected, knots = _curves(fitted)
        facts = np.array([weights.sum(axis=1), fitted.longest_run, fitted.levels], int).T.tolist()
        given = given._replace(
            low=on_atoms(fitted.ranks.low),
            high=on_atoms(fitted.ranks.high),
            expected=on_atoms(expected),
            knots=knots,
            most=np.array([most_terms(test.terms, max(n, 1), min(r, n), k) for n, r, k in facts]),
            tried=test.terms,
        )
    else:
        largest = np.abs(firsts).max(axis=1, keepdims=True)
        firsts /= np.where(largest > 0, largest, 1)

    width = MOST_TERMS if given.tried else 1
    made = Made(np.zeros((count, width, weights.shape[1])), *np.zeros((3, count), np.int64))
    room = bases.room(model, weights.shape[1], width, given.knots.shape[1])
    _make(bases.layout(model), given, room, made)
    made.terms[np.isnan(firsts).any(axis=1)] = UNDEFINED
    return made._replace(bases=made.bases.swapaxes(1, 2))


def _curves(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """What `adjusted.curve` makes its spline of: the standardised values, and the knots."""
    expected, present = fitted.ranks.expected.round(adjusted.CURVE_DIGITS), fitted.present
    at_places, counts = fitted.at_places(expected), np.maximum(present.sum(axis=1), 1)
    means = ((at_places * present).sum(axis=1) / counts)[:, None]
    centred = (at_places - means) * present
    spreads = np.sqrt(np.vecdot(centred, centred) / counts)[:, None]
    spreads[spreads == 0] = 1

    ascending = np.sort(np.where(present, centred, np.inf), axis=1)
    knots = np.zeros((len(counts), adjusted.curve_size(present.shape[1]) + 1))
    for n in np.unique(counts[counts > 1]).tolist():
        places = knot_positions(n, adjusted.curve_size(n))
        places = np.pad(places, (0, knots.shape[1] - len(places)), "edge")
        knots[counts == n] = ascending[counts == n][:, places]
    return (expected - means) / spreads, knots / spreads


@helper
def _list_atoms(layout: Layout, given: _Given, at: int, room: Room) -> Listed:
    kinds, weights = pointer(given.kinds[min(at, len(given.kinds) - 1)]), given.weights[at]
    n = groups = 0
    last_group, rows = -1, 0.0
    for atom in range(len(weights)):
        if weights[atom] > 0:
            if layout.groups[kinds[atom]] != last_group:
                room.starts[groups], last_group = n, layout.groups[kinds[atom]]
                groups += 1
            room.places[n], room.roots[0, n] = kinds[atom], math.sqrt(weights[atom])
            room.roots[1, n] = 1 / room.roots[0, n]
            n, rows = n + 1, rows + weights[atom]
    room.starts[groups] = n
    listed = list_design(layout, n, groups, given.rows, rows == given.rows, room)

    # From here on, the list is of atoms.
    n = 0
    for atom in range(len(weights)):
        room.places[n] = atom
        n += weights[atom] > 0
    return listed


@helper
def _with_curve(listed: Listed, expected: Pointer, knots: np.ndarray, room: Room) -> Listed:
    """Adds the lines of `data.model.spline` to the design."""
    n, groups, columns = listed
    distinct = 1
    for at in range(1, len(knots)):
        knots[distinct] = knots[at]
        distinct += knots[at] > knots[distinct - 1]

    last, before = knots[distinct - 1], knots[max(distinct - 2, 0)]
    for knot in range(-1, max(distinct - 2, 0)):
        line, own = pointer(room.design[columns]), knots[max(knot, 0)]
        for at in range(n):
            x = expected[room.places[at]]
            if knot >= 0:
                beyond = max(x - last, 0.0) ** 3
                slope = (max(x - own, 0.0) ** 3 - beyond) / (last - own)
                x = slope - (max(x - before, 0.0) ** 3 - beyond) / (last - before)
            line[at] = x * room.roots[0, at]
        columns += settle(line, Listed(n, groups, columns), room, room.x, 0, False)
    return Listed(n, groups, columns)


@helper
def _add_cosines(
    listed: Listed, low: Pointer, high: Pointer, sizes: tuple[int, int], kept: int, room: Room
) -> int:
    """`sizes` are the terms to try, and the most to keep."""
    # The mean of cos(pi j u) over an interval is cos(j middle) sin(j half) / (j half). Both factors
    # follow Chebyshev's recurrence in j.
    n, work = listed.n, room.y
    cosines, last_cosines, cosine_factors = pointer(work[0]), pointer(work[1]), pointer(work[2])
    sines, last_sines, sine_factors = pointer(work[3]), pointer(work[4]), pointer(work[5])
    for at in range(n):
        atom = room.places[at]
        half = math.pi * max(high[atom] - low[atom], _NARROWEST) / 2
        cosines[at] = math.cos(math.pi * (low[atom] + high[atom]) / 2)
        sines[at] = math.sin(half) / half * room.roots[0, at]
        last_cosines[at], last_sines[at] = 1.0, 0.0
        cosine_factors[at], sine_factors[at] = 2 * cosines[at], 2 * math.cos(half)

    for j in range(2, sizes[0] + 1):
        if kept == sizes[1]:
            break
        for at in range(n):
            following = cosine_factors[at] * cosines[at] - last_cosines[at]
            last_cosines[at], cosines[at] = cosines[at], following
        for at in range(n):
            following = sine_factors[at] * sines[at] - last_sines[at]
            last_sines[at], sines[at] = sines[at], following
        line, scale = pointer(room.x[kept]), 1 / j
        for at in range(n):
            line[at] = cosines[at] * sines[at] * scale
        kept += settle(line, listed, room, room.x, kept, True)
    return kept


@kernel
def _make(layout: Layout, given: _Given, room: Room, made: Made) -> None:
    for at in range(len(given.weights)):
        listed = _list_atoms(layout, given, at, room)
        made.groups[at], made.columns[at] = listed.groups, listed.columns
        most, is_smooth = 1, given.tried > 0
        if is_smooth:
            freedom = given.weights[at].sum() - listed.groups - listed.columns
            most = min(given.most[at], int(math.sqrt(max(freedom, 1))))
            listed = _with_curve(listed, pointer(given.expected[at]), given.knots[at], room)
        if most < 1 or listed.n == 0:
            continue

        line = pointer(room.x[0])
        for entry in range(listed.n):
            line[entry] = given.firsts[at, room.places[entry]] * room.roots[0, entry]
        kept = np.int64(settle(line, listed, room, room.x, 0, is_smooth))
        if is_smooth and kept < most:
            low, high = pointer(given.low[at]), pointer(given.high[at])
            kept = _add_cosines(listed, low, high, (given.tried, most), kept, room)

        made.terms[at] = kept
        for term in range(kept):
            basis, line = pointer(made.bases[at, term]), pointer(room.x[term])
            for entry in range(listed.n):
                basis[room.places[entry]] = line[entry] * room.roots[1, entry]
