"""The host side of kernels/measures/fastmi/fastmi.cu."""

import math
from statistics import NormalDist

import numpy as np

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import NARROW_ROWS, Variables
from gpudep.measures.fastmi import gridding
from gpudep.measures.fastmi.gridding import GRIDS, TAPS, WINDOWS

_STRIP = 512


class Kernel(CudaKernel):
    file = "fastmi"

    def wide(self) -> bool:
        return self.rows > NARROW_ROWS

    def _window_tables(self, window: int) -> list[int]:
        reach = NormalDist().inv_cdf((self.rows + 1) / (self.rows + 2)) / (2 * math.pi)
        side, size = math.ceil(reach * GRIDS[window]) + TAPS + 1, WINDOWS[window] + 1
        return [self.score_size * side**2, 8 * size * side, 16 * size**2]

    def tables(self) -> list[int]:
        # Shared memory is sized for the usual window: the first for a warp, the second for a block.
        usual = self._window_tables(int(self.variant.team == "block"))
        return [8 * _STRIP, 36 * (WINDOWS[-1] + 1), *usual]

    def global_tables(self, variables: Variables) -> list[int]:
        per_point = [8, 8, 4, 4, 4, *[self.rank_size] * 6]
        return [size * (self.rows + 1) for size in per_point] + self._window_tables(2)

    def arguments(self, variables: Variables) -> Arguments:
        taps, unblurs, twiddles = (table.astype(np.float32) for table in gridding.tables())
        marginals = np.zeros(self.rows + 1, np.uint64)
        return {"marginals": marginals, "taps": taps, "unblurs": unblurs, "twiddles": twiddles}
