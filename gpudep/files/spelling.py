"""How numbers and missing values are written."""

import re

MISSING = frozenset(
    {"", ".", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "\\n", "#na", "#n/a"}
    | {"#nv", "#n/d", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#n/a n/a"}
)
"""In lower case."""

MISSING_AMONG_NUMBERS = frozenset(
    {"none", "nil", "missing", "?", "..", "-", "--", "\u2013", "\u2014"}
)
"""These can also be one of two levels, as in + and -."""

PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
INTEGER = r"^[+-]?\d+$"
GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"
"""What separates thousands in any convention."""
CURRENCY = "^([+-]?)[$\u20ac\u00a3\u00a5][ \u00a0]?|[ \u00a0]?[$\u20ac\u00a3\u00a5]$"
PERCENT = "[ \u00a0\u202f]?%$"
CENSORED = re.compile(r"[<>\u2264\u2265]=?\s*[+-]?[\d.,]+")
BELOW_LIMIT = (
    r"(?i)^([<\x{2264}]=? ?([\d.,]+(e[+-]?\d+)?|l?lo[dq]|[mr]?dl|rl|ql)|b[dq]l|bl[doq]+|n\.?d\.?"
    r"|not detected|undetected|below (lo[dq]|detection( limit)?))$"
)


def grammar(decimal: str) -> str:
    """Numbers with this decimal mark, whose thousands the other mark may separate."""
    group = f"[{',' if decimal == '.' else '.'}{GROUP_MARKS}]"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+{indian})"
    return rf"(?i)^[+-]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_ANY_NUMBER = [re.compile(grammar(decimal), re.ASCII) for decimal in ".,"]
_UNITS = re.compile(f"{CURRENCY}|{PERCENT}")


def is_number(cell: str) -> bool:
    bare = _UNITS.sub("", cell.replace("\u2212", "-"))
    return any(pattern.match(bare) for pattern in _ANY_NUMBER)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in MISSING_AMONG_NUMBERS
