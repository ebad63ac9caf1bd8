"""From one trait's sums over blocks to estimates, standard errors and sign-flip p-values."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gpudep.errors import InputError
from gpudep.sldp.blocks import Sums
from gpudep.text import listing

_COLLINEAR = 1e-9
_FLIPS_PER_ROUND, _FLIPS_AT_ONCE = 100_000, 10_000
_PLAINLY_NULL = 0.01


@dataclass(frozen=True)
class Fit:
    """Each array has an entry, or a column, for each tested annotation."""

    mu: np.ndarray
    se: np.ndarray
    contributions: np.ndarray
    """Each chunk's covariance of trait and profile, with the background taken out of both."""
    trait_on_background: np.ndarray
    profile_on_background: np.ndarray


def chunked(sums: Sums, wanted: int) -> Sums:
    """Join neighbouring blocks into about `wanted` chunks with similar numbers of SNPs."""
    used = sums.snps > 0
    snps = sums.snps[used]
    enough = max(1, snps.sum() / wanted - snps.mean() / 2)
    firsts, held = [], np.inf
    for at, count in enumerate(snps.tolist()):
        if held > enough:
            firsts.append(at)
            held = 0
        held += count
    return Sums(*(np.add.reduceat(array[used], firsts) for array in vars(sums).values()))


def fit(chunks: Sums, names: Sequence[str], trait: str) -> Fit:
    """`names` are those of the background and then of the tested annotations."""
    count, b = chunks.with_background.shape[:2]
    if count < 2:
        raise InputError(
            f"the SNPs of {trait!r} make one jackknife block, and at least 2 are needed"
        )
    parts = chunks.with_trait, chunks.with_background, chunks.with_itself
    a, cross, own = [part.sum(axis=0) for part in parts]
    _require_identifiable(cross, own, names, trait)
    trait_on = np.linalg.solve(cross[:, :b], a[:b])
    profile_on = np.linalg.solve(cross[:, :b], cross[:, b:])
    residual = parts[0] - np.einsum("kba,b->ka", parts[1], trait_on)
    contributions = residual[:, b:] - residual[:, :b] @ profile_on

    left_out = _slopes(a - parts[0], cross - parts[1], own - parts[2], own)
    se = np.sqrt((count - 1) * left_out.var(axis=0))
    if lone := [name for name, value in zip(names[b:], se, strict=True) if value != value]:
        warnings.warn(
            f"only one jackknife block informs on {listing(lone)}, so there is no standard error",
            stacklevel=2,
        )
    return Fit(
        _slopes(a[None], cross[None], own[None], own)[0], se, contributions, trait_on, profile_on
    )


def _slopes(a: np.ndarray, cross: np.ndarray, own: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Each tested annotation's coefficient beside the background, for a stack of regressions."""
    b = cross.shape[1]
    # On a common scale, a background column that a chunk holds alone can be told from rounding.
    norms = np.sqrt(scale[:b])
    inverse = np.linalg.pinv(cross[:, :, :b] / np.outer(norms, norms), rcond=1e-12, hermitian=True)
    on_background = (inverse / np.outer(norms, norms)) @ cross[:, :, b:]
    left = own[:, b:] - (on_background * cross[:, :, b:]).sum(axis=1)
    left = np.where(left > _COLLINEAR * scale[b:], left, np.nan)
    return (a[:, b:] - np.einsum("kba,kb->ka", on_background, a[:, :b])) / left


def _require_identifiable(
    cross: np.ndarray, own: np.ndarray, names: Sequence[str], trait: str
) -> None:
    b = len(cross)
    for at, name in enumerate(names):
        kind = "background annotation" if at < b else "annotation"
        if own[at] == 0:
            raise InputError(f"{kind} {name!r} is zero in every LD block where {trait!r} has SNPs")
        earlier = cross[: min(at, b)]
        explained = earlier[:, at] @ np.linalg.solve(earlier[:, : len(earlier)], earlier[:, at])
        if own[at] - explained <= _COLLINEAR * own[at]:
            raise InputError(f"{kind} {name!r} is collinear with the background; leave it out")


def sign_flip_p(contributions: np.ndarray, most: int, seed: int) -> np.ndarray:
    """The share of random signs for the chunks that give as large a sum, counting at least one.

    All annotations see the same signs, so a p-value does not depend on which others are tested.
    """
    random, chunks = np.random.default_rng(seed), len(contributions)
    observed = np.abs(contributions.sum(axis=0)) - 1e-12 * np.abs(contributions).sum(axis=0)
    reached, p = np.zeros(len(observed)), np.zeros(len(observed))
    going, flipped = np.arange(len(observed)), 0
    while len(going) and flipped < most:
        count = min(_FLIPS_AT_ONCE, most - flipped)
        bits = np.unpackbits(
            random.integers(0, 256, (count, -(-chunks // 8)), np.uint8), axis=1, count=chunks
        )
        sums = (2.0 * bits - 1) @ contributions[:, going]
        reached[going] += (np.abs(sums) >= observed[going]).sum(axis=0)
        flipped += count
        p[going] = np.maximum(reached[going], 1) / flipped
        if flipped % _FLIPS_PER_ROUND == 0:
            going = going[p[going] < _PLAINLY_NULL]
    return p


def tests(contributions: np.ndarray, flips: int, seed: int) -> dict[str, np.ndarray]:
    total, p = contributions.sum(axis=0), sign_flip_p(contributions, flips, seed)
    fast = total / np.maximum(np.linalg.norm(contributions, axis=0), np.finfo(float).tiny)
    z = np.sign(total) * np.abs(special.ndtri(p / 2))
    return {"z": z, "p": p, "z_fast": fast, "p_fast": 2 * special.ndtr(-np.abs(fast))}
