"""The host side of kernels/measures/ksg/ksg.cu."""

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures.ksg import digammas


class Kernel(CudaKernel):
    file = "ksg"
    block_threads = 128

    def tables(self) -> list[int]:
        return [8 * self.rows] * 2

    def global_tables(self, variables: Variables) -> list[int]:
        return [8 * self.measures[0].k * self.block_threads]

    def arguments(self, variables: Variables) -> Arguments:
        return {"k": self.measures[0].k, "digamma": digammas(self.rows)}
