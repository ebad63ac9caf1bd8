"""The host side of the sources in kernels/measures/correlation."""

from typing import TYPE_CHECKING

import numpy as np

from gpudep.backends.cuda.base import CudaKernel, Layout
from gpudep.backends.cuda.source import Variant
from gpudep.backends.sift import Arguments
from gpudep.data.pairs import Batch
from gpudep.data.variables import Variables
from gpudep.measures.correlation import cpu

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

PRODUCT = Variant("product")
_TILE = 16
_SAFE_POINTS = 1 << 16
"""Before a launch's time is known, each team takes pairs with so many points in all."""


class Kernel(CudaKernel):
    """Blocks of complete variables take a matrix product, and other pairs are scored alone."""

    file = "correlation"

    def tables(self) -> list[int]:
        return [8 * self.rows] * 2 + [self.rank_size * (self.rows + 1)] * 2

    def layout(self, device: "Device", variables: Variables) -> Layout:
        rounds = max(_SAFE_POINTS // self.rows, 1)
        return super().layout(device, variables)._replace(safe_rounds=rounds)

    def arguments(self, variables: Variables) -> Arguments:
        self._complete = variables.count == self.rows
        return {"by_rank": self.measures[0].rank_based}

    def launch(self, blocks: int, part: Batch, arguments: Arguments) -> None:
        in_blocks = part.regular and self.rows >= arguments["least"] and self._complete.any()
        if in_blocks:
            self._multiply(part, arguments)
        if not (in_blocks and self._complete.all()):
            super().launch(blocks, part, arguments | {"only_gaps": int(in_blocks)})

    def _multiply(self, part: Batch, arguments: Arguments) -> None:
        first_y, stop_y = int(part.y.min()), int((part.y + np.diff(part.offsets)).max())
        tiles = -(-len(part.x) // _TILE) * -(-(stop_y - first_y) // _TILE)
        known = arguments | self.device.kept(self, self._standardised)
        known |= {"first_y": first_y, "stop_y": stop_y}
        product = self.device.launcher(PRODUCT)
        product(tiles, _TILE**2, 0, **{p.name: known[p.name] for p in product.parameters})

    def _standardised(self) -> Arguments:
        """The device takes a row for each variable."""
        panels = cpu.standardised(self.variables, self.measures[0].rank_based)
        return {"matrix": panels.transpose(0, 2, 1).reshape(-1, self.rows)}
