"""The host side of kernels/correlation.cu and kernels/product.cu."""

import functools
from typing import Any

import numpy as np

from gpudep.cuda.base import CudaKernel
from gpudep.cuda.source import Variant
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables
from gpudep.measures.correlation import cpu

PRODUCT = Variant("product")
_TILE = 16
_PRODUCTS_PER_LAUNCH = 1 << 32


class Kernel(CudaKernel):
    file = "correlation"

    def tables(self) -> list[int]:
        return [8 * self.rows] * 2 + [self.rank_size * (self.rows + 1)] * 2

    def arguments(self, variables: Variables) -> dict[str, Any]:
        return {"by_rank": self.measures[0].rank_based}

    def __call__(self, batch: Batch, key: int, least: int, stop: np.ndarray) -> np.ndarray:
        pair_by_pair = functools.partial(super().__call__, key=key, least=least, stop=stop)
        return cpu.by_product_where_complete(
            self.variables, batch, least, self._multiply, pair_by_pair
        )

    @functools.cached_property
    def _matrix(self) -> dict[str, Any]:
        matrix = cpu.standardised(self.variables, self.measures[0].rank_based)
        return self.device.upload({"matrix": matrix, "width": matrix.shape[1]})

    def _multiply(self, batch: Batch, out: np.ndarray) -> None:
        step = max(min(self.device.lane_bytes // 32, _PRODUCTS_PER_LAUNCH // self.rows), 1)
        with self.device.current():
            for start in range(0, len(batch), step):
                part = batch.batch(start, min(start + step, len(batch)))
                out[start : start + step] = self.device.insisting(
                    functools.partial(self._block, part)
                )

    def _block(self, part: Batch) -> np.ndarray:
        import cupy

        first_y, stop_y = int(part.y.min()), int((part.y + np.diff(part.offsets)).max())
        blocks = -(-len(part.x) // _TILE) * -(-(stop_y - first_y) // _TILE)
        arrays = self.device.upload({"xs": part.x, "ys": part.y, "offsets": part.offsets})
        out, extent = cupy.empty(len(part)), {"first_y": first_y, "stop_y": stop_y}
        launch, matrix = self.device.launcher(PRODUCT), self._matrix
        with self.device.timed([]):
            launch(blocks, _TILE**2, 0, **matrix, **arrays, **extent, segments=len(part.x), out=out)
        return out.get()
