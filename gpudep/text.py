"""Users' text, made safe to show."""

import numbers
import unicodedata
from collections.abc import Iterable
from typing import Any, cast

Json = dict[str, Any]
"""What can be written down as JSON, such as a result's `info`."""


def plain_name(name: object) -> int | str:
    if type(name) in (int, str):
        return cast(int | str, name)
    return int(name) if isinstance(name, numbers.Integral) else str(name)


def printable(text: object) -> str:
    """The text with control characters spelled out, so that no terminal or font acts on them."""
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in str(text))


def _is_control(char: str) -> bool:
    # XML may not hold the last two.
    return unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") or char in "\ufffe\uffff"


def shortened(name: object, longest: int) -> str:
    """Printable, and with the middle of a long name left out."""
    text = printable(name)
    if len(text) <= longest:
        return text
    return text[: longest // 2] + "\u2026" + text[-(longest // 2 - 1) :]


def in_words(things: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = list(things) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, quoted, and how many more there are."""
    names = list(names)
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
