"""Names an option as the caller knows it: an argument in Python, and a flag in a shell."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[Collection[str] | None] = ContextVar("the command's flags", default=None)

_OWN_FLAGS = {("variables", "rows"): "--rows", ("keep", "all"): "--all"}


@contextmanager
def in_a_shell(flags: Collection[str]) -> Iterator[None]:
    """`flags` are the command's, by their names in Python."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def is_shell() -> bool:
    return _flags.get() is not None


def option(name: str, value: object = None) -> str:
    """Such as `top` or `--top`, and with a value `depth=True` or `--depth`."""
    if not is_shell():
        return name if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    return _OWN_FLAGS.get((name, str(value)), f"{flag} {value}")


def reading_option(name: str, value: object = None) -> str:
    """In Python only `read_table` has these, though other functions take a path too."""
    return option(name, value) if is_shell() else f"read_table's {option(name, value)}"


def subject(name: str) -> str:
    """What a check calls a value: its flag, if the command has one of that name."""
    return option(name) if name in (_flags.get() or ()) else name
