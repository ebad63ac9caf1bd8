"""Numbers that probably stand for a missing value, such as -999."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from gpudep.data.columns import R_INTEGER_NA
from gpudep.text import listing

LOOKED_FOR = "gpudep codes"
"""The key in a frame's `attrs` that says its file has had the note."""
FEWEST_ROWS = 8

_FILL_VALUES = [9.96921e36, 1e20, 3.4028235e38, -3.4028235e38, -32767.0, -32768.0]
"""Of netCDF, of climate models, and the ends of float32 and int16."""
_CODES = [
    sign * float(digit * length + tail)
    for sign in (1, -1)
    for digit in "789"
    for length in range(2 if sign > 0 else 1, 8)
    for tail in ("", ".9", ".99")
] + [-1.0, *_FILL_VALUES]
_AS_MEANT = {float(np.float32(code)): code for code in _CODES} | {code: code for code in _CODES}
"""A code may have been rounded to float32."""
_NAMES_SHOWN = 30


def plain_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    plain = [kind.kind in "iuf" and not isinstance(kind, pd.SparseDtype) for kind in frame.dtypes]
    return frame if all(plain) else frame.loc[:, plain]


def ends_of(numbers: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least and greatest value, in float64."""
    low, high = (
        own.to_numpy(np.float64, na_value=np.nan) for own in (numbers.min(), numbers.max())
    )
    return low, high


def likely_codes(frame: pd.DataFrame) -> tuple[str, list[str]] | None:
    """The start of a note that names the columns, and the codes as they would be typed."""
    if len(frame) < FEWEST_ROWS:
        return None
    numbers, known = plain_numbers(frame), [*_AS_MEANT, R_INTEGER_NA]
    low, high = ends_of(numbers)
    coded: list[tuple[Hashable, float]] = []
    for at in np.flatnonzero(np.isin(low, known) | np.isin(high, known)):
        values = numbers.iloc[:, at].dropna().to_numpy(np.float64)
        values = values[values != R_INTEGER_NA]
        for end in (values.min(), values.max()) if len(values) else ():
            if end in _AS_MEANT and _is_apart(end, values):
                coded.append((numbers.columns[at], _AS_MEANT[end]))
    if not coded:
        return None
    names = listing(dict.fromkeys(name for name, _ in coded), _NAMES_SHOWN)
    words = [f"{code:.10g}".replace("e+", "e") for code in sorted({code for _, code in coded})]
    return f"values far from all others in {names} look like codes for a missing value", words


def _is_apart(end: float, values: np.ndarray) -> bool:
    rest = values[values != end]
    if not len(rest) or rest.min() == rest.max():
        return False
    if end == -1:
        return bool(rest.min() > 1)
    # Counts with a long tail reach such a number by chance, but only once.
    gap, spread = np.abs(rest - end).min(), rest.max() - rest.min()
    return bool((end < 0 <= rest.min()) or gap > spread * (1 if len(values) > len(rest) + 1 else 5))
