"""The host side of the kernels for 9 cells: planes.cu, tiles.cu and lists.cu."""

import functools
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudep.backends.cuda.base import Bound, Finish, Layout, Trial
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.data.pairs import OBSERVED, Batch, offsets_of
from gpudep.data.variables import Variables
from gpudep.measures.mine.cuda.resident import Resident
from gpudep.threads import Watch

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

PLANES = Variant("planes", team="warp")
_PAIRS_WORTH_A_TILE = 200
_GAINS_BYTES = 24


class _Lanes(Resident):
    def suits(self) -> bool:
        return self.budget == 9 and self.grids.c == 5

    def shared_bytes(self) -> tuple[int, int]:
        return 4 * len(self.entropy[0]) + 128, 128 * (self.words + 1) + self.near_bytes()


class Lists(_Lanes):
    file = "lists"

    def trial(self, device: "Device") -> Trial:
        return Trial(32 * self.warps(device) + 1, 24)

    def global_tables(self, variables: Variables) -> list[int]:
        return [5 * 256 * self.words, 2 * 128 * self.words]

    def layout(self, device: "Device", variables: Variables) -> Layout:
        (common, each), warps, near = self.shared_bytes(), self.warps(device), self.near_bytes()
        common += warps * (each - near)
        return Layout(32 * warps, warps, near, self.far_bytes(variables), common, 32, 16)


class Tiles(_Lanes):
    file = "tiles"

    def near_bytes(self) -> int:
        return 0

    def layout(self, device: "Device", variables: Variables) -> Layout:
        (common, each), warps = self.shared_bytes(), self.warps(device)
        spill = 64 * 32 * _GAINS_BYTES + warps * 7 * 128 * self.words
        return Layout(32 * warps, 1, 0, spill, common + warps * each, _PAIRS_WORTH_A_TILE, 128)

    def arguments(self, variables: Variables) -> Arguments:
        own = self.device.insisting(functools.partial(self._prepared, variables))
        return super().arguments(variables) | own

    def _prepared(self, variables: Variables) -> Arguments:
        import cupy

        groups, missing = -(-len(variables) // 32), self.fewest < self.rows
        made = {
            "variables": len(variables),
            "planes": cupy.empty(0 if missing else groups * 3 * self.rows, np.uint64),
            "bins_made": cupy.empty(0 if missing else groups * 32, np.int32),
            "ranks": cupy.empty(groups * (self.rows + 1) * 32 if missing else 0, np.int16),
        }
        uploaded, launch = self.device.variables(variables), self.device.launcher(PLANES)
        given = {name: uploaded[name] for name in ("count", "position", "starts", "rows")}
        with self.device.timed([]):
            launch(groups, 32, 0, **given, **made, gaps=int(missing))
        return made

    def part_arguments(self, part: Batch) -> Arguments:
        return _panels(part)


def _panels(batch: Batch) -> Arguments:
    """Runs of segments whose x count up within a group of 32, and the groups that their y span."""
    firsts = np.flatnonzero((np.diff(batch.x, prepend=-2) != 1) | (batch.x % 32 == 0))
    lowest = np.minimum.reduceat(batch.y, firsts) // 32
    highest = np.maximum.reduceat(batch.y + np.diff(batch.offsets) - 1, firsts) // 32
    return {
        "panel_segments": np.append(firsts, len(batch.x)).astype(np.int32),
        "panel_groups": lowest,
        "panel_tiles": offsets_of(highest - lowest + 1),
        "panels": len(firsts),
    }


class Nine:
    """Scores a batch in tiles where its pairs fill them, and otherwise as a list."""

    def __init__(self, lists: Lists, device: "Device", variables: Variables) -> None:
        missing = lists.fewest < lists.rows
        tiles = Tiles(lists.measures, lists.rows, lists.fewest, int(missing))
        tiles.on_trial = lists.on_trial
        self._lists = lists.bind(device, variables)
        self._tiles = functools.cache(functools.partial(tiles.bind, device, variables))
        # The ranks of an incomplete table and a block's scratch must leave room for the scores.
        needed = 2 * variables.order.size + 4 * tiles.layout(device, variables).spill
        self._has_room, self._lock = needed < device.variable_bytes // 2, threading.Lock()

    def _chosen(self, batch: Batch) -> Bound:
        if not (self._has_room and len(batch) and (batch.draw == OBSERVED).all()):
            return self._lists
        if len(batch) < _PAIRS_WORTH_A_TILE * _panels(batch)["panel_tiles"][-1]:
            return self._lists
        with self._lock:
            return self._tiles()

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        return self._chosen(batch)(batch, key, least, watch)

    def launches(
        self, batch: Batch, key: int, least: int, watch: Watch, finish: Finish
    ) -> Iterator[Any]:
        return self._chosen(batch).launches(batch, key, least, watch, finish)
