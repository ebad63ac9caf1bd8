"""Equitability: how well a score tells the strength of a relationship, whatever its shape."""

from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.errors import InputError, one_of, real_number, whole_number
from gpudep.studies.noise import NoiseModel
from gpudep.studies.relationships import EQUITABILITY_SUITE, chosen, gaussian_process_suite
from gpudep.studies.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUITES = ("functions", "gp")

_FINE_R2 = np.linspace(0, 1, 1001)
_SCORES = 201


@dataclass(eq=False)
class EquitabilityStudy:
    table: pd.DataFrame = field(repr=False)
    """measure, relationship, r2, noise, and the low (5%), median and high (95%) of the score."""
    regions: pd.DataFrame = field(init=False, repr=False)
    """measure, r2, and the low and high over all relationships: the acceptance region."""
    intervals: pd.DataFrame = field(init=False, repr=False)
    """measure, score, and the r2_low and r2_high that it is compatible with."""
    summary: pd.DataFrame = field(init=False)
    """Each measure's longest and mean interval, and their reciprocals, its equitability."""

    def __post_init__(self) -> None:
        by_strength = self.table.groupby(["measure", "r2"], sort=False, as_index=False)
        self.regions = by_strength.agg(low=("low", "min"), high=("high", "max"))
        rows = [
            (measure, score, *self._interval(measure, score))
            for measure, own in self.regions.groupby("measure", sort=False)
            for score in np.linspace(own["low"].min(), own["high"].max(), _SCORES)
        ]
        self.intervals = pd.DataFrame(rows, columns=["measure", "score", "r2_low", "r2_high"])
        lengths = (self.intervals["r2_high"] - self.intervals["r2_low"]).groupby(
            self.intervals["measure"], sort=False
        )
        summary = pd.DataFrame({"longest_interval": lengths.max(), "mean_interval": lengths.mean()})
        self.summary = summary.assign(
            worst_case=1 / lengths.max(), average=1 / lengths.mean()
        ).reset_index()

    def r2_range(self, score: float, measure: str | None = None) -> tuple[float, float]:
        """The range of R^2 that a score is compatible with, or NaNs where there is none."""
        names = list(self.summary["measure"])
        if measure is None and len(names) > 1:
            raise InputError(f"name the measure, one of {', '.join(names)}")
        return self._interval(
            one_of("measure", measure or names[0], names), real_number("score", score)
        )

    def _interval(self, measure: str, score: float) -> tuple[float, float]:
        own = self.regions[self.regions["measure"] == measure]
        low, high = (np.interp(_FINE_R2, own["r2"], own[edge]) for edge in ("low", "high"))
        inside = _FINE_R2[(low - 1e-9 <= score) & (score <= high + 1e-9)]
        return (float(inside[0]), float(inside[-1])) if len(inside) else (np.nan, np.nan)

    def plot(self) -> "Figure":
        """Each relationship's band of scores against R^2, with the longest interval in red."""
        drawn, panels = plotting.panels(len(self.summary))
        for axes, (measure, own) in zip(
            panels, self.table.groupby("measure", sort=False), strict=True
        ):
            for _, band in own.groupby("relationship", sort=False):
                axes.fill_between(band["r2"], band["low"], band["high"], alpha=0.25, linewidth=0)
            intervals = self.intervals[self.intervals["measure"] == measure]
            worst = intervals.loc[(intervals["r2_high"] - intervals["r2_low"]).idxmax()]
            axes.hlines(
                worst["score"], worst["r2_low"], worst["r2_high"], plotting.ACCENT, linewidth=2.5
            )
            length = worst["r2_high"] - worst["r2_low"]
            axes.set(
                title=f"{plotting.label(measure)}: {length:.2f}", xlabel="R\u00b2", xlim=(0, 1)
            )
        drawn.supylabel("score")
        return drawn


def equitability(
    measures: Any = "mice",
    *,
    samples: int = 500,
    replicates: int = 200,
    suite: str = "functions",
    relationships: Any = None,
    model: str = "even-curve-xy",
    levels: int = 41,
    seed: int = 0,
    **run: Any,
) -> EquitabilityStudy:
    """The scores of many relationships at `levels` values of R^2 (Reshef et al. 2016).

    `suite` is "functions" or "gp" (random functions). `model` joins even or uniform, axis or curve,
    and y, x or xy. The other arguments are as in `power`.
    """
    simulation = Simulation(measures, samples, replicates, seed, run)
    strengths = np.linspace(0, 1, whole_number("levels", levels, 2, 10_000))
    in_suite = (
        gaussian_process_suite(seed)
        if one_of("suite", suite, SUITES) == "gp"
        else EQUITABILITY_SUITE
    )
    models = {shape.name: NoiseModel(model, shape) for shape in chosen(relationships, in_suite)}
    rows = []
    with closing(simulation.expect(len(models) * len(strengths))):
        for name, sampler in models.items():
            noises = sampler.noises_for(strengths)
            for r2, noise in zip(strengths, noises, strict=True):
                # No finite noise gives R^2 = 0, but shuffling does.
                random = simulation.random("equitability", name, model, r2)
                x, y, _ = sampler.sample(random, simulation.shape, noise if r2 else noises[1])
                (scores,) = simulation.scores(x, y, permuted=[r2 == 0])
                spreads = np.quantile(scores, [0.05, 0.5, 0.95], axis=1).T
                rows += [
                    (m, name, r2, noise, *s) for m, s in zip(simulation.names, spreads, strict=True)
                ]
    table = pd.DataFrame(
        rows, columns=["measure", "relationship", "r2", "noise", "low", "median", "high"]
    )
    return EquitabilityStudy(
        pd.concat([table[table["measure"] == m] for m in simulation.names], ignore_index=True)
    )
