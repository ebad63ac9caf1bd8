"""One chromosome of a PLINK reference panel."""

import functools
import os

import numpy as np
import pandas as pd

from gpudep.errors import InputError, optional
from gpudep.sldp import formats

_MAGIC = b"\x6c\x1b\x01"
_CALLS_AT_ONCE = 1 << 22


class Panel:
    def __init__(self, stem: str) -> None:
        self._open_bed = optional("bed_reader", "sldp", "reading PLINK files").open_bed
        self._bed, bim, fam = (stem + suffix for suffix in (".bed", ".bim", ".fam"))
        self.snps = pd.concat(formats.chunks(bim, (), ["CHR", "SNP", "CM", "BP", "A1", "A2"]))
        self.places = formats.numbers(self.snps, "BP", bim, missing=False)
        if (np.diff(self.places) < 0).any():
            raise InputError(f"{bim!r}: its SNPs are not sorted by position")
        with formats.reading(fam), open(fam, "rb") as file:
            self.people = sum(1 for line in file if line.strip())
        self._bytes_per_snp = -(-self.people // 4)
        expected = len(_MAGIC) + len(self.snps) * self._bytes_per_snp
        with formats.reading(self._bed), open(self._bed, "rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError("it is not a PLINK .bed file with a row for each SNP")
            if (size := os.fstat(file.fileno()).st_size) != expected:
                raise InputError(
                    f"it is {'truncated' if size < expected else 'too long'}: {size:,} bytes, "
                    f"where {len(self.snps):,} SNPs of {self.people:,} people take {expected:,}"
                )

    def genotypes(self, span: slice) -> np.ndarray:
        """Copies of A1, with a row for each person and NaN for a missing call."""
        with self._open_bed(
            self._bed, iid_count=self.people, sid_count=len(self.snps), num_threads=1
        ) as bed:
            return bed.read(np.s_[:, span], dtype="float64")

    def stored(self, span: slice) -> np.ndarray:
        """The same SNPs as the file holds them, to tell whether cached work is theirs."""
        size = self._bytes_per_snp
        data = np.fromfile(
            self._bed,
            np.uint8,
            (span.stop - span.start) * size,
            offset=len(_MAGIC) + span.start * size,
        )
        return np.append(data, np.array([self.people], "<i8").view(np.uint8))

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        """Of A1 among the calls."""
        step, parts = max(_CALLS_AT_ONCE // self.people, 1), []
        for first in range(0, len(self.snps), step):
            calls = self.genotypes(slice(first, first + step))
            parts.append(np.nansum(calls, axis=0) / np.maximum(2 * (calls == calls).sum(axis=0), 1))
        return np.concatenate(parts)
