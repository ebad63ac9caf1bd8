"""The work for one LD block: its eigenvectors, its profiles, and its weighted sums."""

from dataclasses import dataclass

import numpy as np

_KEPT_VARIANCE = 0.95
_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Block:
    """Every array has a row for each of the block's regression SNPs."""

    vectors: np.ndarray
    eigenvalues: np.ndarray
    profiles: np.ndarray
    """A column for each annotation: those of the background, and then those tested."""
    effects: np.ndarray
    """Z / sqrt(N), with a column for each trait, and NaN where there is none."""
    sizes: np.ndarray
    """N, likewise."""


@dataclass(frozen=True)
class Sums:
    """Indexed by trait, and before that by block or chunk where they are stacked."""

    snps: np.ndarray
    with_trait: np.ndarray
    """Each profile's weighted product with the trait."""
    with_background: np.ndarray
    """Each background profile's weighted product with every profile."""
    with_itself: np.ndarray


def standardised(genotypes: np.ndarray) -> np.ndarray:
    """Mean-imputed, centred and scaled, so that the product of two columns is their correlation."""
    called = ~np.isnan(genotypes)
    means = np.nansum(genotypes, axis=0) / np.maximum(called.sum(axis=0), 1)
    centred = np.where(called, genotypes - means, 0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, 1)


def leading(vectors: np.ndarray, eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of descending components, those before the one that reaches 95%, as in the authors' code."""
    kept = np.cumsum(eigenvalues) < _KEPT_VARIANCE * eigenvalues.sum()
    return vectors[:, kept], eigenvalues[kept]


def block_sums(block: Block, background: int, variances: np.ndarray) -> Sums:
    """`variances` is each trait's heritability per SNP."""
    usable = ~np.isnan(block.effects.T) & block.profiles.any()
    snps = usable.sum(axis=1)
    mean_sizes = np.where(usable, block.sizes.T, 0).sum(axis=1) / np.maximum(snps, 1)
    spread = (
        np.outer(variances, block.eigenvalues**2)
        + block.eigenvalues / np.maximum(mean_sizes, 1)[:, None]
    )
    effects = np.where(usable, block.effects.T, 0) @ block.vectors
    parts = []
    step = max(_CELLS_AT_ONCE // max(block.vectors.size, block.profiles.size, 1), 1)
    for first in range(0, len(snps), step):
        traits = slice(first, first + step)
        # The eigenvectors are those of all regression SNPs, cut down to the ones a trait has.
        rotated = (block.vectors.T * usable[traits, None, :]) @ block.profiles
        weighted = rotated / spread[traits, :, None]
        parts.append(
            (
                np.einsum("tra,tr->ta", weighted, effects[traits]),
                weighted[:, :, :background].transpose(0, 2, 1) @ rotated,
                np.einsum("tra,tra->ta", weighted, rotated),
            )
        )
    return Sums(snps, *map(np.concatenate, zip(*parts, strict=True)))
