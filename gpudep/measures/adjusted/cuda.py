"""The host side of kernels/measures/adjusted/adjusted.cu. The host makes each variable's basis."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from gpudep.backends.cuda.base import Bound
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.data.fits import Fits
from gpudep.data.pairs import offsets_of
from gpudep.data.variables import Variables, blank_variables
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import DesignGuard
from gpudep.measures.adjusted.store import ENTRIES, TERMS, Store
from gpudep.measures.maxcor import MaxCor
from gpudep.measures.maxcor.cuda import MERITS, NEAR_FLOATS
from gpudep.measures.smooth import MOST_TERMS, Smooth
from gpudep.measures.smooth.cuda import InStretches, mixture_arguments
from gpudep.threads import Watch, in_parallel

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device


class Wanted(IntEnum):
    TEST = 0
    GUARD = 1
    STRENGTH = 2


def shaped(variant: Variant, is_smooth: bool, wanted: Wanted) -> Variant:
    return variant._replace(score="float" if is_smooth else "double", form=str(int(wanted)))


class Kernel(InStretches):
    file = "adjusted"

    def __init__(self, measures: Sequence[Measure], fits: Fits, threads: int) -> None:
        test = adjusted.tested(measures)
        self._is_smooth = isinstance(test, Smooth)
        self._wanted = Wanted.STRENGTH if isinstance(test, MaxCor) else Wanted.TEST
        if isinstance(measures[0], DesignGuard):
            self._wanted = Wanted.GUARD
        super().__init__(measures, len(fits.model.rows))
        self.variant = shaped(self.variant, self._is_smooth, self._wanted)

        self._model, self._room = fits.model, self.rows
        self._store, self._every = Store.of(test, fits), np.arange(len(fits))
        watch = Watch.new()
        try:
            in_parallel(
                lambda _: self._store.ensure(self._every, False, watch), range(threads), threads
            )
        finally:
            watch.stop[0] = 1

    def listed_bytes(self) -> int:
        return sum(values.nbytes + places.nbytes for values, places in self._store.lists())

    def bind_lists(self, device: "Device") -> Bound:
        """For the observed pairs of complete variables, which need no ranks."""
        self._room = self.rows * (self._wanted == Wanted.GUARD)
        none = blank_variables(0, self.rows, False)
        counts = np.full(len(self._every), self.rows, none.count.dtype)
        return self.bind(device, Variables(counts, *none.arrays[1:]))

    def tables(self) -> list[int]:
        return [4 * NEAR_FLOATS * self._is_smooth]

    def global_tables(self, variables: Variables) -> list[int]:
        width, room = MOST_TERMS if self._is_smooth else 1, self._room
        row, columns = width * self.score_size, len(self._model.columns)
        panel = row * (self._store.stored.kinds + self.rows + 1)
        numbers, bases = [4 * (room + 1)] * 4, [row * (room + 1)] * 3
        lines = [self.score_size * columns * room, 8 * (columns + width) * room]
        return [panel, *numbers, *bases, *lines]

    def arguments(self, variables: Variables) -> Arguments:
        design = self.device.kept(self._store, self._design)
        return mixture_arguments() | MERITS | design | {"room": self._room}

    def _design(self) -> Arguments:
        stored, model = self._store.stored, self._model
        values, places = zip(*self._store.lists(), strict=True)
        # Unless the model is merged, every list has every place.
        places = places if stored.kinds else tuple(own[:0] for own in places)
        starts = [
            offsets_of(np.array([own.size for own in part]))[:-1] for part in (values, places)
        ]
        numbers = {
            "entry_places": np.concatenate(places),
            "kind_of_place": stored.kind_of_place,
            "places_by_kind": np.argsort(stored.kind_of_place, kind="stable"),
            "kind_starts": offsets_of(np.bincount(stored.kind_of_place, minlength=stored.kinds)),
            "row_of_place": model.rows,
            "place_of_row": model.places,
            "group_of_place": model.groups,
        }
        return {name: own.astype(np.int32) for name, own in numbers.items()} | {
            "listed": np.concatenate([own.ravel() for own in values]),
            "records": np.column_stack([*starts, stored.records[:, [ENTRIES, TERMS]]]),
            "kinds": stored.kinds,
            "columns": model.columns,
            "column_count": len(model.columns),
            "rank": model.rank,
        }
