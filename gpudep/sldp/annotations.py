"""Signed annotations, lined up with the panel."""

import tempfile
from collections import Counter
from collections.abc import Iterable

import numpy as np

from gpudep.errors import InputError
from gpudep.sldp import alleles, formats
from gpudep.sldp.panel import Panel

SUFFIX = ".sannot.gz"
MAF_BINS = [f"maf_bin_{at + 1}" for at in range(5)]

_NOT_ANNOTATIONS = ("SNP", "a1", "a2", "A1", "A2", "CHR", "BP", "CM")
_MAF_STEPS = 1_000_000
HALF = _MAF_STEPS // 2
"""A frequency of a half, in the steps that the quintiles count."""


def names_in(path: str) -> list[str]:
    names = [
        name for name in next(formats.chunks(path, ())).columns if name not in _NOT_ANNOTATIONS
    ]
    if not names:
        raise InputError(f"{path!r}: it has no column of annotations")
    return names


def on_disk(rows: int, columns: int) -> np.ndarray:
    """Zeros in a nameless file. A chromosome's annotations can be far larger than memory."""
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float64, "w+", shape=(rows, columns))


def read_into(
    out: np.ndarray, path: str, names: list[str], panel: Panel, tally: Counter[str]
) -> None:
    """A SNP that the file lacks, or whose alleles do not match, stays zero."""
    rows = 0
    for part in formats.chunks(path, names):
        values = np.column_stack(
            [formats.numbers(part, name, path, missing=False) for name in names]
        )
        if "SNP" in part.columns:
            if "a1" not in part.columns:
                raise InputError(
                    f"{path!r}: it has no column {'A2' if 'A1' in part.columns else 'A1'}"
                )
            places, given, signs = alleles.align(panel.snps, part, tally)
            out[places] = values[given] * signs[:, None]
            tally["not in the panel"] += int((~part["SNP"].isin(panel.snps["SNP"])).sum())
        elif rows + len(part) <= len(out):
            out[rows : rows + len(part)] = values
            tally["matched"] += len(part)
        rows += len(part)
    if "SNP" not in part.columns and rows != len(out):
        raise InputError(
            f"{path!r}: without a column SNP it must follow the panel, but it has {rows:,} rows "
            f"and the panel {len(out):,}"
        )


def _maf_steps(frequencies: np.ndarray) -> np.ndarray:
    return np.rint(np.minimum(frequencies, 1 - frequencies) * _MAF_STEPS).astype(np.int64)


def maf_quintiles(panels: Iterable[Panel]) -> np.ndarray:
    """The four inner edges over the whole panel, from counts, so that no genome is held."""
    counts = np.zeros(HALF + 1, np.int64)
    for panel in panels:
        counts += np.bincount(_maf_steps(panel.frequencies), minlength=len(counts))
    return np.searchsorted(np.cumsum(counts), np.arange(1, 5) / 5 * counts.sum())


def maf_bins(frequencies: np.ndarray, quintiles: np.ndarray) -> np.ndarray:
    """The usual background: an effect of the minor allele, for each fifth of the frequencies."""
    towards_minor = np.where(frequencies <= 0.5, 1, -1) * heterozygosity(frequencies, 0.35)
    bins = np.searchsorted(quintiles, _maf_steps(frequencies))
    return towards_minor[:, None] * (bins[:, None] == np.arange(len(MAF_BINS)))


def heterozygosity(frequencies: np.ndarray, power: float) -> np.ndarray:
    """(2f(1 - f)) ** power, and 0 for a SNP that does not vary."""
    spread = 2 * frequencies * (1 - frequencies)
    return np.power(spread, power, out=np.zeros_like(spread), where=spread > 0)
