"""The regression over any source of blocks, and its result."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep._version import __version__
from gpudep.data.draws import checked_seed
from gpudep.errors import InputError, one_of, real_number, whole_number
from gpudep.inference.corrections import adjust
from gpudep.limits import MAX_PERMUTATIONS
from gpudep.output import replacing, writable_path
from gpudep.results.delimited import write_delimited
from gpudep.sldp import estimator
from gpudep.sldp.blocks import Block, Sums, block_sums
from gpudep.sldp.pruning import Profiles, pruned
from gpudep.text import Json, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_HERITABILITY = 0.03
_PLOT_BINS = 25


class Genome(Protocol):
    traits: list[str]
    background: list[str]
    tested: list[str]
    variances: np.ndarray
    """Each trait's heritability per common SNP, by LD score regression without an intercept."""
    common_snps: float
    # These three are complete once the blocks have been read.
    snps: int
    squared_norms: np.ndarray
    nonzero: np.ndarray

    def blocks(self) -> Iterator[Block]: ...


@dataclass
class Settings:
    jk_blocks: int
    flips: int
    seed: int
    fdr: float = 0.05

    def __post_init__(self) -> None:
        self.jk_blocks = whole_number("jk_blocks", self.jk_blocks, 2)
        self.flips = whole_number("flips", self.flips, 1, MAX_PERMUTATIONS)
        self.seed = checked_seed(self.seed)
        self.fdr = real_number("fdr", self.fdr, 0, 1)


@dataclass(eq=False)
class SldpResult:
    table: pd.DataFrame
    """The columns of the authors' .gwresults, then q within each trait by Benjamini-Hochberg,
    and `independent`, which marks the discoveries that are left after pruning."""
    info: Json = field(repr=False)
    _genome: Genome = field(repr=False)
    _fits: list[estimator.Fit] = field(repr=False)

    def global_fdr(self, effective_annotations: float | None = None) -> float:
        """An estimate of the false discovery rate over all traits (Reshef et al. 2018).

        `effective_annotations` is how many are effectively independent; by default, all.
        """
        fdr, annotations = self.info["parameters"]["fdr"], len(self._genome.tested)
        given = annotations if effective_annotations is None else effective_annotations
        sets = real_number("effective_annotations", given, 0, annotations)
        found = int((self.table["q"] <= fdr).sum())
        return min(fdr * (found + len(self._genome.traits) * annotations / sets) / (found + 1), 1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, tab-separated."""
        with replacing(writable_path(path)) as file:
            write_delimited(file, self.table.columns, [self.table], "\t")

    def plot(self, pheno: str | None = None, annot: str | None = None) -> "Figure":
        """The trait against the profile, with the background taken out of both, in bins of SNPs.

        By default it shows the most significant row. It reads the blocks once more.
        """
        rows = self.table
        if pheno is not None:
            rows = rows[rows["pheno"] == one_of("pheno", pheno, self._genome.traits)]
        if annot is not None:
            name = annot if annot in self._genome.tested else annot.removesuffix(".R")
            rows = rows[rows["annot"] == one_of("annot", name, self._genome.tested) + ".R"]
        at = rows["z_fast"].abs().idxmax()
        row, (trait, tested) = self.table.loc[at], divmod(at, len(self._genome.tested))
        x, y = self._residuals(trait, tested)
        bins = np.array_split(np.argsort(x), min(_PLOT_BINS, len(x)))
        centres, means = (np.array([values[own].mean() for own in bins]) for values in (x, y))
        drawn, axes = plotting.figure(6, 4.4)
        axes.plot(centres, row["mu"] * centres, color=plotting.ACCENT, label="the estimate of mu")
        axes.plot(centres, means, "o", color=plotting.INK, label=f"means of {len(bins[-1]):,} SNPs")
        axes.set(
            title=f"{plotting.label(row['pheno'])}: rf = {row['rf']:.2f}, p = {row['p']:.2g}",
            xlabel=f"residual signed LD profile, {plotting.label(row['annot'])}",
            ylabel="residual Z / sqrt(N)",
        )
        axes.legend(frameon=False)
        return drawn

    def _residuals(self, trait: int, tested: int) -> np.ndarray:
        fit, b, parts = self._fits[trait], len(self._genome.background), []
        for block in self._genome.blocks():
            background = block.profiles[:, :b]
            x = block.profiles[:, b + tested] - background @ fit.profile_on_background[:, tested]
            y = block.effects[:, trait] - background @ fit.trait_on_background
            parts.append(np.stack([x, y])[:, y == y])
        return np.hstack(parts)


def regress(genome: Genome, settings: Settings) -> SldpResult:
    names = [*genome.background, *genome.tested]
    if low := [trait for trait, v in zip(genome.traits, genome.variances, strict=True) if v <= 0]:
        warnings.warn(
            f"the mean Z^2 of {listing(low)} is at most 1, so the weights assume no heritability, "
            f"and the effect sizes assume h2g = {_LEAST_HERITABILITY}",
            stacklevel=3,
        )
    variances = np.maximum(genome.variances, 0)
    per_block, profiles = [], Profiles(len(genome.tested))
    for block in genome.blocks():
        per_block.append(vars(block_sums(block, len(genome.background), variances)).values())
        profiles.add(block.profiles[:, len(genome.background) :])
    if not per_block:
        raise InputError("no LD block outside the MHC holds a regression SNP")
    stacked = [np.stack(arrays, axis=1) for arrays in zip(*per_block, strict=True)]
    if zero := [
        name for name, count in zip(genome.tested, genome.nonzero, strict=True) if not count
    ]:
        raise InputError(f"annotation {listing(zero)} is zero at every SNP that matches the panel")
    tables, fits, chunk_counts = [], [], {}
    for at, trait in enumerate(genome.traits):
        sums = Sums(*(array[at] for array in stacked))
        if not sums.snps.any():
            raise InputError(
                f"{trait!r} has no SNP in common with the regression SNPs of any LD block"
            )
        fits.append(estimator.fit(estimator.chunked(sums, settings.jk_blocks), names, trait))
        tables.append(_rows(genome, trait, variances[at], fits[-1], settings))
        q = adjust(np.asarray(tables[-1]["p"]), "bh")
        by_significance = np.lexsort((tables[-1]["p_fast"], tables[-1]["p"]))
        tables[-1] |= {
            "q": q,
            "independent": pruned(by_significance, q <= settings.fdr, profiles.r2),
        }
        chunk_counts[trait] = len(fits[-1].contributions)
    table = pd.DataFrame({name: np.concatenate([t[name] for t in tables]) for name in tables[0]})
    info: Json = {
        "version": __version__,
        "parameters": vars(settings),
        "jackknife_blocks": chunk_counts,
    }
    result = SldpResult(table, info, genome, fits)
    info["global_fdr"] = result.global_fdr()
    return result


def _rows(
    genome: Genome, trait: str, variance: float, fit: estimator.Fit, settings: Settings
) -> dict[str, Sequence[Any] | np.ndarray]:
    h2g = max(variance * genome.common_snps, _LEAST_HERITABILITY)
    rf = fit.mu * np.sqrt(genome.squared_norms / h2g)
    noise = (
        fit.se**2 * genome.squared_norms / (genome.snps * (variance or h2g / genome.common_snps))
    )
    return {
        "pheno": [trait] * len(rf),
        "annot": [f"{name}.R" for name in genome.tested],
        **estimator.tests(fit.contributions, settings.flips, settings.seed),
        "mu": fit.mu,
        "se(mu)": fit.se,
        "h2g": np.full(len(rf), h2g),
        "rf": rf,
        "h2v/h2g": rf**2 - noise,
        "h2v": (rf**2 - noise) * h2g,
        "supp(v)/M": genome.nonzero / genome.snps,
    }
