"""The host side of kernels/inference/saddlepoint.cu."""

import functools

import cupy
import numpy as np

from gpudep.arrays import Floats
from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.errors import TooManyVariables
from gpudep.inference.tails.distributions import POINTS
from gpudep.inference.tails.saddlepoint import Points, Saddle, Solver

HIGHEST, SADDLE = (Variant("saddlepoint", team="warp", form=form) for form in "01")

_THREADS = 32
_UNKNOWNS = POINTS + 1
_SHARED = 8 * _THREADS * (3 * POINTS + 3 * _UNKNOWNS + _UNKNOWNS * (_UNKNOWNS + 1) // 2)
"""The lines of the kernel's `Problem`, for each thread."""
_PAIRS_PER_PROCESSOR = 512
"""Even if none of them settled, a launch would take a slow card a tenth of a second."""
_TRIAL_R, _TOLERANCE = 0.6, 1e-6


class DeviceSolver(Solver):
    """A job's own pairs can be so near their edge that rounding shows. So each launch ends in one
    more pair, whose answer is known."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def highest_correlation(self, x: Points, y: Points) -> Floats:
        return self._solve(HIGHEST, x, y, np.zeros(len(x.values)))[0]

    def saddle(self, x: Points, y: Points, r: Floats) -> Saddle:
        return Saddle(*self._solve(SADDLE, x, y, r))

    def _solve(self, variant: Variant, x: Points, y: Points, r: Floats) -> Floats:
        device, names = self._device, ("x_values", "x_shares", "y_values", "y_shares", "r")
        trial_x, trial_y, trial_r = _trial()
        expected, size = _expected(variant), device.gpu.processors * _PAIRS_PER_PROCESSOR

        parts: list[Floats] = [np.zeros((len(expected), 0))]
        for first in range(0, len(r), size):
            arrays = zip(names, (*x, *y, r), (*trial_x, *trial_y, trial_r), strict=True)
            given = {name: np.r_[own[first : first + size], more] for name, own, more in arrays}
            try:
                with device.current():
                    found = device.insisting(functools.partial(self._launch, variant, given))
            except TooManyVariables:
                return _on_host(variant, x, y, r)
            if not np.allclose(found[:, -1:], expected, _TOLERANCE):
                raise OSError(device.mismatch("a saddlepoint differs from the CPU's"))
            parts.append(found[:, :-1])
        return np.hstack(parts)

    def _launch(self, variant: Variant, given: Arguments) -> Floats:
        device, pairs = self._device, len(given["r"])
        launch, out = device.launcher(variant), cupy.empty((len(_expected(variant)), pairs))
        arguments = device.copied(given) | {"pairs": pairs, "out": out}
        with device.timed([]):
            launch(-(-pairs // _THREADS), _THREADS, _SHARED * (variant == SADDLE), **arguments)
        return out.get()


def _on_host(variant: Variant, x: Points, y: Points, r: Floats) -> Floats:
    if variant == HIGHEST:
        return Solver().highest_correlation(x, y)[None]
    return np.array(Solver().saddle(x, y, r))


@functools.cache
def _trial() -> tuple[Points, Points, Floats]:
    """Two skewed variables, which take several steps."""

    def skewed(ratio: float) -> Points:
        shares = ratio ** np.arange(POINTS)
        shares /= shares.sum()
        values = np.arange(POINTS) - np.arange(POINTS) @ shares
        return Points(values[None] / np.sqrt(values**2 @ shares), shares[None])

    return skewed(0.4), skewed(1.2), np.array([_TRIAL_R])


@functools.cache
def _expected(variant: Variant) -> Floats:
    return _on_host(variant, *_trial())
