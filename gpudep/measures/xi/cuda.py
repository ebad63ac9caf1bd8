"""The host side of kernels/measures/xi/xi.cu."""

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables


class Kernel(CudaKernel):
    file = "xi"
    block_threads = 128

    def tables(self) -> list[int]:
        return [self.rank_size * (self.rows + 1)] * 6

    def arguments(self, variables: Variables) -> Arguments:
        return {"symmetric": self.measures[0].symmetric}
