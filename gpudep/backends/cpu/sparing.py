"""Spares a small job the compiler: where a kernel is not ready, the plain definitions run."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import TypeVar

from gpudep.measure import Measure

T = TypeVar("T")

_BRIEF_SECONDS = 2.0
"""Of one stage. Compiling a measure takes several times as long."""
_ALLOWED_SECONDS = 15.0
"""For each measure in one process, so that a loop over small tables gets its kernels."""

_spent: defaultdict[str, float] = defaultdict(float)
_sparing = ContextVar("sparing the compiler", default=False)


class _NotReady(Exception):
    pass


def before_compiling() -> None:
    if _sparing.get():
        raise _NotReady


class Sparing:
    """Of so many scores of each of these measures."""

    def __init__(self, measures: Sequence[Measure], scores: int, rows: int) -> None:
        self._seconds = sum(scores * measure.seconds_by_definition(rows) for measure in measures)
        self._packages = {measure.package() for measure in measures}

    @property
    def repays(self) -> bool:
        allowed = all(_spent[name] <= _ALLOWED_SECONDS for name in self._packages)
        return allowed and self._seconds <= _BRIEF_SECONDS

    def run(self, by_kernels: Callable[[], T], by_definition: Callable[[], T]) -> T:
        token = _sparing.set(True)
        try:
            return by_kernels()
        except _NotReady:
            pass
        finally:
            _sparing.reset(token)
        for name in self._packages:
            _spent[name] += self._seconds
        return by_definition()
