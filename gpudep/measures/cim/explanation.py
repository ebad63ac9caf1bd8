"""Where a relationship rises and where it falls."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpudep import plotting
from gpudep.data.variables import Variables
from gpudep.measures.cim import CIM, definition
from gpudep.measures.explanation import Explanation
from gpudep.measures.kendall.definition import tau

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RegionExplanation(Explanation):
    regions: np.ndarray
    """A row for each: its start and end along the scanned axis and its low and high along the
    other, as shares of the ranks."""
    orientation: int
    """0 where x is the scanned axis, and 1 where y is."""
    taus: np.ndarray
    """The signed tau_KL of each region."""
    tau_kl: float
    monotone: bool

    def _draw(self, left: "Axes", right: "Axes") -> None:
        from matplotlib.patches import Patch, Rectangle

        self._points(left, "Monotone" if self.monotone else "Not monotone")
        colours = {"rising": "#2a9d8f", "falling": plotting.ACCENT}
        for region, own in zip(self.regions, self.taus, strict=True):
            x0, x1, y0, y1 = np.roll(region, 2 * self.orientation)
            shade = (colours["rising" if own >= 0 else "falling"], 0.08 + 0.25 * abs(own))
            right.add_patch(
                Rectangle((x0, y0), x1 - x0, y1 - y0, facecolor=shade, edgecolor="grey")
            )
        self._ranks(right, "Regions of the ranks")
        keys = [Patch(color=colour, alpha=0.35, label=name) for name, colour in colours.items()]
        right.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def explain(measure: CIM, pair: Variables, plain: Explanation) -> Explanation:
    x, y = pair.column(0, True), pair.column(1, True)
    scan, whole = definition.best_scan(measure, x, y), tau(x, y)
    shares = [(1 + np.searchsorted(np.sort(values), values)) / len(x) for values in (x, y)]
    p, q = shares[::-1] if scan.orientation else shares
    insides = [(p > a) & (p <= b) & (q > low) & (q <= high) for a, b, low, high in scan.regions]
    return RegionExplanation(
        **vars(plain),
        regions=np.array(scan.regions, float),
        orientation=scan.orientation,
        taus=np.array([tau(p[inside], q[inside]) for inside in insides]),
        tau_kl=whole,
        monotone=len(scan.regions) == 1 or abs(scan.value - abs(whole)) <= 0.05 * abs(whole),
    )
