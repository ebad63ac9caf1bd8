"""The host side of kernels/inference/members.cu."""

from collections.abc import Callable
from enum import IntEnum

import cupy
import numpy as np

from gpudep.arrays import Floats, Integers
from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.matcher import SEED_BITS, Points
from gpudep.inference.tails.members import Members, State

MEMBERS = Variant("members", team="warp")

_SORTED = ("source", "slot", "strengths", "luck")
_ONLY_NULL = np.zeros(1, np.int64)


class _Duty(IntEnum):
    SORT = 0
    COPY_STRONGER = 1
    MOVE = 2
    JUDGE = 3


Step = Callable[[], np.ndarray]
"""It gives as many lines for each null."""


class DeviceMembers(Members):
    def __init__(self, device: Device, points: Points, state: State, signed: bool) -> None:
        self._device = device
        with device.current():
            super().__init__(points, State(**device.upload(state._asdict())), signed)
            self._blank = device.kept(DeviceMembers, MEMBERS.blank_arguments)

    def sort(self, nulls: Integers) -> Floats:
        def step() -> Floats:
            # The other nulls have ended, so they need not be copied.
            old = self.state._asdict()
            new = {name: self._device.empty(old[name].shape, old[name].dtype) for name in _SORTED}
            self._run(_Duty.SORT, nulls, **{f"sorted_{name}": new[name] for name in new})
            self.state = self.state._replace(**new)
            return self._device.download(self.state.floors)[nulls, 0]

        return self._checked(_Duty.SORT, nulls, step, lambda host: host.sort(_ONLY_NULL))

    def strengths(self, null: int) -> Floats:
        return self._device.download(self.state.strengths[null])

    def copy_stronger(self, nulls: Integers) -> Integers:
        def step() -> Integers:
            sources = self._device.empty((len(nulls), self.half), np.int32)
            self._run(_Duty.COPY_STRONGER, nulls, copied_source=sources)
            return self._device.download(sources)

        duty = _Duty.COPY_STRONGER
        return self._checked(duty, nulls, step, lambda host: host.copy_stronger(_ONLY_NULL))

    def moved(self, nulls: Integers, use: int, swaps: Integers) -> cupy.ndarray:
        def step() -> cupy.ndarray:
            tried = self._device.empty((len(nulls) * self.half, self._rows), np.int32)
            own = {"use": use << SEED_BITS, "swaps": swaps.astype(np.int32), "tried": tried}
            self._run(_Duty.MOVE, nulls, **own)
            return tried

        def on_host(host: Members) -> np.ndarray:
            return host.moved(_ONLY_NULL, use, swaps[-1:])

        return self._checked(_Duty.MOVE, nulls, step, on_host)

    def judge(self, nulls: Integers, use: int, tried: np.ndarray, scores: Floats) -> Integers:
        def step() -> Integers:
            with self._device.current():
                own = self._device.upload({"counts": np.zeros(len(nulls), np.int32)})
            own |= {"use": use << SEED_BITS, "tried": tried, "scores": scores}
            self._run(_Duty.JUDGE, nulls, is_signed=int(self.signed), **own)
            return self._device.download(own["counts"])

        def on_host(host: Members) -> Integers:
            given = (self._on_host(array[-self.half :]) for array in (tried, scores))
            return host.judge(_ONLY_NULL, use, *given)

        return self._checked(_Duty.JUDGE, nulls, step, on_host)

    @property
    def _rows(self) -> int:
        return self.state.matchings.shape[2]

    def _run(self, duty: _Duty, nulls: Integers, **own: object) -> None:
        points = {name: array for name, array in self.points._asdict().items() if name != "x"}
        arguments = self._blank | self.state._asdict() | points | own
        arguments |= {"duty": duty, "rows": self._rows, "members": self.size}
        arguments |= {"nulls": nulls.astype(np.int32), "null_count": len(nulls)}
        each = self.size if duty == _Duty.SORT else self.half
        self._device.run(MEMBERS, len(nulls) * each, **arguments)

    def _checked(
        self, duty: _Duty, nulls: Integers, step: Step, on_host: Callable[[Members], np.ndarray]
    ) -> np.ndarray:
        """Now and then, the host takes the same step with the last null."""
        if not self._device.is_check_due((MEMBERS, duty)):
            return step()
        before = self._state_of(nulls[-1])
        first, stop = before.source.min(), before.source.max() + 1
        points = Points(*(self._on_host(array[first:stop]) for array in self.points))
        host = Members(points, before._replace(source=before.source - first), self.signed)

        found, expected = step(), on_host(host)
        if duty == _Duty.COPY_STRONGER:
            expected = expected + first
        after = host.state._replace(source=host.state.source + first)
        pairs = zip(self._state_of(nulls[-1]), after, strict=True)
        for own, due in [(self._on_host(found[-len(expected) :]), expected), *pairs]:
            if not np.array_equal(own, due, equal_nan=True):
                raise OSError(self._device.mismatch("a step of splitting differs from the CPU's"))
        return found

    def _state_of(self, null: int) -> State:
        return State(*(self._on_host(array[null : null + 1]) for array in self.state))

    def _on_host(self, array: np.ndarray) -> np.ndarray:
        return array if isinstance(array, np.ndarray) else self._device.download(array)
