"""What the MINE kernels that keep their tables in shared memory have in common."""

import functools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.cuda.source import SHARED_WITHOUT_ASKING, Variant
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures.mine.fixed_point import make_tables
from gpudep.measures.mine.grids import Statistic

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

_MOST_WARPS = 8


class Resident(CudaKernel):
    def __init__(self, measures: Sequence[Any], rows: int, fewest: int, form: int = 0) -> None:
        """`fewest` is the fewest samples that a pair can have."""
        super().__init__(measures, rows, Variant(self.file, team="warp", form=str(form)))
        self.fewest, self.grids = fewest, measures[0].grids
        self.words = rows // 32 + 1
        self._tables = make_tables(self.grids, rows, False)
        self.budget = int(self._tables.budgets[fewest:].max())

    def shared_bytes(self) -> tuple[int, int]:
        """Of a block, and further of each of its warps."""
        raise NotImplementedError

    def warps(self, device: "Device") -> int:
        """How many a block has room for."""
        common, each = self.shared_bytes()
        return min((device.most_shared - common) // each, _MOST_WARPS)

    def paths(self, device: "Device") -> Hashable:
        common, each = self.shared_bytes()
        return self.variant, common + self.warps(device) * each > SHARED_WITHOUT_ASKING

    @functools.cached_property
    def entropy(self) -> tuple[np.ndarray, np.ndarray]:
        """a ln a at each scale that a pair can have, and for each n, where its own begins."""
        tables, origins = self._tables, np.zeros(self.rows + 1, np.int32)
        parts: list[np.ndarray] = []
        for bits in np.unique(tables.bits[self.fewest :]):
            sizes = np.flatnonzero(tables.bits == bits)
            origins[sizes] = sum(map(len, parts))
            parts.append(tables.entropy[tables.origins[bits] :][: sizes[-1] + 1])
        return np.concatenate(parts), origins

    def arguments(self, variables: Variables) -> Arguments:
        entropy, origins = self.entropy
        means = [measure.statistic[0] == Statistic.MEAN for measure in self.measures]
        return vars(self._tables) | {
            "entropy": entropy,
            "entropy_size": len(entropy),
            "origins": origins,
            "wants_mean": np.array(means, np.int32),
            "measures": len(means),
        }
