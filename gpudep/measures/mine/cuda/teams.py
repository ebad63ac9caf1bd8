"""The host side of kernels/measures/mine/teams.cu."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudep.backends.cuda.base import Layout, Trial
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures.mine.cuda.resident import Resident

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

LANES = (8, 16, 32)
_MOST_BUDGET = 128


class Teams(Resident):
    file = "teams"

    def __init__(self, measures: Sequence[Any], rows: int, fewest: int, lanes: int) -> None:
        super().__init__(measures, rows, fewest, lanes)
        self._lanes, self._set = lanes, (self.words + 1) | 1
        columns = np.arange(self.budget // 2 + 1)
        self._most_pieces = np.clip(np.floor(self.grids.c * columns), 1, rows).astype(np.int32)
        self._row_sizes = self.budget // columns[2:] - 1

    def suits(self) -> bool:
        return self.budget <= _MOST_BUDGET

    @functools.cached_property
    def _work_words(self) -> int:
        """Room for any pass's records, for a shuffle, and for the marks of four passes."""
        bins = np.arange(2, self.budget // 2 + 1)
        widest = np.minimum(self.budget // bins, bins)
        coded = np.where(bins > 10, (bins + 1) & ~1, bins)
        sizes = (np.where(widest > 2, coded + widest - 1, bins) + 1) & ~1
        records = (self._most_pieces[self.budget // bins] + 2) * sizes
        return _rounded(max(int(records.max()), self.rows // 2 + 1, 4 * self._set + 2), 4)

    @property
    def _group(self) -> int:
        return min(self._lanes, (self._work_words - 2) // self._set)

    def shared_bytes(self) -> tuple[int, int]:
        reciprocals = max(int(self._most_pieces[-1]), self.budget // 2) + 1
        team = 96 * self.words + 4 * (self._work_words + 1 + 2 * self._set)
        common = 4 * (len(self.entropy[0]) + reciprocals)
        return _rounded(common, 16), _rounded(team, 16) * (32 // self._lanes)

    def trial(self, device: "Device") -> Trial:
        return Trial(32 // self._lanes * self.warps(device) + 1)

    def layout(self, device: "Device", variables: Variables) -> Layout:
        (common, each), warps, teams = self.shared_bytes(), self.warps(device), 32 // self._lanes
        spill = 8 * (int(self._row_sizes.sum()) + self._group * self.words)
        return Layout(32 * warps, teams * warps, each // teams, spill, common, safe_rounds=4)

    def arguments(self, variables: Variables) -> Arguments:
        return super().arguments(variables) | {
            "most_pieces": self._most_pieces,
            "row_at": np.cumsum([0, 0, 0, *self._row_sizes], dtype=np.int32) - np.int32(2),
            "most_entries": int(self._row_sizes.sum()),
            "common_bytes": self.shared_bytes()[0],
            "work_words": self._work_words,
            "group": self._group,
        }


def _rounded(size: int, step: int) -> int:
    return -(-size // step) * step
