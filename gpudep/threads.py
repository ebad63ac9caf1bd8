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
from contextvars import copy_context
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gpudep.arrays import Integers

T = TypeVar("T")


class Watch(NamedTuple):
    """How a caller and a running kernel speak: each field is an array of one value."""

    stop: np.ndarray
    """Once it is set, the kernel quits."""
    share: np.ndarray
    """How much of a long pair is done."""

    @classmethod
    def new(cls) -> "Watch":
        return cls(np.zeros(1, np.int8), np.zeros(1))


class Pending(Generic[T]):
    """The outcome of one call, which can be collected once."""

    def __init__(self) -> None:
        self._outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def run(self, function: Callable[..., T], *arguments: object) -> None:
        try:
            self._outcome.put((function(*arguments), None))
        except BaseException as error:
            self._outcome.put((None, error))

    def result(self, timeout: float | None = None) -> T:
        try:
            value, error = self._outcome.get(timeout=timeout)
        except queue.Empty:
            raise TimeoutError from None
        if error is not None:
            raise error
        return value


class Pool:
    def __init__(self, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="gpudep")

    def submit(self, function: Callable[..., T], *arguments: object) -> Pending[T]:
        pending: Pending[T] = Pending()
        with ctrl_c_held():
            # The context says whether a message should name an argument or a flag.
            self._executor.submit(copy_context().run, pending.run, function, *arguments)
        return pending

    def close(self) -> None:
        """Drop the calls that have not begun, and do not wait for the others."""
        with ctrl_c_held():
            self._executor.shutdown(wait=False, cancel_futures=True)


class Once:
    """Work for each variable, which the threads that need it share out among themselves."""

    def __init__(self, count: int, size: int) -> None:
        self._size = size
        self._taken, self._done = np.zeros((2, count), bool)
        self._changed = threading.Condition()

    def ensure(self, variables: Integers, make: Callable[[Integers], None], watch: Watch) -> None:
        while not watch.stop[0]:
            with self._changed:
                if not len(variables := variables[~self._done[variables]]):
                    return
                own = variables[~self._taken[variables]][: self._size]
                if not len(own):
                    self._changed.wait()
                    continue
                self._taken[own] = True
            try:
                make(own)
                self._done[own] = True
            finally:
                with self._changed:
                    self._taken[own] = self._done[own]
                    self._changed.notify_all()


def in_parallel(
    function: Callable[[Any], T],
    items: Iterable[Any],
    threads: int,
    on_done: Callable[[Any], None] = lambda _: None,
) -> list[T]:
    """`function` of each item, in order. The caller's thread tells `on_done` of each in turn."""
    items, found = list(items), []
    with closing(Pool(max(threads, 1))) as pool:
        results: Iterable[T] = map(function, items)
        if min(threads, len(items)) > 1:
            results = map(Pending.result, [pool.submit(function, item) for item in items])
        for item, result in zip(items, results, strict=True):
            found.append(result)
            on_done(item)
    return found


def in_thread(watch: Watch, kernel: Callable[..., T], *arguments: object) -> T:
    """Run a kernel so that Ctrl-C is answered at once, and stops it."""
    with closing(Pool(1)) as pool:
        try:
            return pool.submit(kernel, *arguments).result()
        finally:
            watch.stop[0] = 1


@contextmanager
def ctrl_c_held() -> Iterator[None]:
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
