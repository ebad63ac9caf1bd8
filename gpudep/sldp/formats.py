"""The field's text files."""

import csv
import glob
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from gpudep.errors import InputError
from gpudep.sldp.alleles import base_codes

_ROWS_AT_ONCE = 50_000
_TEXT_COLUMNS = ("SNP", "A1", "A2", "CHR")


def chromosomes(prefix: str, suffix: str) -> set[int]:
    """The numbers that stand between a prefix and a suffix, in the names of files."""
    middles = (
        path[len(prefix) : -len(suffix)] for path in glob.glob(f"{glob.escape(prefix)}*{suffix}")
    )
    return {int(middle) for middle in middles if re.fullmatch(r"[1-9]\d?", middle)}


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Blames an error in the block on this file."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path!r}: there is no such file") from None
    except (OSError, ValueError, EOFError, zlib.error, csv.Error) as error:
        raise InputError(f"{path!r}: {' '.join(str(error).split())}") from None


def chunks(
    path: str, needed: Sequence[str], names: Sequence[str] | None = None
) -> Iterator[pd.DataFrame]:
    """A table of tabs or spaces, a part at a time. `names` stand in for a header."""
    with reading(path):
        options: dict[str, Any] = {
            "header": None if names else 0,
            "encoding": "utf-8-sig",
            "index_col": False,
        }
        tabs = pd.read_csv(path, sep="\t", nrows=1, **options).shape[1] > 1
        with pd.read_csv(
            path,
            sep="\t" if tabs else r"\s+",
            names=names,
            usecols=range(len(names)) if names else None,
            dtype=dict.fromkeys(_TEXT_COLUMNS, str),
            chunksize=_ROWS_AT_ONCE,
            **options,
        ) as parts:
            for part in parts:
                if absent := [name for name in needed if name not in part.columns]:
                    raise InputError(f"it has no column {absent[0]}")
                if {"A1", "A2"} <= set(part.columns):
                    part = part.assign(a1=base_codes(part["A1"]), a2=base_codes(part["A2"]))
                yield part


def numbers(part: pd.DataFrame, column: str, path: str, missing: bool = True) -> np.ndarray:
    values = pd.to_numeric(part[column], errors="coerce").to_numpy(np.float64)
    wrong = ~np.isfinite(values) & (part[column].notna().to_numpy() | (not missing))
    if wrong.any():
        row = part.index[wrong][0]
        raise InputError(
            f"{path!r}: row {row + 1:,} has {str(part[column][row])!r} in column {column}"
        )
    return values


def read_ld_blocks(path: str) -> pd.DataFrame:
    """CHR, start and end. Blocks off the numbered chromosomes are left out, and so is a header."""
    table = pd.concat(chunks(path, (), ["CHR", "start", "end"]))
    number = pd.to_numeric(
        table["CHR"].str.strip().str.lower().str.removeprefix("chr"), errors="coerce"
    )
    table = table[number.notna()]
    blocks = pd.DataFrame(
        {end: numbers(table, end, path, missing=False) for end in ("start", "end")}
    )
    blocks["CHR"] = number.dropna().to_numpy(int)
    ordered = blocks.sort_values(["CHR", "start"])
    overlapping = (ordered["start"] < ordered.groupby("CHR")["end"].shift()) | (
        ordered["end"] < ordered["start"]
    )
    for block in ordered[overlapping].itertuples():
        raise InputError(
            f"{path!r}: the block at chr{block.CHR}:{block.start:.0f} overlaps or is reversed"
        )
    return blocks


def read_snp_list(path: str) -> pd.Index:
    return pd.Index(pd.concat(chunks(path, (), ["SNP"]))["SNP"].dropna().unique())


def read_count(path: str) -> float:
    with reading(path), open(path, encoding="utf-8-sig") as file:
        count = float(file.read())
        if not 0 < count < np.inf:
            raise InputError(f"it must hold a number of SNPs, not {count:g}")
        return count


def trait_name(path: str) -> str:
    return re.sub(r"(\.sumstats)?(\.tsv|\.txt)?(\.gz)?$", "", os.path.basename(path))
