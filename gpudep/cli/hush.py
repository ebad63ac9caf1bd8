"""Keeps a broken GPU from burying its one message.

Only the command line does this. The hooks of a caller's process are not ours.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType


@contextmanager
def destructors_hushed() -> Iterator[None]:
    """After a kernel's fault every CUDA call of the process fails, and each CuPy object that is
    freed would print a traceback. Cython reports those through both of Python's hooks, which stay
    in place once CuPy is loaded, since the process frees the rest on its way out."""
    print_uncaught, print_unraisable = hooks = sys.excepthook, sys.unraisablehook

    def uncaught(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        if not _from_cupys_destructor(error, trace):
            print_uncaught(kind, error, trace)

    def unraisable(report: "sys.UnraisableHookArgs") -> None:
        if not _from_cupys_destructor(report.exc_value, report.exc_traceback):
            print_unraisable(report)

    sys.excepthook, sys.unraisablehook = uncaught, unraisable
    try:
        yield
    finally:
        if "cupy" not in sys.modules:
            sys.excepthook, sys.unraisablehook = hooks


def _from_cupys_destructor(error: BaseException | None, trace: TracebackType | None) -> bool:
    while trace is not None and trace.tb_frame.f_code.co_filename.endswith(".pyx"):
        trace = trace.tb_next
    return trace is None and type(error).__module__.startswith("cupy")
