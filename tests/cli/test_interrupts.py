"""Ctrl-C at the worst moments."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from devtools.places import command

# Presses Ctrl-C at each line in turn that the caller's thread runs in the threading module.
AT_EVERY_LINE = """
import itertools, signal, sys, threading
import numpy as np, gpudep

def job():
    data = np.random.default_rng(0).random((30, 3))
    gpudep.pairwise(data, "mic", backend="numpy", threads=2).save(sys.argv[1])

def trace(frame, event, _):
    global left
    if frame.f_code.co_filename != threading.__file__:
        return None
    left -= event == "line"
    if left == 0 and event == "line":
        signal.raise_signal(signal.SIGINT)
    return trace

job()
for line in itertools.count(1):
    left = line
    try:
        sys.settrace(trace)
        job()
    except KeyboardInterrupt:
        continue
    finally:
        sys.settrace(None)
    assert left > 0, "Ctrl-C was lost"
    break
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
print(line)
"""

IN_A_LIBRARY = """
import signal, sys, time
import gpudep.cli, gpudep.data.demo

def failing_to_clean_up(seed):
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        raise RuntimeError("release unlocked lock")

def in_a_destructor(seed):
    type("Doomed", (), {"__del__": lambda self: signal.raise_signal(signal.SIGINT)})()
    for _ in range(2000):
        time.sleep(0.01)

gpudep.data.demo.demo_table = globals()[sys.argv.pop()]
gpudep.cli.main()
"""


def python(*arguments):
    line = [sys.executable, "-c", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=200)


def test_it_stops_a_long_run_and_leaves_nothing(tmp_path):
    np.save(tmp_path / "wide.npy", np.random.default_rng(0).random((1000, 2000)))
    arguments = command("pairwise", tmp_path / "wide.npy", "-m", "mic", "-o", tmp_path / "r.csv")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("left" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            process.wait(30)  # The whole run would take a quarter of an hour.
        finally:
            process.kill()
        assert (process.stderr.read(), process.returncode) == ("interrupted\n", 130)
    assert os.listdir(tmp_path) == ["wide.npy"]


def test_it_breaks_no_lock(tmp_path):
    done = python(AT_EVERY_LINE, tmp_path / "r.csv")
    assert (done.stderr, done.returncode) == ("", 0)
    assert int(done.stdout) > 100


@pytest.mark.parametrize("where", ["failing_to_clean_up", "in_a_destructor"])
def test_a_library_cannot_hide_it(where):
    done = python(IN_A_LIBRARY, "demo", where)
    assert (done.stderr, done.returncode) == ("interrupted\n", 130)
