"""The host side of kernels/measures/midi/midi.cu."""

import numpy as np
from scipy.special import xlogy

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures.midi.definition import coarse_count


class Kernel(CudaKernel):
    file = "midi"

    def _table_size(self) -> int:
        # No gap exceeds the largest, so there are at most n ** (1 - c) fine bins. A row of totals
        # follows them.
        return (int(self.rows ** (1 - self.measures[0].c)) + 3) * coarse_count(self.rows)

    def tables(self) -> list[int]:
        return [4 * self._table_size()]

    def arguments(self, variables: Variables) -> Arguments:
        counts = np.arange(self.rows + 1)
        return {
            "powers": self.measures[0].powers(variables),
            "entropy": xlogy(counts, counts),
            "table_size": self._table_size(),
        }
