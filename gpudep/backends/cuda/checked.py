"""Compares a kernel with the CPU on a few of the job's own pairs, which take the job's paths."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpudep.backends.cuda.base import Bound, Finish
from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.sifting import Sifter
from gpudep.backends.definition import Kernel
from gpudep.backends.sift import Arguments, Sift, Sifted
from gpudep.data.pairs import GIVEN, OBSERVED, Batch
from gpudep.measure import Measure
from gpudep.threads import Watch

_TOLERANCE = 1e-5
_ROUNDINGS = 5
"""Two backends' scores may differ by so many times what two equal scores may."""


def difference(measure: Measure, found: np.ndarray, expected: np.ndarray) -> str | None:
    """What is wrong with a GPU's scores, if anything."""
    errors = np.abs(found - expected) / np.fmax(np.abs(expected), 1)
    errors[np.isnan(found) & np.isnan(expected)] = 0
    if errors.max() <= max(_TOLERANCE, _ROUNDINGS * measure.rounding[0]):
        return None
    return f"{measure.name} differs from the CPU by {errors.max():.1g}"


class Checked:
    def __init__(
        self,
        bound: Bound,
        measure: Measure,
        on_cpu: Callable[[], Kernel],
        device: Device,
        sifter: Sifter,
    ) -> None:
        self._bound, self._measure, self._on_cpu = bound, measure, functools.cache(on_cpu)
        self._device, self._sifter = device, sifter
        self._token = object()
        """By which the device counts its launches, without keeping its variables alive."""

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        scores = self._bound(batch, key, least, watch)
        self._check(batch, key, least, watch, lambda at: scores[:, at])
        return scores

    def sifted(
        self, batch: Batch, key: int, least: int, watch: Watch, sift: Sift, room: int
    ) -> Iterator[Sifted]:
        finish = functools.partial(self._sifter, sift, room)
        return itertools.chain.from_iterable(self._launches(batch, key, least, watch, finish))

    def left_there(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        parts = list(self._launches(batch, key, least, watch, lambda _, made: made["out"][0]))
        if len(parts) == 1:
            return parts[0]
        scores, done = self._device.empty((len(batch),), np.float64), 0
        with self._device.current():
            for part in parts:
                scores[done:].data.copy_from_device_async(part.data, part.nbytes)
                done += len(part)
        return scores

    def _launches(
        self, batch: Batch, key: int, least: int, watch: Watch, finish: Finish
    ) -> Iterator[Any]:
        def checked(part: Batch, made: Arguments) -> object:
            self._check(part, key, least, watch, lambda at: [row[at].get() for row in made["out"]])
            return finish(part, made)

        return self._bound.launches(batch, key, least, watch, checked)

    def _check(
        self, batch: Batch, key: int, least: int, watch: Watch, scores_at: Callable[[int], Any]
    ) -> None:
        # Each kind of batch can take other code.
        kind = batch.regular, bool(batch.draw[0] == OBSERVED), bool(batch.matchings.size)
        if not self._device.is_check_due((self._token, kind)):
            return

        # A launch's last pair is not its team's first.
        places = np.unique([0, len(batch) - 1])
        picked = dataclasses.replace(batch.pick(places), bar=-np.inf)
        expected = self._on_cpu()(self._on_host(picked), key, least, watch)
        if watch.stop[0]:
            return
        found = np.array([scores_at(at) for at in places.tolist()]).T
        if finding := difference(self._measure, found, expected):
            raise OSError(self._device.mismatch(finding))

    def _on_host(self, picked: Batch) -> Batch:
        if isinstance(picked.matchings, np.ndarray):
            return picked
        lines = [self._device.download(picked.matchings[draw - GIVEN]) for draw in picked.draw]
        draws = GIVEN + np.arange(len(lines))
        return dataclasses.replace(picked, draw=draws, matchings=np.array(lines))
