"""The blocks of a genome, from the field's files, a chromosome at a time."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpudep.engine.progress import Progress
from gpudep.errors import InputError
from gpudep.sldp import alleles, annotations, formats
from gpudep.sldp.blocks import Block, leading, standardised
from gpudep.sldp.cache import Cache
from gpudep.sldp.panel import Panel
from gpudep.text import listing

_MHC = (6, 25_684_587, 35_455_756)
_SCORES, _COMMON = ".l2.ldscore.gz", ".l2.M_5_50"


@dataclass
class Paths:
    sumstats: list[str]
    annot: list[str]
    background: list[str] | None
    """None builds the MAF bins."""
    bfile: str
    ld_blocks: str
    ldscores: str
    regression_snps: str

    def chromosomes(self) -> list[int]:
        """Those of any per-chromosome file. Then every such file must have them all."""
        kinds = [(self.bfile, suffix) for suffix in (".bed", ".bim", ".fam")]
        kinds += [
            (prefix, annotations.SUFFIX) for prefix in (*self.annot, *(self.background or ()))
        ]
        found = {kind: formats.chromosomes(*kind) for kind in kinds}
        for (prefix, suffix), numbers in found.items():
            if not numbers:
                raise InputError(f"no file is named {prefix + '<chromosome>' + suffix!r}")
        wanted = sorted(set().union(*found.values()))
        found |= {
            (self.ldscores, s): formats.chromosomes(self.ldscores, s) for s in (_SCORES, _COMMON)
        }
        for (prefix, suffix), numbers in found.items():
            for number in sorted(set(wanted) - numbers):
                raise InputError(
                    f"chromosome {number} is missing: there is no {f'{prefix}{number}{suffix}'!r}"
                )
        return wanted


class FileGenome:
    def __init__(self, paths: Paths, alpha: float, cache: Cache, progress: bool | None) -> None:
        self._paths, self._alpha, self._cache, self._progress = paths, alpha, cache, progress
        self.chromosomes = paths.chromosomes()
        self._ld_blocks = self._read_ld_blocks()
        self._regression = formats.read_snp_list(paths.regression_snps)
        self.traits = [formats.trait_name(path) for path in paths.sumstats]
        self._columns = {
            prefix: annotations.names_in(f"{prefix}{self.chromosomes[0]}{annotations.SUFFIX}")
            for prefix in (*(paths.background or ()), *paths.annot)
        }
        self.tested = [name for prefix in paths.annot for name in self._columns[prefix]]
        self.background = [
            name for prefix in paths.background or () for name in self._columns[prefix]
        ]
        for kind, names in (("traits", self.traits), ("annotations", self.tested)):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f"two {kind} have the same name: {listing(repeated)}")
        self._read_traits()
        if paths.background is None:
            self._quintiles = annotations.maf_quintiles(map(self._panel, self.chromosomes))
            self._filled_bins = np.flatnonzero(
                np.diff(self._quintiles, prepend=0, append=annotations.HALF)
            )
            self.background = [annotations.MAF_BINS[at] for at in self._filled_bins]

    def _panel(self, chromosome: int) -> Panel:
        return Panel(f"{self._paths.bfile}{chromosome}")

    def _read_ld_blocks(self) -> pd.DataFrame:
        blocks = formats.read_ld_blocks(self._paths.ld_blocks)
        for number in sorted(set(self.chromosomes) - set(blocks["CHR"])):
            raise InputError(f"chromosome {number} is missing from {self._paths.ld_blocks!r}")
        in_mhc = (
            (blocks["CHR"] == _MHC[0]) & (blocks["end"] > _MHC[1]) & (blocks["start"] < _MHC[2])
        )
        return blocks[~in_mhc & blocks["CHR"].isin(self.chromosomes)]

    def _read_traits(self) -> None:
        """Keep each trait's regression SNPs on disk, and estimate its heritability per SNP."""
        prefix = self._paths.ldscores
        # A mean over all SNPs needs the LD scores of all chromosomes that have them.
        scored = sorted(formats.chromosomes(prefix, _SCORES) & formats.chromosomes(prefix, _COMMON))
        self.common_snps = sum(
            formats.read_count(f"{prefix}{number}{_COMMON}") for number in scored
        )
        scores = np.full(len(self._regression) + 1, np.nan)
        for path in (f"{prefix}{number}{_SCORES}" for number in scored):
            for part in formats.chunks(path, ("SNP", "L2")):
                scores[self._regression.get_indexer(part["SNP"])] = formats.numbers(
                    part, "L2", path
                )
        self._statistics, self._unused, variances = [], [], []
        for path in self._paths.sumstats:
            rows, unused = self._read_trait(path)
            spread = rows[:, 4] * scores[rows[:, 0].astype(np.int64)]
            if np.isnan(spread).all():
                raise InputError(f"{path!r} has no SNP in common with the LD scores of {prefix!r}")
            variances.append((np.mean(rows[:, 3] ** 2) - 1) / np.nanmean(spread))
            self._statistics.append(annotations.on_disk(*rows.shape))
            self._statistics[-1][:] = rows
            self._unused.append(unused)
        self.variances = np.array(variances)

    def _read_trait(self, path: str) -> tuple[np.ndarray, Counter[str]]:
        """Rows of the SNP's number among the regression SNPs, its two alleles, Z and N."""
        parts, unused = [], Counter[str]()
        for part in formats.chunks(path, ("SNP", "A1", "A2", "Z", "N")):
            z, n = (formats.numbers(part, column, path) for column in "ZN")
            if (n <= 0).any():
                raise InputError(
                    f"{path!r}: row {part.index[n <= 0][0] + 1:,} has an N that is not positive"
                )
            number, known = self._regression.get_indexer(part["SNP"]), ~np.isnan(z + n)
            unused["without Z or N"] += int((~known).sum())
            unused["not regression SNPs"] += int((known & (number < 0)).sum())
            parts.append(
                np.column_stack([number, part["a1"], part["a2"], z, n])[known & (number >= 0)]
            )
        if not sum(map(len, parts)):
            raise InputError(f"{path!r} has no SNP in common with {self._paths.regression_snps!r}")
        return np.concatenate(parts), unused

    def blocks(self) -> Iterator[Block]:
        self.tallies: dict[str, Counter[str]] = defaultdict(Counter)
        self.snps, self.squared_norms, self.nonzero = 0, *np.zeros((2, len(self.tested)))
        done, listed = 0, self._ld_blocks["CHR"].unique().tolist()
        with closing(
            Progress("regressing", "LD blocks", len(self._ld_blocks), self._progress)
        ) as progress:
            for chromosome in dict.fromkeys([*listed, *self.chromosomes]):
                panel = self._panel(chromosome)
                values = self._annotations(chromosome, panel)
                numbers = self._regression.get_indexer(panel.snps["SNP"])
                chosen = np.flatnonzero(numbers >= 0)
                effects, sizes = self._effects(panel.snps.iloc[chosen].assign(SNP=numbers[chosen]))
                own = self._ld_blocks[self._ld_blocks["CHR"] == chromosome]
                for start, stop in np.searchsorted(panel.places, own[["start", "end"]]).tolist():
                    rows = slice(*np.searchsorted(chosen, [start, stop]))
                    if rows.stop > rows.start:
                        ld = self._ld(
                            panel,
                            slice(start, stop),
                            chosen[rows] - start,
                            np.array(values[start:stop]),
                        )
                        yield Block(**ld, effects=effects[rows], sizes=sizes[rows])
                    done += 1
                    progress.update(done)
        self._close_tallies()

    def _close_tallies(self) -> None:
        for path, rows, unused in zip(
            self._paths.sumstats, self._statistics, self._unused, strict=True
        ):
            tally = self.tallies[path]
            tally["not in the panel"] = len(rows) - (tally.total() - tally["flipped"])
            tally.update(unused)
        for source, tally in self.tallies.items():
            if not tally["matched"]:
                raise InputError(
                    f"{source!r} has no SNP in common with the panel: {alleles.describe(tally)}"
                )

    def _annotations(self, chromosome: int, panel: Panel) -> np.ndarray:
        b = len(self.background)
        values = annotations.on_disk(len(panel.snps), b + len(self.tested))
        column = 0
        if self._paths.background is None:
            values[:, :b] = annotations.maf_bins(panel.frequencies, self._quintiles)[
                :, self._filled_bins
            ]
            column = b
        for prefix in (*(self._paths.background or ()), *self._paths.annot):
            names, path = self._columns[prefix], f"{prefix}{chromosome}{annotations.SUFFIX}"
            annotations.read_into(
                values[:, column : column + len(names)], path, names, panel, self.tallies[prefix]
            )
            column += len(names)
        tested = values[:, b:]
        if self._alpha != -1:
            tested *= annotations.heterozygosity(panel.frequencies, (1 + self._alpha) / 2)[:, None]
        self.snps += len(values)
        for part in np.array_split(tested, tested.size // (1 << 20) + 1):
            self.squared_norms += (part**2).sum(axis=0)
            self.nonzero += (part != 0).sum(axis=0)
        return values

    def _effects(self, snps: pd.DataFrame) -> np.ndarray:
        found = np.full((2, len(snps), len(self.traits)), np.nan)
        for at, (path, rows) in enumerate(zip(self._paths.sumstats, self._statistics, strict=True)):
            rows = rows[np.isin(rows[:, 0], snps["SNP"])]
            given = pd.DataFrame(rows[:, :3].astype(np.int64), columns=["SNP", "a1", "a2"])
            places, kept, signs = alleles.align(snps, given, self.tallies[path])
            z, n = rows[kept, 3:].T
            found[:, places, at] = signs * z / np.sqrt(n), n
        return found

    def _ld(
        self, panel: Panel, span: slice, chosen: np.ndarray, values: np.ndarray
    ) -> dict[str, Any]:
        genotypes = functools.cache(lambda: standardised(panel.genotypes(span)))

        def components() -> dict[str, Any]:
            vectors, singular, _ = np.linalg.svd(genotypes()[:, chosen].T, full_matrices=False)
            return dict(zip(("vectors", "eigenvalues"), leading(vectors, singular**2), strict=True))

        def profiles() -> dict[str, Any]:
            return {"profiles": genotypes()[:, chosen].T @ (genotypes() @ values)}

        sources = [panel.stored(span), chosen.astype("<i8")]
        return self._cache.get("ld", sources, components) | self._cache.get(
            "profiles", [*sources, values], profiles
        )
