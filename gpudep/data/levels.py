"""The order of levels that are words."""

import itertools
import math
import re
from collections.abc import Collection, Iterable

_SCALES = [
    scale.split("<")
    for scale in (
        *("no<yes", "n<y", "false<true", "f<t", "off<on", "absent<present", "control<case"),
        *("-<+<++<+++", "\u2212<+", "neg<pos", "negative<positive", "lo<hi", "down<up"),
        *("low<medium<high", "low<moderate<high", "low<intermediate<high", "low<normal<high"),
        *("none<low<high", "none<mild<moderate<severe", "small<large", "before<after", "pre<post"),
        *("female<male", "f<m"),
    )
]

MOST_ANSWERS = 25
"""A question offers no more ranges than this."""
_WHOLE = r"[$\u20ac\u00a3]?(0|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,14})"
_DASH = r"(?:[-\u2010-\u2015\u2212]|to)"
_ANSWER = re.compile(
    rf"([<>]=?|[\u2264\u2265])?\s*{_WHOLE}\s*(?:(\+)|%?\s*{_DASH}\s*{_WHOLE})?\s*(%|[^\W\d][^\d<>]*)?"
)
_OPEN_ENDS = {
    "<": lambda end: (-math.inf, end - 1),
    "<=": lambda end: (-math.inf, end),
    ">": lambda end: (end + 1, math.inf),
    ">=": lambda end: (end, math.inf),
}
_SIGNS = {"\u2264": "<=", "\u2265": ">="}


def range_ranks(answers: Collection[str]) -> dict[str, int] | None:
    """The rank of each, where all are whole numbers or ranges of one unit that do not overlap."""
    if not 1 < len(answers) <= MOST_ANSWERS:
        return None
    spans, units = {}, set()
    for answer in answers:
        if not (found := _ANSWER.fullmatch(answer.strip())):
            return None
        sign, first, plus, last, unit = found.groups()
        low, high = (int(end.replace(",", "")) for end in (first, last or first))
        if (sign and (plus or last)) or (last and high <= low):
            return None
        sign = ">=" if plus else _SIGNS.get(sign, sign)
        spans[answer] = _OPEN_ENDS[sign](low) if sign else (low, high)
        units |= {re.sub(r"s\b", "", unit.lower())} if unit else set()

    ordered = sorted(set(spans.values()))
    overlap = any(lower[1] >= upper[0] for lower, upper in itertools.pairwise(ordered))
    if overlap or len(units) > 1 or all(low == high for low, high in ordered):
        return None
    return {answer: ordered.index(span) for answer, span in spans.items()}


def natural_order(levels: Iterable[str]) -> list[str] | None:
    """The levels from low to high in lower case, where they are two of a known scale."""
    words = {level.strip().lower() for level in levels}
    for scale in _SCALES if len(words) == 2 else ():
        if words <= set(scale):
            return [word for word in scale if word in words]
    return None
