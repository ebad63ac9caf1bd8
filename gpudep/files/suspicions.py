"""Notes on what was read as it stands, but may not be meant so."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from gpudep.caller import is_shell, option, reading_option
from gpudep.data import codes
from gpudep.notes import note
from gpudep.text import listing

_SAMPLE_NAME = re.compile(
    r"(?i)[\d.]+|(s|sample|subject|patient|donor|cell|rep|gsm|srr|err|tcga|gtex)[-_. ]?\d[-\w]*"
)
_VARIABLE_KIND = re.compile(r"(?i)#?(gene|probe|transcript|protein|otu|asv|taxon|feature|variable)")


def note_suspicions(frame: pd.DataFrame, shown: str, maybe_transposed: bool) -> None:
    if maybe_transposed and _looks_transposed(frame):
        note(
            f"{shown} may have its variables in rows; "
            f"if so, pass {reading_option('variables', 'rows')}"
        )
    frame.attrs[codes.LOOKED_FOR] = True
    if found := codes.likely_codes(frame):
        said, words = found
        remedy = reading_option("missing", words)
        if is_shell():
            remedy = " ".join(option("missing", word) for word in words)
        note(f"{said}; if so, pass {remedy}")
    if counters := _row_counters(frame):
        note(
            f"{listing(counters)} only counts the rows; "
            f"unless it is a time, give it to {reading_option('exclude')}"
        )


def _row_counters(frame: pd.DataFrame) -> list[Hashable]:
    if len(frame) < codes.FEWEST_ROWS:
        return []
    numbers = codes.plain_numbers(frame)
    low, high = codes.ends_of(numbers)
    return [
        numbers.columns[at]
        for at in np.flatnonzero(np.isin(low, (0, 1)) & (high == low + len(frame) - 1))
        if (np.diff(numbers.iloc[:, at].to_numpy(np.float64, na_value=np.nan)) == 1).all()
    ]


def _looks_transposed(frame: pd.DataFrame) -> bool:
    """Whether the rows have names, and either the columns look like samples or the rows not."""
    if frame.shape[1] < 3:
        return False
    labels = frame.index if frame.index.dtype.kind in "OUT" else frame.iloc[:, 0]
    if labels.dtype.kind not in "OUT" or len(set(map(str, labels))) < len(labels):
        return False
    if all(_SAMPLE_NAME.fullmatch(str(label)) for label in list(labels[:20])):
        return False
    return bool(_VARIABLE_KIND.match(str(labels.name))) or all(
        _SAMPLE_NAME.fullmatch(str(name)) for name in frame.columns[1:]
    )
