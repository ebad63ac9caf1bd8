"""The host side of kernels/backends/sift.cu."""

import threading

import cupy
import numpy as np

from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import KEPT, Arguments, Rule, Sift, Sifted
from gpudep.data.pairs import Batch

VARIANTS = {rule: Variant("sift", form=str(int(rule))) for rule in Rule}
_THREADS = 256
_TRIAL_PAIRS = 3 * _THREADS
"""One block takes them, so that its loop goes round."""
_TRIAL_SCORES = np.array([1e3, np.nan, 0, -1e3])
"""They take the place of some real ones, so that a trial has a pair of every fate."""


class Sifter:
    def __init__(self, device: Device) -> None:
        self._device, self._lock = device, threading.Lock()
        self._uploaded: tuple[object, Arguments] | None = None

    def close(self) -> None:
        self._uploaded = None

    def __call__(self, sift: Sift, room: int, part: Batch, made: Arguments) -> list[Sifted]:
        """`made` are the arguments of the launch that scored `part`. No piece keeps over `room`."""
        if self._device.is_check_due(VARIANTS[sift.rule]):
            self._check(sift, part, made["out"])
        each = self._device.launcher(VARIANTS[sift.rule]).resident_blocks(_THREADS, 0)
        return self._sift(sift, room, part, made, each * self._device.gpu.processors)

    def _check(self, sift: Sift, part: Batch, out: cupy.ndarray) -> None:
        """Nothing else would show that a pair was lost."""
        size = min(len(part), _TRIAL_PAIRS)
        places = np.arange(max(size, 2 * len(_TRIAL_SCORES))) % size
        scores = np.array([row[:size].get()[places] for row in out])
        scores[0, : 2 * len(_TRIAL_SCORES) : 2] = _TRIAL_SCORES
        trial = part.pick(places) if len(places) > size else part.batch(0, size)

        made = {"xs": trial.x, "ys": trial.y, "draws": trial.draw, "offsets": trial.offsets}
        made = self._device.upload(made | {"segments": len(trial.x), "out": scores})
        (found,) = self._sift(sift, len(trial), trial, made, 1)

        fates = sift.on_host(trial, scores[0])
        kept, counted = np.flatnonzero(fates == KEPT), fates[fates >= 0] - found.counters.start
        if not (
            np.array_equal(found.counts, np.bincount(counted, minlength=len(found.counters)))
            and np.array_equal(found.kept.tags, trial.pick(kept).tags)
            and np.array_equal(found.scores, scores[:, kept], equal_nan=True)
        ):
            raise OSError(self._device.mismatch("other pairs are kept or counted than on the CPU"))

    def _tables(self, sift: Sift) -> Arguments:
        with self._lock:
            if self._uploaded is None or self._uploaded[0] is not sift.owner:
                self._uploaded = None
                blank = VARIANTS[sift.rule].blank_arguments()
                self._uploaded = sift.owner, self._device.upload(blank | sift.tables())
            return self._uploaded[1]

    def _sift(
        self, sift: Sift, room: int, part: Batch, made: Arguments, most_blocks: int
    ) -> list[Sifted]:
        counters, own = sift.of_launch(part)
        out, room = made["out"], min(room, len(part))
        arguments = self._tables(sift) | self._device.upload(own)
        arguments |= {name: made[name] for name in ("xs", "ys", "draws", "offsets", "segments")}
        arguments |= dict(zip(("relative", "absolute"), sift.measure.rounding, strict=True))
        places, kept = cupy.empty(room, np.int32), cupy.empty((room, len(out)))
        arguments |= {"out": out, "measures": len(out), "is_signed": int(sift.measure.signed)}
        arguments |= {"room": room, "places": places, "kept": kept}
        launch = self._device.launcher(VARIANTS[sift.rule])

        pieces, waiting = [], [(0, len(part))]
        while waiting:
            first, stop = waiting.pop()
            counts = self._device.copied({"counts": np.zeros(1 + len(counters), np.int32)})[
                "counts"
            ]
            blocks = min(-(-(stop - first) // _THREADS), most_blocks)
            arguments |= {"counts": counts, "first": first, "stop": stop}
            with self._device.timed([]):
                launch(blocks, _THREADS, 0, **arguments)
            counts = counts.get().astype(np.int64)
            if (size := counts[0]) > stop - first:
                raise OSError(self._device.mismatch("more pairs are kept than were scored"))
            if size > room:
                middle = (first + stop) // 2
                waiting += [(middle, stop), (first, middle)]
                continue
            found = places[:size].get()
            order = found.argsort()
            scores = kept[:size].get()[order].T
            pieces.append(Sifted(part.pick(found[order]), scores, counters, counts[1:]))
        return pieces
