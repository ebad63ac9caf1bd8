"""Which CUDA kernel scores a characteristic matrix."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from gpudep.backends.cuda.base import Bound, Trial
from gpudep.data.variables import Variables
from gpudep.measures.mine.cuda.general import General
from gpudep.measures.mine.cuda.nine import Lists, Nine
from gpudep.measures.mine.cuda.resident import Resident
from gpudep.measures.mine.cuda.teams import LANES, Teams
from gpudep.measures.mine.grids import Squares

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

FEWEST_WARPS = 4
"""With fewer, a block for each pair keeps a multiprocessor busier than teams do."""


class Kernel(General):
    """The general kernel, unless one whose tables all lie in shared memory can do the work."""

    def _resident(self, device: "Device", fewest: int) -> Resident | None:
        """`fewest` is the fewest samples that a pair can have."""
        grids = self.measures[0].grids
        if grids.squares != Squares.ONE_WAY or self.wide() or self.variant.rank != "short":
            return None
        given = self.measures, self.rows, fewest
        if (lists := Lists(*given)).suits() and lists.warps(device) >= 2:
            return lists
        teams = [Teams(*given, lanes) for lanes in LANES]
        if not teams[0].suits():
            return None
        # Smaller teams waste fewer lanes, but fewer warps of them fit.
        chosen = next((own for own in teams if own.warps(device) >= 8), teams[-1])
        return chosen if chosen.warps(device) >= FEWEST_WARPS else None

    def paths(self, device: "Device") -> Hashable:
        resident = self._resident(device, self.rows)
        return super().paths(device) if resident is None else resident.paths(device)

    def trial(self, device: "Device") -> Trial:
        resident = self._resident(device, self.rows)
        return super().trial(device) if resident is None else resident.trial(device)

    def bind(self, device: "Device", variables: Variables) -> Bound:
        counts = sorted(variables.count.tolist())
        resident = self._resident(device, max(counts[0] + counts[:2][-1] - self.rows, 0))
        if resident is None:
            return super().bind(device, variables)
        resident.on_trial = self.on_trial
        if isinstance(resident, Lists):
            return Nine(resident, device, variables)
        return resident.bind(device, variables)
