"""Other machines than this one: their limits, what they lack, and many runs at once."""

import os
import subprocess
import sys

import psutil
import pytest

import gpudep
from gpudep import limits
from gpudep.diagnostics import machine
from tests.support import related_table

FIRST_RUN = """
import sys, numpy as np, gpudep
data = np.random.default_rng(0).random((int(sys.argv[1]), 2))
found = gpudep.pairwise(data, "xi", backend="cpu").table.xi[0]
print(abs(found - gpudep.score(*data.T, "xi", backend="numpy")) < 1e-9)
"""


def start(code, *arguments, **variables):
    line = [sys.executable, "-c", code, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(line, env=os.environ | variables, **pipes)


@pytest.mark.long
def test_eight_first_runs_at_once_leave_a_cache_that_works(tmp_path):
    # Long columns need wider ranks, so the runs store two variants of each kernel.
    sizes, cache = [50, 40_000], {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [start(FIRST_RUN, size, **cache) for size in sizes * 4]
    assert [run.communicate()[0] for run in runs] == ["True\n"] * 8
    assert [start(FIRST_RUN, size, **cache).communicate() for size in sizes] == [("True\n", "")] * 2
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-9])
    said, noted = start(FIRST_RUN, 50, **cache).communicate()
    assert said == "True\n" and "compiling" in noted


@pytest.mark.parametrize(
    "change",
    [
        "sys.modules['gpudep.backends.cpu.cache'] = None",
        "caching.CompileResultCacheImpl.reduce = None",
    ],
)
def test_a_numba_with_other_private_classes_only_loses_the_cache(tmp_path, change):
    code = f"import sys; from numba.core import caching; {change}{FIRST_RUN}"
    said, noted = start(code, 50, NUMBA_CACHE_DIR=str(tmp_path)).communicate()
    assert said == "True\n" and "cannot be kept" in noted


@pytest.mark.parametrize(
    ("membership", "files", "left"),
    [
        ("0::/", {"memory.max": "1000", "memory.stat": "anon 300\nfile 600"}, [700]),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/step/memory.max": "max",
                "slurm/job/memory.max": "900",
                "slurm/job/memory.stat": "anon_thp 7\nanon 100",
            },
            [800],
        ),
        (
            "4:cpu,cpuacct:/docker/a\n3:memory:/docker/a",
            {"memory/memory.limit_in_bytes": "500", "memory/memory.stat": "rss 9\ntotal_rss 50"},
            [450],
        ),
        (None, {}, []),
    ],
    ids=["version 2", "nested", "version 1", "none"],
)
def test_the_memory_limits_of_cgroups(tmp_path, membership, files, left):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(limits._left_in_cgroups(tmp_path)) == left


def test_threads_keep_within_a_quota():
    code = "from gpudep.engine.options import RunOptions; print(RunOptions().thread_count)"
    assert start(code, LOKY_MAX_CPU_COUNT="1").communicate()[0] == "1\n"


@pytest.mark.parametrize(
    ("owner", "name"),
    [(os, "O_TMPFILE"), (os, "sched_getaffinity"), (os, "link"), (psutil, "RLIMIT_AS")],
)
def test_without_what_only_linux_has(monkeypatch, tmp_path, owner, name):
    def refused(*_, **__):
        raise OSError

    if name == "link":
        monkeypatch.setattr(owner, name, refused)
    else:
        monkeypatch.delattr(owner, name)
    result = gpudep.pairwise(related_table(30), checkpoint=tmp_path / "saved")
    result.save(tmp_path / "r.csv")
    assert gpudep.load(tmp_path / "r.csv").table.equals(result.table)
    assert sorted(os.listdir(tmp_path)) == ["r.csv", "saved"] and limits.free_memory() > 0


def test_the_processor_is_named_without_proc(monkeypatch):
    monkeypatch.setattr(machine, "Path", lambda _: type(limits.Path())("/no/such/file"))
    assert machine._processor()


def test_a_small_table_of_a_new_length_compiles_nothing(tmp_path):
    code = FIRST_RUN.replace('backend="cpu"', "backend=sys.argv[2]")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert "compiling" in start(code, 50, "cpu", **cache).communicate()[1]
    # So long a column has wider ranks, and so another kernel.
    assert start(code, 40_000, "auto", **cache).communicate() == ("True\n", "")
