"""The one error for bad input, and the checks that raise it."""

import difflib
import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable, Container, Iterable
from importlib import import_module
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, cast

from gpudep.caller import subject

P = ParamSpec("P")
T = TypeVar("T")


class InputError(ValueError):
    """Bad input. The message names the argument, variable or line at fault."""


class UnknownArgument(InputError, TypeError):
    """Python itself would raise a TypeError."""


class TooManyVariables(InputError):
    """A device ran out of memory with the smallest batch. Fewer variables at once may fit."""


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{subject(name)} must be a whole number, not {value!r}")
    number = int(cast(int, value))  # A NumPy integer would not go into JSON.
    if number < least:
        raise InputError(f"{subject(name)} must be at least {least}, not {value!r}")
    if most is not None and number > most:
        raise InputError(f"{subject(name)} must be at most {most:,}, not {number:,}")
    return number


def real_number(
    name: str,
    value: object,
    above: float = -math.inf,
    most: float = math.inf,
    *,
    closed: bool = True,
) -> float:
    """A finite number in (above, most], or in (above, most) unless `closed`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{subject(name)} must be a finite number, not {value!r}")
    number = float(value)
    if number <= above or number > most or (number == most and not closed):
        bounds = [f"above {above:g}"] if above > -math.inf else []
        if most < math.inf:
            bounds.append(f"{'at most' if closed else 'below'} {most:,.10g}")
        raise InputError(f"{subject(name)} must be {' and '.join(bounds)}, not {value!r}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, numbers.Integral) and type(value).__name__ != "bool":
        raise InputError(f"{subject(name)} must be True or False, not {value!r}")
    return bool(value)


def several(given: Any) -> list[Any]:
    """One or more things, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def as_names(given: Any, known: Container[str]) -> list[Any]:
    """One or more names, as a list. A tuple is one name if a column of a MultiIndex has it.
    `known` holds the columns' names as text."""
    return [given] if isinstance(given, tuple) and str(given) in known else several(given)


def nearest(word: object, known: Iterable[object]) -> str:
    """A suggestion to append to a message, or nothing."""
    by_text = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_text, n=1)
    return f"; did you mean {by_text[close[0]]!r}?" if close else ""


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"unknown {subject(name)} {value!r} "
            f"(choose from {', '.join(choices)}){nearest(value, choices)}"
        )
    return value


def byte_size(name: str, value: object) -> int:
    """Bytes, from a number or from text such as "2GB" or "512 MiB"."""
    if isinstance(value, str):
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", value.lower())
        if not found:
            raise InputError(f"{subject(name)} must be bytes or text such as '2GB', not {value!r}")
        amount, prefix, binary = found.groups()
        power = "kmgt".index(prefix) + 1 if prefix else 0
        value = float(amount) * (1024 if binary else 1000) ** power
    return math.ceil(real_number(name, value, above=0))


def size_text(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"


def install_hint(extra: str) -> str:
    return f"run pip install '.[{extra}]' in a clone of gpudep"


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an extra installs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs {module}: {install_hint(extra)}") from None


def suggesting(*further: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Makes a function answer an unknown argument with the nearest known one. `further` are those
    that it takes as `**` arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters.values()
        known = {own.name for own in parameters if own.kind != own.VAR_KEYWORD} | set(further)

        @functools.wraps(function)
        def checked(*given: P.args, **named: P.kwargs) -> T:
            for name in named:
                if name not in known:
                    raise UnknownArgument(
                        f"unknown argument {name!r}{nearest(name, sorted(known))}"
                    )
            return function(*given, **named)

        return checked

    return decorate


def settle(frozen: object, **checked: object) -> None:
    """Store checked values on a frozen dataclass, as it is made."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)
