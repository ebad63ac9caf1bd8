"""The host side of kernels/backends/matchings.cu."""

import functools
import itertools
from enum import IntEnum

import cupy
import numpy as np

from gpudep.arrays import Integers
from gpudep.backends.cuda.device import CHECKED_EVERY, Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.matcher import Matcher, Points, Steps
from gpudep.backends.sift import Arguments

MATCHINGS = Variant("matchings", team="warp")
MOST_ROWS = 100_000
"""One thread makes a whole shuffle, which for more rows would outlast a display's patience."""

_THREADS = 128
_BYTES_PER_POSITION = 32
"""Of a matching, its moved copy and its pair's points, with room left for the scores."""
_MOST_POSITIONS = 1 << 26


class _Duty(IntEnum):
    SHUFFLE = 0
    MOVE = 1
    COPY = 2


class DeviceMatcher(Matcher):
    """Its matchings never leave the device, but for a line that is checked now and then."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.positions_at_once = min(device.lane_bytes // _BYTES_PER_POSITION, _MOST_POSITIONS)
        self._launches = {duty: itertools.count() for duty in _Duty}

    def placed(self, points: Points) -> Points:
        with self._device.current():
            return Points(**self._device.upload(points._asdict()))

    def shuffled(self, points: Points, pairs: Integers, seeds: Integers) -> np.ndarray:
        made, lines = self._new(len(seeds), points), np.arange(len(seeds))
        steps = Steps(pairs, seeds, seeds[:0])
        if self._launch(_Duty.SHUFFLE, points, steps, (made, lines), (made, lines)):
            own = self._last(points, steps)
            self._require(made, lines[-1], super().shuffled(own[0], own[1].pairs, own[1].seeds))
        return made

    def moved(
        self, points: Points, matchings: np.ndarray, lines: Integers, steps: Steps
    ) -> np.ndarray:
        made, to = self._new(len(lines), points), np.arange(len(lines))
        if self._launch(_Duty.MOVE, points, steps, (matchings, lines), (made, to)):
            own, given = self._last(points, steps), self._line(matchings, lines[-1])
            self._require(made, to[-1], super().moved(own[0], given, to[:1], own[1]))
        return made

    def copy(self, source: np.ndarray, lines: Integers, target: np.ndarray, to: Integers) -> None:
        unused = Points(np.zeros(0, np.int64), *[source] * 4), Steps(*[lines[:0]] * 3)
        if len(lines) and self._launch(_Duty.COPY, *unused, (source, lines), (target, to)):
            self._require(target, to[-1], self._line(source, lines[-1]))

    def _new(self, lines: int, points: Points) -> np.ndarray:
        with self._device.current():
            make = functools.partial(cupy.empty, (lines, points.x.shape[1]), np.int32)
            return self._device.insisting(make)

    def _launch(
        self,
        duty: _Duty,
        points: Points,
        steps: Steps,
        source: tuple[np.ndarray, Integers],
        target: tuple[np.ndarray, Integers],
    ) -> bool:
        """Each end is an array and its lines. Gives whether a check is due."""
        numbers = {"pairs": steps.pairs, "swaps": steps.swaps, "from": source[1], "to": target[1]}
        arguments: Arguments = {name: own.astype(np.int32) for name, own in numbers.items()}
        arguments |= points._asdict() | {"seeds": steps.seeds.astype(np.uint32), "duty": duty}
        arguments |= {"source": source[0], "target": target[0]}
        lines, rows = len(target[1]), target[0].shape[1]

        with self._device.current():
            arguments, launch = self._device.upload(arguments), self._device.launcher(MATCHINGS)
            with self._device.timed([]):
                launch(-(-lines // _THREADS), _THREADS, 0, **arguments, lines=lines, rows=rows)
        return next(self._launches[duty]) % CHECKED_EVERY == 0

    def _line(self, array: np.ndarray, line: int) -> np.ndarray:
        return self._device.download(array[line : line + 1])

    def _last(self, points: Points, steps: Steps) -> tuple[Points, Steps]:
        """What the host needs to make the last line."""
        own = Points(*(self._line(array, steps.pairs[-1]) for array in points))
        return own, Steps(np.zeros(1, np.int64), steps.seeds[-1:], steps.swaps[-1:])

    def _require(self, made: np.ndarray, line: int, expected: np.ndarray) -> None:
        if not np.array_equal(self._line(made, line), expected):
            raise OSError(self._device.mismatch("a shuffle differs from the CPU's"))
