"""Power against independence, after Simon and Tibshirani (2014)."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.errors import real_number, whole_number
from gpudep.measure import Measure
from gpudep.studies.relationships import POWER_SUITE, Relationship, chosen
from gpudep.studies.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAST_R2 = 10**-2.5
_LEVELS_TO_LAST_R2 = 5


@dataclass(eq=False)
class PowerStudy:
    table: pd.DataFrame = field(repr=False)
    """measure, relationship, level, noise (its sd), r2 and power."""
    summary: pd.DataFrame
    """For each measure and relationship: the `area` under power against noise out to
    R^2 = 10^-2.5, that area as a `mean_power`, and the `threshold` R^2 above which power is at
    least a half. Relationship "all" has the means and the worst threshold."""

    def plot(self) -> "Figure":
        """Power against noise for each relationship, as a matplotlib figure."""
        groups = self.table.groupby("relationship", sort=False)
        drawn, panels = plotting.panels(len(groups), sharey=True)
        for axes, (name, own) in zip(panels, groups, strict=True):
            for measure, curve in own.groupby("measure", sort=False):
                axes.plot(curve["noise"], curve["power"], label=plotting.label(measure))
            axes.set(title=plotting.label(name), xlabel="sd of the noise", ylim=(0, 1.02))
        drawn.supylabel("power")
        drawn.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=6,
            frameon=False,
        )
        return drawn


def power(
    measures: Any = "tice",
    *,
    samples: int = 500,
    replicates: int = 500,
    relationships: Any = None,
    levels: int = 30,
    significance: float = 0.05,
    seed: int = 0,
    **run: Any,
) -> PowerStudy:
    """How often each measure detects each relationship, as noise on y grows.

    A measure can also be a plain function of two arrays. `relationships` takes names from the
    suite, "independent", functions, a dict of them, or `Relationship`s. `run` is as in `pairwise`.
    """
    simulation = Simulation(measures, samples, replicates, seed, run)
    levels = whole_number("levels", levels, 1, 10_000)
    significance = real_number("significance", significance, 0, 1, closed=False)
    plans = [(shape, _noises(shape, levels)) for shape in chosen(relationships, POWER_SUITE)]
    rows = []
    with closing(simulation.expect(sum(len(noises) for _, noises in plans))):
        for shape, noises in plans:
            variance = shape.spread() ** 2
            for level, noise in enumerate(noises):
                random = simulation.random("power", shape.name, noise)
                x = shape.at_share(random.random(simulation.shape))
                y = shape(x) * shape.signs(random, x.shape) + noise * random.standard_normal(
                    x.shape
                )
                # A shuffled replicate is an independent sample with the same marginals.
                observed, null = simulation.scores(x, y, permuted=(False, True))
                r2 = variance / (variance + noise**2) if variance else 0.0
                rows += [
                    (name, shape.name, level, noise, r2, _power(own, own_null, significance))
                    for name, own, own_null in zip(simulation.names, observed, null, strict=True)
                ]
    curves = pd.DataFrame(
        rows, columns=["measure", "relationship", "level", "noise", "r2", "power"]
    )
    curves = pd.concat([curves[curves["measure"] == name] for name in simulation.names])
    table = curves[curves["level"].between(1, levels)].reset_index(drop=True)
    return PowerStudy(
        table, _summary(curves, {shape.name: _last_noise(shape) for shape, _ in plans})
    )


def _last_noise(shape: Relationship) -> float:
    return shape.spread() * math.sqrt(1 / _LAST_R2 - 1)


def _noises(shape: Relationship, levels: int) -> list[float]:
    """The levels, and for the summaries no noise at all and enough to reach the last R^2."""
    noises = [shape.scale * level / 10 for level in range(levels + 1)]
    if (last := _last_noise(shape)) > noises[-1]:
        noises += np.geomspace(noises[-1], last, _LEVELS_TO_LAST_R2 + 1)[1:].tolist()
    return noises


def _power(observed: np.ndarray, null: np.ndarray, significance: float) -> float:
    """The share above the null's critical value. Those on it count in part, as in a randomised
    test, so that a measure with few distinct values is held to the same level as the rest."""
    critical = np.quantile(null, 1 - significance, method="higher")

    margin = Measure.rounding[0] * abs(critical) + Measure.rounding[1]

    def shares(scores: np.ndarray) -> tuple[float, float]:
        above = np.mean(scores > critical + margin)
        return above, np.mean(scores >= critical - margin) - above

    (above, on), (null_above, null_on) = shares(observed), shares(null)
    return float(above + on * np.clip((significance - null_above) / null_on, 0, 1))


def _summary(curves: pd.DataFrame, last_noises: dict[str, float]) -> pd.DataFrame:
    rows = []
    for measure, own in curves.groupby("measure", sort=False):
        parts = []
        for name, curve in own.groupby("relationship", sort=False):
            noise, r2, found = (curve[column].to_numpy() for column in ("noise", "r2", "power"))
            last = last_noises[name]
            steps = np.append(noise[noise < last], last)
            area = np.trapezoid(np.interp(steps, noise, found), steps)
            parts.append(
                (measure, name, area, area / last if last else np.nan, _threshold(r2, found))
            )
        areas, means, thresholds = np.array([part[2:] for part in parts]).T
        rows += [*parts, (measure, "all", areas.mean(), means.mean(), thresholds.max())]
    return pd.DataFrame(
        rows, columns=["measure", "relationship", "area", "mean_power", "threshold"]
    )


def _threshold(r2: np.ndarray, found: np.ndarray) -> float:
    """Where power first falls below a half, as R^2 falls; 1 if it never reaches a half."""
    weak = np.flatnonzero(found < 0.5)
    if len(weak) == 0 or weak[0] == 0:
        return 1.0 if len(weak) else float(r2[-1])
    around = [weak[0], weak[0] - 1]
    return float(np.interp(0.5, found[around], r2[around]))
