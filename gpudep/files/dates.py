"""Dates in text, of any year."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from dateutil import parser

_DATE = r"\d{1,2}([/.-])\d{1,2}\1(\d{4}|\d\d)( \d{1,2}:\d\d(:\d\d)?( ?[AaPp][Mm])?)?"
_NAMED_MONTH = r"\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}"
_ISO_DATE = r"\d{4}([/-])\d\d?(\1\d\d?([ T]\d\d?:[\d:.]+ ?(Z|[+-][\d:]+)?)?)?"
_MONTHS = 12


class Unclear(Exception):
    """Day and month cannot be told apart."""


def as_dates(words: Sequence[str]) -> np.ndarray | None:
    """In microseconds of UTC, where all are dates that can only be read one way."""

    def all_are(pattern: str) -> bool:
        return all(map(re.compile(pattern).fullmatch, words))

    if all_are(_ISO_DATE):
        return _parsed([word.replace("/", "-") for word in words], "ISO8601", day_first=False)
    if all_are(_NAMED_MONTH):
        return _parsed(words, "mixed", day_first=True)
    if not all_are(_DATE):
        return None
    parts = np.array([re.split(r"\D", word)[:2] for word in words], int)
    day_first, month_first = ((part > _MONTHS).any() for part in parts.T)
    if day_first == month_first:
        raise Unclear
    return _parsed(words, "mixed", bool(day_first))


def _parsed(words: Sequence[str], form: str, day_first: bool) -> np.ndarray | None:
    found = pd.to_datetime(list(words), format=form, dayfirst=day_first, errors="coerce", utc=True)
    dates = found.tz_localize(None).to_numpy("datetime64[us]", copy=True)
    # Older releases of pandas reach only the years 1678 to 2261 in this way.
    for at in np.flatnonzero(np.isnat(dates)).tolist():
        try:
            dates[at] = pd.Timestamp(parser.parse(words[at], dayfirst=day_first)).asm8
        except (ValueError, OverflowError):
            return None
        if 1677 < dates[at].item().year < 2262:
            return None
    return dates
