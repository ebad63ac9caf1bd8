"""Timing outside the benchmark fixture: peers, and whole commands."""

import math
import os
import subprocess
import sys
import time
import timeit
from contextlib import contextmanager

from devtools.places import command

_MEASURED = """
import os, sys
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ)
_, status, usage = os.wait4(child, 0)
print(status, usage.ru_maxrss, file=sys.stderr)
"""


def least_seconds(call, rounds=5):
    """After one call to warm up."""
    call()
    return min(timeit.repeat(call, number=1, repeat=rounds))


@contextmanager
def on_cores(cores):
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def one_core():
    """Otherwise the calling thread would build the result on a second core."""
    return on_cores({min(os.sched_getaffinity(0))})


def variables_for(pairs):
    return max(math.ceil(math.sqrt(2 * pairs)), 4)


def measured(*arguments, **options):
    """A command's seconds and peak megabytes. A small parent keeps ours out of the peak."""
    began = time.perf_counter()
    wrapped = [sys.executable, "-S", "-c", _MEASURED, *command(*arguments)]
    done = subprocess.run(
        wrapped, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )
    status, kilobytes = map(int, done.stderr.split()[-2:])
    assert status == 0, done.stderr
    return time.perf_counter() - began, kilobytes * 1024 / 1e6
