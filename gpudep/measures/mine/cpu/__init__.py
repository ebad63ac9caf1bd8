"""The characteristic matrix on the CPU. All kernels give the same integers.

| Module    | Method                                  | Runs for                                  |
|-----------|-----------------------------------------|-------------------------------------------|
| `lanes`   | A pair in each lane, point by point     | Short pairs                               |
| `bundles` | A pair in each lane, piece by piece     | Up to 1,000 samples and 90 cells          |
| `single`  | One pair, with its pieces in the lanes  | All other dense pairs, and a lone one     |
| `cells`   | One pair, from its contingency table    | Long sparse columns                       |
| `ceiling` | An upper bound on the largest entry     | Pairs that must beat a bar to be kept     |
"""

from types import ModuleType
from typing import Any

import numpy as np

from gpudep.backends.cpu.base import CpuKernel
from gpudep.backends.cpu.jit import Compiled
from gpudep.backends.cpu.sparse import SparseCpuKernel
from gpudep.data.pairs import OBSERVED, Batch
from gpudep.data.variables import pack_bits, words_for
from gpudep.measures.mine.cpu import bundles, ceiling, cells, plan, single
from gpudep.measures.mine.cpu.bundle_pass import PAIRS
from gpudep.measures.mine.cpu.choice import choose_kernel
from gpudep.measures.mine.fixed_point import make_double_tables, make_tables, needs_64_bits
from gpudep.measures.mine.grids import Statistic
from gpudep.threads import Watch

_STORED_CUTS = 1 << 24
"""The most equipartition cuts that are worked out once for each variable and kept."""


def _shared(measures: Any, rows: int, stored: int = 0) -> plan.Shared:
    grids = measures[0].grids
    tables = make_tables(grids, rows, needs_64_bits(grids, rows))
    wanted = np.array([measure.statistic for measure in measures], np.float64)
    room = plan.table_size(int(tables.budgets.max()) // 2) + 8  # A vector may overhang.
    return plan.Shared(
        **vars(tables),
        c=float(grids.c),
        squares=int(grids.squares),
        only_largest=bool((wanted[:, 0] == Statistic.LARGEST).all()),
        wanted=wanted,
        cuts=np.zeros((stored if stored * room <= _STORED_CUTS else 0, room), np.int32),
    )


class Kernel(CpuKernel):
    method: ModuleType
    _presence: np.ndarray | None = None
    """Each variable's rows as bits, where pairs must be sorted into bundles."""

    def compiled(self) -> Compiled:
        return self.method.score_batch

    def shared(self) -> plan.Shared:
        grids, variables = self.measures[0].grids, self.variables
        if self.alone:
            self.method = single
            return _shared(self.measures, variables.rows)
        self.method = choose_kernel(grids, variables)
        shared = _shared(self.measures, variables.rows, len(variables))
        plan.store_cuts(
            variables.count, variables.starts.view(np.int64), shared.budgets, shared.cuts
        )
        if self.method is not bundles:
            return shared
        missing = bool((variables.count < variables.rows).any())
        fewest = max(2 * int(variables.count.min()) - variables.rows, 0)
        if np.ptp(shared.budgets[fewest:]):
            self._presence = pack_bits(variables.present, words_for(variables.rows))
        return shared._replace(doubles=make_double_tables(grids, variables.rows, missing))

    def scratch(self) -> tuple[object, ...]:
        return self.method.scratch(self.measures[0].grids, self.variables.rows)

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        rows = self.variables.rows
        if not (
            self.tables.only_largest and ceiling.repays(self.measures[0].grids, rows, batch.bar)
        ):
            return self._in_full(batch, key, least, watch)
        call, _ = self.prepare(batch, key, least, watch)
        shared = self.tables._replace(doubles=())
        ceiling.rule_out(call, (shared, batch.bar), ceiling.scratch(self.measures[0].grids, rows))
        contenders = np.flatnonzero(call.out[0] > 0)
        call.out[1:] = call.out[0]
        call.out[:, contenders] = self._in_full(batch.pick(contenders), key, least, watch)
        return call.out

    def _in_full(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        fills_bundles = (batch.draw != OBSERVED).all() and len(batch) > PAIRS * len(batch.x)
        if self._presence is None or fills_bundles:
            return super().__call__(batch, key, least, watch)
        # A change of budget ends a bundle, so pairs with missing values take turns by theirs.
        x, y, _ = batch.expand()
        n = np.bitwise_count(self._presence[x] & self._presence[y]).sum(axis=1)
        order = np.argsort(self.tables.budgets[n], kind="stable")
        out = np.empty((len(self.measures), len(batch)))
        out[:, order] = super().__call__(batch.pick(order), key, least, watch)
        return out


class SparseKernel(SparseCpuKernel):
    def compiled(self) -> Compiled:
        return cells.score_batch

    def shared(self) -> plan.Shared:
        return _shared(self.measures, self.variables.rows)

    def scratch(self) -> tuple[object, ...]:
        return cells.scratch(self.measures[0].grids, self.variables)
