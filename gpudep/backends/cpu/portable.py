"""Loops of plain integer arithmetic, which also run where numba cannot be loaded."""

import functools
from collections.abc import Callable

_ITEMS_IN_PYTHON = 20_000
"""They take about a tenth of a second, and loading numba takes more."""


class portable:
    """Calling it compiles it, where numba can be loaded."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._items = 0

    def __call__(self, *arguments: object) -> None:
        self._compiled(*arguments)

    def for_items(self, items: int) -> Callable[..., object]:
        """The plain function, until it has met so many items that compiling repays."""
        self._items += items
        return self._function if self._items <= _ITEMS_IN_PYTHON else self

    @functools.cached_property
    def _compiled(self) -> Callable[..., object]:
        from gpudep.backends.cpu.backend import cpu_fault

        if cpu_fault():
            return self._function
        from gpudep.backends.cpu.jit import kernel

        return kernel(self._function)
