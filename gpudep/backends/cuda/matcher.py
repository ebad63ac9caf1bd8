"""The host side of points.cu and matchings.cu in kernels/backends."""

import cupy
import numpy as np

from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.source import Variant
from gpudep.backends.matcher import Matcher, Points, Shuffling, Stratified

MATCHINGS = Variant("matchings", team="warp")
POINTS = {size: Variant("points", rank, team="warp") for size, rank in ((2, "short"), (4, "int"))}
MOST_ROWS = 100_000
"""One thread makes a whole shuffle, which for more rows would outlast a display's patience."""

_BYTES_PER_POSITION = 32
"""Of a matching, its moved copy and its pair's points, with room left for the scores."""
_MOST_POSITIONS = 1 << 26


class DeviceMatcher(Matcher):
    """Its matchings never leave the device, but for a line that is checked now and then."""

    device: Device

    def __init__(self, device: Device) -> None:
        self.device = device
        self.positions_at_once = min(device.lane_bytes // _BYTES_PER_POSITION, _MOST_POSITIONS)

    def placed(self, points: Points) -> Points:
        with self.device.current():
            return Points(**self.device.upload(points._asdict()))

    def listed(self, pairs: Stratified) -> Points:
        device, variables, count = self.device, pairs.variables, len(pairs.n)
        variant, strata = POINTS[variables.order.itemsize], int(pairs.strata.max()) + 1
        lists = device.empty((4, count, variables.rows), np.int32)
        device.run(
            variant,
            2 * count,
            count=variables.count,
            order=variables.order,
            position=variables.position,
            rows=variables.rows,
            sides=pairs.sides.astype(np.int32),
            pairs=count,
            strata=pairs.strata,
            which=pairs.which.astype(np.int32),
            stratum_count=strata,
            ends=device.empty((2 * count, strata + 1), np.int32),
            lists=lists,
        )
        points = self.placed(Points(pairs.n, *lists))

        if device.is_check_due(variant):
            last = pairs._replace(sides=pairs.sides[:, -1:], n=pairs.n[-1:], which=pairs.which[-1:])
            if not all(map(np.array_equal, self._on_host(points, count - 1), super().listed(last))):
                raise OSError(device.mismatch("a pair's strata differ from the CPU's"))
        return points

    def shuffled(self, points: Points, shuffling: Shuffling) -> cupy.ndarray:
        device, (pairs, offsets, counters) = self.device, shuffling
        made = device.empty((int(offsets[-1]), points.x.shape[1]), np.int32)
        device.run(
            MATCHINGS,
            len(made),
            n=points.n,
            x=points.x,
            y=points.y,
            first=points.first,
            rows=made.shape[1],
            pairs=pairs.astype(np.int32),
            offsets=offsets,
            counters=counters,
            segments=len(pairs),
            made=made,
        )

        if device.is_check_due(MATCHINGS):
            counter = counters[-1:] + np.uint64(offsets[-1] - offsets[-2] - 1)
            last = Shuffling(np.zeros(1, np.int64), np.arange(2), counter)
            expected = super().shuffled(self._on_host(points, pairs[-1]), last)
            if not np.array_equal(device.download(made[-1:]), expected):
                raise OSError(device.mismatch("a shuffle differs from the CPU's"))
        return made

    def _on_host(self, points: Points, pair: int) -> Points:
        return Points(*(self.device.download(array[pair : pair + 1]) for array in points))
