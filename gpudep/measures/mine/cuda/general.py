"""The host side of kernels/measures/mine/mine.cu."""

import functools
import itertools

import numpy as np

from gpudep.backends.cuda.base import LAUNCH_SECONDS, CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures.mine.fixed_point import make_tables, needs_64_bits

_PASS_BYTES = 20
_MARK_BYTES = 8192
"""Room for the clump marks of a group of passes, though a group has at least four."""


class General(CudaKernel):
    file = "mine"
    block_threads = 128

    def wide(self) -> bool:
        return needs_64_bits(self.measures[0].grids, self.rows)

    @functools.cached_property
    def _sizes(self) -> dict[str, int]:
        grids, rows = self.measures[0].grids, self.rows
        budget = grids.largest_budget(rows)
        group = min(max(_MARK_BYTES // (4 * (rows // 32 + 1)), 4), 32, 2 * (budget // 2 - 1))
        bins = 2 + np.arange(group) // 2
        first_group = int((bins + np.clip(grids.c * (budget // bins), 1, rows) + 2).sum())
        return {
            "most_budget": budget,
            "most_entries": grids.most_entries(rows),
            "most_counts": grids.most_counts(rows, 2),
            "most_layers": grids.most_layers(rows, 2),
            "group": group,
            "pool_size": max(min(first_group, 2048), budget // 2 + grids.most_pieces(rows) + 2),
        }

    def tables(self) -> list[int]:
        sizes = self._sizes
        return [
            _PASS_BYTES * sizes["group"],
            4 * sizes["most_counts"],
            self.score_size * sizes["most_layers"],
            self.score_size * (self.rows + 1),
            self.rank_size * sizes["pool_size"],
            4 * sizes["group"] * (self.rows // 32 + 1),
            4 * (sizes["most_budget"] // 2 + 2),
        ]

    def global_tables(self, variables: Variables) -> list[int]:
        return [8 * self._sizes["most_entries"], 8 * (self._sizes["most_budget"] + 1)]

    def arguments(self, variables: Variables) -> Arguments:
        grids = self.measures[0].grids
        return {
            **vars(make_tables(grids, self.rows, self.variant.score == "i64")),
            **self._sizes,
            "wanted": np.array([measure.statistic for measure in self.measures], np.float64),
            "measures": len(self.measures),
            "c": grids.c,
            "squares": int(grids.squares),
        }

    def stages(self) -> list[dict[str, int]]:
        return self._stages

    @functools.cached_property
    def _stages(self) -> list[dict[str, int]]:
        """Runs of passes of about equal cost. One block is taken to be as fast as a CPU core."""
        grids, budget = self.measures[0].grids, self._sizes["most_budget"]
        bins = 2 + np.arange(2 * (budget // 2 - 1)) // 2
        pieces = np.minimum(grids.c * (budget // bins), self.rows)
        seconds = np.cumsum(2e-9 * self.rows + 2e-10 * bins * pieces**2)
        launch = np.floor(seconds / LAUNCH_SECONDS)
        if self.split_on_trial:
            launch = np.arange(len(bins)) >= len(bins) // 2
        edges = [0, *(np.flatnonzero(np.diff(launch)) + 1).tolist(), len(bins)]
        return [{"first_pass": a, "last_pass": b} for a, b in itertools.pairwise(edges)]
