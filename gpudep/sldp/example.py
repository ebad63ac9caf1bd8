"""Made-up inputs with a known answer, in the field's formats."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

from gpudep.errors import optional, whole_number
from gpudep.sldp.blocks import standardised

_PEOPLE, _SNPS_PER_BLOCK, _BLOCKS_PER_CHROMOSOME, _SPACING = 200, 60, 30, 1000
_SAMPLE_SIZE, _HERITABILITY, _CORRELATION = 50_000, 0.4, 0.3


def write_example(
    folder: str | os.PathLike[str], *, chromosomes: int = 2, seed: int = 0
) -> dict[str, str]:
    """Write a panel, a trait and two annotations, and return the arguments for `from_files`.

    The annotation `binding` has rf = 0.3 with the trait, and `unrelated` has none.
    """
    to_bed = optional("bed_reader", "sldp", "writing PLINK files").to_bed
    chromosomes, random = (
        whole_number("chromosomes", chromosomes, 1, 22),
        np.random.default_rng(seed),
    )
    folder, count = Path(folder), _SNPS_PER_BLOCK * _BLOCKS_PER_CHROMOSOME
    folder.mkdir(parents=True, exist_ok=True)
    statistics = []
    for number in range(1, chromosomes + 1):
        places = _SPACING * np.arange(count) + 1
        snps = pd.DataFrame(
            {"SNP": [f"rs{number}_{at}" for at in range(count)], "A1": "A", "A2": "G"}
        )
        genotypes = np.hstack([_genotypes(random) for _ in range(_BLOCKS_PER_CHROMOSOME)])
        columns = {
            "sid": snps["SNP"],
            "bp_position": places,
            "allele_1": snps["A1"],
            "allele_2": snps["A2"],
        }
        to_bed(
            folder / f"panel.{number}.bed",
            genotypes,
            columns | {"chromosome": [str(number)] * count},
        )
        binding, unrelated = random.normal(size=(2, count)) * (random.random((2, count)) < 0.1)
        _write(
            snps.assign(binding=binding, unrelated=unrelated), folder / f"annot.{number}.sannot.gz"
        )
        effects = _CORRELATION * binding / binding.std() + np.sqrt(
            1 - _CORRELATION**2
        ) * random.normal(size=count)
        effects *= np.sqrt(_HERITABILITY / (count * chromosomes))
        z, scores = [], []
        for block in np.split(np.arange(count), _BLOCKS_PER_CHROMOSOME):
            x = standardised(genotypes[:, block])
            z.append(
                x.T @ (np.sqrt(_SAMPLE_SIZE) * x @ effects[block] + random.normal(size=_PEOPLE))
            )
            scores.append(((x.T @ x) ** 2).sum(axis=1))
        _write(
            snps[["SNP"]].assign(CHR=number, BP=places, L2=np.concatenate(scores)),
            folder / f"ld.{number}.l2.ldscore.gz",
        )
        (folder / f"ld.{number}.l2.M_5_50").write_text(f"{count}\n")
        statistics.append(snps.assign(Z=np.concatenate(z), N=_SAMPLE_SIZE)[::2])
    trait = pd.concat(statistics)
    _write(trait, folder / "trait.sumstats.gz")
    (folder / "snps.txt").write_text("\n".join(trait["SNP"]) + "\n")
    length = _SPACING * _SNPS_PER_BLOCK
    (folder / "blocks.bed").write_text(
        "".join(
            f"chr{number}\t{at * length}\t{(at + 1) * length}\n"
            for number in range(1, chromosomes + 1)
            for at in range(_BLOCKS_PER_CHROMOSOME)
        )
    )
    names = {
        "sumstats": "trait.sumstats.gz",
        "annot": "annot.",
        "bfile": "panel.",
        "ld_blocks": "blocks.bed",
        "ldscores": "ld.",
        "regression_snps": "snps.txt",
    }
    return {argument: os.path.join(folder, name) for argument, name in names.items()}


def _genotypes(random: np.random.Generator) -> np.ndarray:
    """One block: each haplotype is a thresholded autoregressive series."""
    rho, noise = random.uniform(0.5, 0.95), random.normal(size=(2, _PEOPLE, _SNPS_PER_BLOCK))
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    latent = signal.lfilter([1], [1, -rho], noise)
    return (latent < special.ndtri(random.uniform(0.08, 0.92, _SNPS_PER_BLOCK))).sum(
        axis=0, dtype=float
    )


def _write(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, sep="\t", index=False, float_format="%.6g")
