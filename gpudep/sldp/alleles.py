"""Lines a file's SNPs up with the panel's."""

from collections import Counter

import numpy as np
import pandas as pd

_BASES = pd.Index(list("ACGT"))
"""A base's complement is 3 less its place."""


def base_codes(alleles: pd.Series) -> np.ndarray:
    """0 to 3, or -1 for anything but a single base."""
    return _BASES.get_indexer(alleles.str.upper()).astype(np.int8)


def align(
    panel: pd.DataFrame, given: pd.DataFrame, tally: Counter[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each match: the panel's row, the given row, and -1 where the alleles are swapped.

    Both frames have the columns SNP, a1 and a2, the alleles as codes. A SNP that the panel lacks is
    not tallied. Among duplicates, the first that matches is kept.
    """
    both = (
        panel[["SNP", "a1", "a2"]]
        .assign(place=np.arange(len(panel)))
        .merge(
            given[["SNP", "a1", "a2"]].assign(row=np.arange(len(given))),
            on="SNP",
            suffixes=("", "_given"),
        )
    )
    a, b, c, d = (both[name].to_numpy() for name in ("a1", "a2", "a1_given", "a2_given"))
    single = (np.minimum.reduce([a, b, c, d]) >= 0) & (a != b)
    ambiguous = single & (a + b == 3)
    clear = single & ~ambiguous
    same = clear & (((a == c) & (b == d)) | ((a == 3 - c) & (b == 3 - d)))
    swapped = clear & (((a == d) & (b == c)) | ((a == 3 - d) & (b == 3 - c)))
    matched = same | swapped
    repeated = matched & both["place"].where(matched).duplicated().to_numpy()
    kept = matched & ~repeated
    tally.update(
        {
            "matched": int(kept.sum()),
            "flipped": int((kept & swapped).sum()),
            "A/T or C/G": int(ambiguous.sum()),
            "not single bases": int((~single).sum()),
            "other alleles": int((clear & ~matched).sum()),
            "duplicate": int(repeated.sum()),
        }
    )
    return (
        both["place"].to_numpy()[kept],
        both["row"].to_numpy()[kept],
        np.where(swapped, -1, 1)[kept],
    )


def describe(tally: Counter[str]) -> str:
    dropped = {why: n for why, n in tally.items() if n > 0 and why not in ("matched", "flipped")}
    reasons = ", ".join(f"{count:,} {why}" for why, count in dropped.items())
    return (
        f"{tally['matched']:,} SNPs matched ({tally['flipped']:,} of them flipped), "
        f"{sum(dropped.values()):,} dropped" + (f" ({reasons})" if reasons else "")
    )
