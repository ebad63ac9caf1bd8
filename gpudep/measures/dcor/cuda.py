"""The host side of kernels/measures/dcor/dcor.cu."""

from gpudep.backends.cuda.base import CudaKernel


class Kernel(CudaKernel):
    file = "dcor"

    def tables(self) -> list[int]:
        return [self.rank_size * (self.rows + 1)] * 7 + [8 * (self.rows + 1)] * 4
