"""The host side of kernels/inference/distributions.cu."""

import functools

import cupy
import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.data.model import Model
from gpudep.data.table import Table
from gpudep.inference.tails.distributions import NUMBERS, POINTS, Distribution
from gpudep.inference.tails.sides import Description, Form

VARIANTS = {form: Variant("distributions", form=str(int(form))) for form in Form}
MOST_ROWS = 200_000
"""One block sorts a whole side, which for more rows would outlast a display's patience."""

_PARTS = NUMBERS + 2
_ROWS_PER_THREAD, _MOST_WARPS = 8, 8
_VALUES_PER_PROCESSOR = 1 << 18
"""In one launch, which then lasts about a twentieth of a second on a slow card."""
_MOST_VALUES = 1 << 23
"""Of the lines that the host holds at once."""
_RECURRENCE_LINES = 3
_CHECKED_MOMENTS, _TOLERANCE = 4, 1e-4
"""Rounding can move the points themselves much further than their first moments."""


class Describer:
    def __init__(self, device: Device, table: Table, description: Description) -> None:
        self._device, self._table, self._description = device, table, description
        self._model = None
        if description.form == Form.RESIDUALS and table.fits is not None:
            self._model = table.fits.model
        columns = 0 if self._model is None else len(self._model.columns)
        self._lines, self._room = max(1 + columns, _RECURRENCE_LINES), table.rows + columns

    def __call__(self, variables: Integers, patterns: Integers) -> Floats:
        """The sides are in the order of their variables."""
        device, rows = self._device, self._table.rows
        columns_cost = self._lines // _RECURRENCE_LINES
        most_sides = device.gpu.processors * max(_VALUES_PER_PROCESSOR // (rows * columns_cost), 1)
        most_lines = max(min(device.lane_bytes // 4 // 8, _MOST_VALUES) // rows, 1)
        line_of = np.unique(variables, return_inverse=True)[1]

        parts, first = [], 0
        while first < len(variables):
            stop = min(
                first + most_sides, int(np.searchsorted(line_of, line_of[first] + most_lines))
            )
            parts.append(self._of_part(variables[first:stop], patterns[first:stop]))
            first = stop
        return np.vstack(parts)

    def _of_part(self, variables: Integers, patterns: Integers) -> Floats:
        device, description = self._device, self._description
        different, lines = np.unique(variables, return_inverse=True)
        own = {"given": description.lines(different), "sides": len(variables)}
        own |= {"variables": lines.astype(np.int32), "patterns": patterns.astype(np.int32)}
        with device.current():
            own |= device.kept(self._table, self._presence)
            own |= device.kept(self._model or Describer, functools.partial(_design, self._model))
            found = device.insisting(functools.partial(self._launch, own))[:, description.wanted]

        if device.is_check_due((Describer, description.form, description.wanted.start)):
            expected = description.on_host(variables[-1:], patterns[-1:])
            if not np.allclose(_steady(found[-1:]), _steady(expected), _TOLERANCE, _TOLERANCE):
                raise OSError(device.mismatch("a variable's distribution differs from the CPU's"))
        return found

    def _presence(self) -> Arguments:
        presence = self._table.presence.view(np.uint32)
        return {"presence": presence, "rows": self._table.rows, "words": presence.shape[1]}

    def _launch(self, arguments: Arguments) -> Floats:
        device, sides = self._device, arguments["sides"]
        launch = device.launcher(VARIANTS[self._description.form])
        threads = 32 * min(self._table.rows // (32 * _ROWS_PER_THREAD) + 1, _MOST_WARPS)
        shared = 8 * POINTS * threads
        resident = device.gpu.processors * launch.resident_blocks(threads, shared)
        fitting = device.lane_bytes // 2 // (8 * (self._lines + 1) * self._room)
        blocks = max(min(sides, resident, fitting), 1)

        arguments = device.copied(arguments) | {"lines": self._lines, "room": self._room}
        arguments["scratch"] = cupy.empty((blocks, self._lines, self._room))
        arguments["groups"] = cupy.empty((blocks, self._room), np.int32)
        arguments["out"] = cupy.empty((sides, _PARTS))
        with device.timed([]):
            launch(blocks, threads, shared, **arguments)
        return arguments["out"].get()


def _design(model: Model | None) -> Arguments:
    none = np.zeros(0, np.int32)
    model = model or Model(none, none, np.zeros((0, 0)))
    return {
        "row_of_place": model.rows.astype(np.int32),
        "group_of_place": model.groups.astype(np.int32),
        "group_count": len(model.starts),
        "columns": model.columns,
        "column_count": len(model.columns),
    }


def _steady(numbers: Floats) -> Floats:
    """What rounding hardly moves."""
    if numbers.shape[1] != NUMBERS:
        return numbers
    own = Distribution.of(numbers)
    moments = [(own.shares * own.values**power).sum() for power in range(_CHECKED_MOMENTS + 1)]
    return np.array([*moments, *own.step, *own.kurtosis])
