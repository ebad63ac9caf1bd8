"""The host side of kernels/measures/kendall/kendall.cu."""

import numpy as np

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables


class Kernel(CudaKernel):
    file = "kendall"
    block_threads = 128

    def tables(self) -> list[int]:
        return [self.rank_size * (self.rows + 1)] * 10

    def global_tables(self, variables: Variables) -> list[int]:
        return [12 * self.rows]

    def arguments(self, variables: Variables) -> Arguments:
        hybrid = np.array([measure.hybrid for measure in self.measures], np.int32)
        return {"hybrid": hybrid, "measures": len(hybrid)}
