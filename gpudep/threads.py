"""A pool of threads that Ctrl-C cannot break.

The locks of `concurrent.futures` are managed by Python code. A KeyboardInterrupt in the midst of it
becomes a RuntimeError, or leaves a lock held, and Python then hangs on its way out. So the caller
enters that code only with Ctrl-C held back, and waits on a `SimpleQueue`, which is atomic.
"""

import queue
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Pending(Generic[T]):
    """The outcome of one call, which can be collected once."""

    def __init__(self) -> None:
        self._outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def run(self, function: Callable[..., T], *arguments: Any) -> None:
        try:
            self._outcome.put((function(*arguments), None))
        except BaseException as error:
            self._outcome.put((None, error))

    def result(self) -> T:
        value, error = self._outcome.get()
        if error is not None:
            raise error
        return value


class Pool:
    def __init__(self, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="gpudep")

    def submit(self, function: Callable[..., T], *arguments: Any) -> Pending[T]:
        pending: Pending[T] = Pending()
        with _ctrl_c_held():
            self._executor.submit(pending.run, function, *arguments)
        return pending

    def close(self) -> None:
        """Drop the calls that have not begun, and do not wait for the others."""
        with _ctrl_c_held():
            self._executor.shutdown(wait=False, cancel_futures=True)


def in_parallel(function: Callable[[Any], T], items: Iterable[Any], threads: int) -> list[T]:
    """`function` of each item, in order."""
    items = list(items)
    if min(threads, len(items)) <= 1:
        return [function(item) for item in items]
    with closing(Pool(threads)) as pool:
        return [pending.result() for pending in [pool.submit(function, item) for item in items]]


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
