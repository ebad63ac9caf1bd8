"""The bias and variance of an estimator of MIC*."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from gpudep import plotting
from gpudep.errors import InputError, real_number
from gpudep.studies.noise import NoiseModel
from gpudep.studies.population import mic_star
from gpudep.studies.relationships import POWER_SUITE, Relationship, chosen
from gpudep.studies.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 1600


@dataclass(eq=False)
class BiasStudy:
    table: pd.DataFrame
    """measure, relationship, r2, samples, mic_star, mean, bias and variance."""

    @property
    def summary(self) -> pd.DataFrame:
        """For each measure and sample size, the mean bias, absolute bias and variance."""
        groups = self.table.assign(absolute_bias=self.table["bias"].abs()).groupby(
            ["measure", "samples"], sort=False, as_index=False
        )
        return groups[["bias", "absolute_bias", "variance"]].mean()

    def plot(self) -> "Figure":
        """Bias and variance against the sample size: a faint dot for each setting, and the mean."""
        drawn, panels = plotting.figure(9, 3.8, columns=2)
        for axes, column in zip(panels, ("bias", "variance"), strict=True):
            for measure, own in self.table.groupby("measure", sort=False):
                means = own.groupby("samples")[column].mean()
                (line,) = axes.plot(means.index, means, "o-", label=plotting.label(measure))
                axes.plot(own["samples"], own[column], ".", color=line.get_color(), alpha=0.25)
            axes.axhline(0, color=plotting.MUTED, linewidth=0.8)
            axes.set(xscale="log", xlabel="samples", ylabel=column)
        panels[1].legend(frameon=False)
        return drawn


def bias(
    measures: Any = "mice",
    *,
    samples: Sequence[int] = (100, 500, 2500),
    replicates: int = 100,
    relationships: Any = None,
    r2: Sequence[float] = (0.25, 0.5, 0.75),
    seed: int = 0,
    **run: Any,
) -> BiasStudy:
    """Each measure against MIC*, for uniform x and Gaussian noise on y.

    The other arguments are as in `power`.
    """
    sizes = np.ravel(samples).tolist()
    strengths = [real_number("r2", value, 0, 1, closed=False) for value in np.ravel(r2).tolist()]
    if not sizes or not strengths:
        raise InputError("samples and r2 must each have at least one value")
    simulation = Simulation(measures, max(sizes), replicates, seed, run)
    sizes = [Simulation(simulation.measures, n, replicates, seed, run).samples for n in sizes]
    shapes, rows = chosen(relationships, POWER_SUITE), []
    with closing(simulation.expect(len(shapes) * len(strengths) * len(sizes))):
        for shape in shapes:
            sampler = NoiseModel("uniform-axis-y", shape)
            for strength in strengths:
                noise = shape.spread() * np.sqrt(1 / strength - 1) or 1.0
                truth = mic_star(_masses(shape, noise))
                for n in sizes:
                    random = simulation.random("bias", shape.name, strength, n)
                    x, y, _ = sampler.sample(random, (simulation.replicates, n), noise)
                    rows += [
                        (
                            name,
                            shape.name,
                            strength,
                            n,
                            truth,
                            own.mean(),
                            own.mean() - truth,
                            own.var(ddof=1),
                        )
                        for name, own in zip(
                            simulation.names, simulation.scores(x, y)[0], strict=True
                        )
                    ]
    columns = ["measure", "relationship", "r2", "samples", "mic_star", "mean", "bias", "variance"]
    return BiasStudy(pd.DataFrame(rows, columns=columns))


def _masses(shape: Relationship, noise: float) -> np.ndarray:
    heights = shape(shape.at_share((np.arange(_GRID) + 0.5) / _GRID))
    halves = np.array([heights, -heights] if shape.mirrored else [heights])
    edges = np.linspace(halves.min() - 5 * noise, halves.max() + 5 * noise, _GRID + 1)
    return np.maximum(np.diff(special.ndtr((edges - halves[..., None]) / noise)), 0).sum(axis=0)
