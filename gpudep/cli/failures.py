"""One message and an exit code for everything that can go wrong, and never a traceback."""

import _thread
import errno
import functools
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from gpudep.caller import in_a_shell
from gpudep.cli.hush import destructors_hushed
from gpudep.errors import InputError
from gpudep.notes import logger
from gpudep.text import printable


def say(message: object, kind: str = "") -> None:
    print(f"{kind}: " * bool(kind) + printable(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "note")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        notes = _Notes()
        logger.addHandler(notes)
        resume = "; run the same command to resume" if arguments.get("checkpoint") else ""
        try:
            with (
                destructors_hushed(),
                _ctrl_c_unmasked(),
                in_a_shell(arguments),
                warnings.catch_warnings(),
            ):
                warnings.showwarning = lambda message, *_, **__: say(message, "warning")
                command(**arguments)
            sys.stdout.flush()
        except InputError as error:
            _fail(error, 2)
        except KeyboardInterrupt:
            say(f"interrupted{resume}")
            os._exit(130)  # A thread may be deep in compiling, and need not be waited for.
        except BrokenPipeError:
            os._exit(141)  # The reader has what it wanted, as with `| head`.
        except MemoryError:
            _fail("out of memory; keep fewer rows with --top, or lower --threads or --memory", 1)
        except OSError as error:
            where = f" at {str(error.filename)!r}" if error.filename else ""
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            cause = "the disk is full" if full else error.strerror or error
            _fail(f"{cause}{where}{resume}", 1)
        finally:
            logger.removeHandler(notes)

    return run


@contextmanager
def _ctrl_c_unmasked() -> Iterator[None]:
    """Interrupted, a library may raise an error of its own, and a destructor can raise nothing."""
    report = sys.unraisablehook

    def press_again(lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            report(lost)

    sys.unraisablehook = press_again
    try:
        yield
    except Exception as error:
        earlier = error.__context__
        while earlier is not None and not isinstance(earlier, KeyboardInterrupt):
            earlier = earlier.__context__
        if earlier is None:
            raise
        raise earlier from None
    finally:
        sys.unraisablehook = report


def _fail(message: object, code: int) -> NoReturn:
    say(message, "error")
    try:
        sys.stdout.flush()
    except OSError:
        os._exit(code)  # Python would try again on its way out, and print a traceback.
    raise typer.Exit(code)
