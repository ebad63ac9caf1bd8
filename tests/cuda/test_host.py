"""The real host code, through real CuPy."""

import gc
import io
import itertools
import json
import subprocess
import sys
import threading
from collections import defaultdict

import cupy
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scipy import sparse

import gpudep
from devtools.places import EXTERNAL, ROOT
from gpudep import InputError
from gpudep.backends.cuda import backend as cuda_backend
from gpudep.backends.cuda import probe
from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.cuda.device import Device
from gpudep.data.pairs import Batch
from gpudep.engine import choice, schedule
from gpudep.engine.executors import threads
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.measures import BY_NAME, as_measure
from gpudep.measures.correlation.cuda import PRODUCT
from gpudep.measures.mine.cuda import general as mine_cuda
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job
from tests.support import independent_table, invoke, related_table, wide_table, with_effort

pytestmark = pytest.mark.filterwarnings("ignore:.*beat all", "ignore:midi is")


@pytest.fixture(scope="module")
def table_file(tmp_path_factory):
    """40 columns of the WHO table where it is at hand, and otherwise made-up ones."""
    path = tmp_path_factory.mktemp("tables") / "table.csv"
    if (EXTERNAL / "data/who.csv").exists():
        pd.read_csv(EXTERNAL / "data/who.csv").iloc[:, 2:42].to_csv(path, index=False)
    else:
        pd.concat([related_table(150), independent_table(150, 7, 1)], axis=1).to_csv(
            path, index=False
        )
    return path


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(cuda_backend, "LEAST_SECONDS", 0)
    monkeypatch.setattr(schedule, "_BRIEF_SECONDS", 0)


def check_screen(path, *flags):
    common = ["screen", path, "--permutations", 9, "--correction", "none", "--fdr", 0.1]
    on_gpu, on_cpu = (
        invoke(*common, "--backend", "cuda", *flags),
        invoke(*common, "--backend", "cpu"),
    )
    assert "on cuda" in on_gpu.stderr
    found, expected = (pd.read_csv(io.StringIO(done.stdout)) for done in (on_gpu, on_cpu))
    assert len(expected) > 20
    pd.testing.assert_frame_equal(found.iloc[:, :7], expected.iloc[:, :7], check_exact=True)
    pd.testing.assert_frame_equal(found, expected, atol=1e-12)


def test_screen_equals_cpu(table_file):
    check_screen(table_file)


def test_screen_with_a_tiny_device_memory(table_file):
    from tests.cuda.conftest import STAND_IN

    # The variables alone take about 100 kB, so they go up in tiles.
    if STAND_IN:
        STAND_IN.settings.memory = 250_000
    check_screen(table_file, *([] if STAND_IN else ["--memory", "250kB"]))


def test_screen_with_injected_out_of_memory_errors(table_file, monkeypatch):
    # Batches are sized by the clock. A cap gives enough allocations on any machine, and a count for
    # each thread keeps one thread from taking another's turns to succeed.
    monkeypatch.setattr(schedule, "_LARGEST_KEPT_BATCH", 60)
    calls, refused = defaultdict(itertools.count), []

    def allocate(size):
        if next(calls[threading.get_ident()]) % 23 == 22 or size > 100_000:
            refused.append(size)
            raise cupy.cuda.memory.OutOfMemoryError(size, 0, 0)
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)

    cupy.cuda.set_allocator(allocate)
    check_screen(table_file)
    assert len(refused) > 10


def test_memory_for_nothing_is_one_clear_error(stand_in):
    table = related_table(3000)
    gpudep.pairwise(table.iloc[:, :2], "tice", backend="cuda")
    stand_in.settings.memory = 20_000
    with pytest.raises(InputError, match="too little free memory for even one pair"):
        gpudep.pairwise(table, "tice", backend="cuda")


def test_two_gpus_share_a_job(stand_in, tmp_path, small_batches):
    stand_in.settings.devices = 2
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
    pd.concat([related_table(50), independent_table(50, 4, 1)], axis=1).to_csv(tmp_path / "t.csv")
    check_screen(tmp_path / "t.csv")
    stand_in.settings.launches[:] = [0] * 4
    check_screen(tmp_path / "t.csv")
    assert min(stand_in.settings.launches[:2]) > 0


@pytest.mark.parametrize("name", sorted(BY_NAME))
def test_every_measure_gives_the_p_values_of_the_cpu(name):
    table = related_table(24)[["t", "rounded", "gappy"]]
    found, expected = (
        gpudep.screen(table, test=name, rank=name, keep="all", permutations=19, backend=backend)
        for backend in ("cuda", "cpu")
    )
    assert found.matrix("p").equals(expected.matrix("p"))
    tests = [
        gpudep.permutation_test(table.t, table.gappy, name, permutations=9, backend=b)
        for b in ("cuda", "cpu")
    ]
    np.testing.assert_allclose(*(test.null_distribution for test in tests), atol=1e-5)


def test_cupy_arrays_and_sparse_matrices():
    data = related_table(40).to_numpy().copy()
    expected = gpudep.pairwise(data, backend="cpu").table
    assert gpudep.pairwise(cupy.asarray(data), backend="cuda").table.equals(expected)
    assert gpudep.pairwise(sparse.csc_array(data), backend="cuda").table.equals(expected)
    x, y = (cupy.asarray(np.ascontiguousarray(column)) for column in data.T[:2])
    assert gpudep.score(x, y) == expected.mice[0]


def test_auto_takes_cuda_only_for_large_jobs(monkeypatch):
    assert gpudep.pairwise(related_table(40)).info["backend"] == "cpu"
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 1e-6)
    assert gpudep.pairwise(related_table(40)).info["backend"] == "cuda"


def test_auto_shares_with_the_cpu_only_what_it_scores_alike(monkeypatch, small_batches):
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    table = independent_table(30, 16, 1)
    shared = gpudep.pairwise(table, "tice")
    assert shared.info["backend"] == "cpu+cuda"
    assert shared.table.equals(gpudep.pairwise(table, "tice", backend="cpu").table)


@pytest.mark.parametrize(("slower", "chosen"), [("cuda", "cpu"), ("cpu", "cuda")])
def test_auto_gives_the_other_measures_to_the_faster_alone(
    monkeypatch, small_batches, slower, chosen
):
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    run = threads.Processor.run

    def on_a_made_up_clock(processor, *given):
        done = run(processor, *given)
        return done._replace(seconds=1e3 if done.backend == slower else 1)

    monkeypatch.setattr(threads.Processor, "run", on_a_made_up_clock)
    found = gpudep.pairwise(independent_table(30, 16, 1), ["tice", "kendall"])
    assert found.info["backend"] == chosen


def test_a_broken_gpu_leaves_a_callers_hooks_alone(stand_in):
    code = (
        "import os, sys, gpudep; from devtools.stand_in import StandIn\n"
        "StandIn().settings.breaks_at = 1\n"
        "try: gpudep.pairwise([[1, 2], [2, 1], [3, 5], [4, 4]], backend='cuda')\n"
        "except (OSError, ValueError): os._exit(7 + (sys.excepthook is not sys.__excepthook__))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True).returncode == 7
    )


@pytest.mark.parametrize("launch", [1, 9])
def test_a_sticky_fault_is_one_message(stand_in, table_file, launch):
    code = (
        f"from devtools.stand_in import StandIn; StandIn().settings.breaks_at = {launch}; "
        "from gpudep.cli import main; main()"
    )
    command = [sys.executable, "-c", code, "screen", table_file, "--backend", "cuda"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    errors = [line for line in done.stderr.splitlines() if not line.startswith(("note", "warning"))]
    assert done.returncode and len(errors) == 1 and "CUDA failed on" in errors[0], done.stderr


@pytest.mark.parametrize(
    ("measure", "rows", "most_shared"),
    [("dcor", 2000, 101_376), ("dcor", 40, 1024), ("mic", 90, 0)],
)
def test_the_first_check_takes_the_jobs_own_paths(
    stand_in, monkeypatch, measure, rows, most_shared
):
    """Over 48 kB of shared memory, tables in global memory, and a pair in several launches."""
    stand_in.settings.most_shared = most_shared or 101_376
    monkeypatch.setattr(mine_cuda, "LAUNCH_SECONDS", 1e-6)
    monkeypatch.setattr(cuda_backend, "verified", set())
    score, seen = CudaKernel._score, []

    def noted(kernel, part, teams, *rest):
        layout = kernel._layout
        seen.append((kernel.on_trial, layout.shared, len(kernel.stages()) > 1, len(part) > teams))
        return score(kernel, part, teams, *rest)

    monkeypatch.setattr(CudaKernel, "_score", noted)
    gpudep.pairwise(related_table(rows).iloc[:, :2], measure, backend="cuda")
    (on_trial, *paths, second_pair), job = seen[0], seen[-1]
    assert on_trial and not job[0] and paths[1] == job[2] == (measure == "mic")
    assert second_pair or paths[1]
    assert paths[0] == job[1]


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("architecture", 61, "sm_61.*needs sm_70"),
        ("start_status", 803, "does not start.*SYSTEM_DRIVER_MISMATCH"),
        ("devices", 0, "sees no GPU"),
        ("driver", 11080, "install driver 525"),
    ],
)
def test_cuda_says_what_is_missing(stand_in, monkeypatch, setting, value, message):
    monkeypatch.setattr(probe, "driver_version", probe.driver_version.__wrapped__)
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    setattr(stand_in.settings, setting, value)
    with pytest.raises(InputError, match=message):
        gpudep.pairwise(related_table(40), backend="cuda")
    with pytest.warns(UserWarning, match=f"{message}.*using the CPU"):
        assert gpudep.pairwise(related_table(40)).info["backend"] == "cpu"


def test_a_busy_gpu_leaves_the_job_to_the_others(stand_in):
    stand_in.settings.devices, stand_in.settings.busy_device = 2, 0
    with pytest.warns(UserWarning, match="GPU 0: .*using the other GPUs"):
        found = gpudep.pairwise(related_table(40), backend="cuda")
    assert found.table.equals(gpudep.pairwise(related_table(40), backend="cpu").table)


def test_a_v100_is_used(stand_in):
    stand_in.settings.architecture = 70
    assert probe.fault() is None


def test_the_pools_are_empty_after_a_run():
    cupy.cuda.set_allocator((pool := cupy.get_default_memory_pool()).malloc)
    gpudep.pairwise(related_table(40), ["mice", "pearson"], backend="cuda")
    assert pool.total_bytes() == 0


def test_a_job_frees_its_memory_without_the_collector(stand_in):
    cupy.cuda.set_allocator((pool := cupy.get_default_memory_pool()).malloc)
    gc.collect()
    gc.disable()
    try:
        for options in ({}, {"test": "pearson"}, {"test": "smooth", "strata": np.arange(40) % 2}):
            gpudep.screen(wide_table(40, 24, False), permutations=9, backend="cuda", **options)
            assert (pool.total_bytes(), stand_in.settings.largest_pinned) == (0, 0)
    finally:
        gc.enable()


def test_shuffles_do_not_inherit_the_launch_limit_of_tiles(monkeypatch):
    score, sizes = CudaKernel._score, defaultdict(list)

    def instantly(kernel, part, *rest):
        sizes[not kernel.on_trial and bool(part.draw[0] >= 0)].append(len(part))
        return score(kernel, part, *rest)[0], 0

    monkeypatch.setattr(CudaKernel, "_score", instantly)
    job = make_job(Inputs(wide_table(8, 40, False)), [measure := as_measure("kendall")])
    with Runner(job.table, job.pairs, [measure], RunOptions("cuda"), {}) as runner:
        (processor,) = runner._executor.processors
        for work in (job.pairs.whole, Batch.of(*np.array([[0], [1], [200], [0]]))):
            processor.scorer(Task((measure,)), work)
    assert max(sizes[False]) > 200 > sizes[True][0]


def test_a_sparse_table_that_fits_the_card_is_uploaded_once_and_sifted(monkeypatch, launched):
    table = sparse.random_array((60, 30), density=0.3, rng=0).tocsc()
    monkeypatch.setattr(schedule, "DEFAULT_MEMORY", 40_000)
    uploads, variables = set(), Device.variables
    monkeypatch.setattr(Device, "variables", lambda d, v: uploads.add(v) or variables(d, v))
    found, expected = (
        gpudep.pairwise(table, "kendall", threshold=0.2, backend=b).table for b in ("cuda", "cpu")
    )
    pd.testing.assert_frame_equal(found, expected)
    assert [len(own) for own in uploads if own.rows == 60 and len(own) > 4] == [30]
    assert launched[-1].startswith("sift")


def test_a_worker_uses_every_gpu_and_auto_keeps_the_digits_of_the_cpu(
    stand_in, monkeypatch, small_batches
):
    stand_in.settings.devices, table = 2, independent_table(30, 24, 1)
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    here = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 4,
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(protocol="tcp", host="127.0.0.1", **here) as client:
        gpudep.pairwise(table, "tice", backend="cuda")
        stand_in.settings.launches[:] = [0] * 4
        assert gpudep.pairwise(table, "tice", client=client).info["backend"] == "cuda"
        assert min(stand_in.settings.launches[:2]) > 0
        assert gpudep.pairwise(table, "kendall", client=client).info["backend"] == "cpu"


def test_fewer_teams_in_mid_launch_change_no_score(monkeypatch):
    monkeypatch.setattr(mine_cuda, "LAUNCH_SECONDS", 1e-6)
    score = CudaKernel._score

    def lowered_by_another_thread(kernel, *arguments):
        kernel._teams = 1
        return score(kernel, *arguments)

    monkeypatch.setattr(CudaKernel, "_score", lowered_by_another_thread)
    found, expected = (
        gpudep.pairwise(related_table(300), "mic", backend=b) for b in ("cuda", "cpu")
    )
    assert found.table.equals(expected.table)


def test_a_fault_that_only_the_jobs_own_pairs_show_is_caught(monkeypatch):
    call = CudaKernel.__call__
    monkeypatch.setattr(
        CudaKernel, "__call__", lambda k, *given: call(k, *given) + (k.rows == 50) / 100
    )
    with pytest.raises(OSError, match=r"mice differs from the CPU by 0\.01"):
        gpudep.pairwise(related_table(50), backend="cuda")


def test_gaps_strata_and_deep_tails_equal_the_cpus(monkeypatch):
    with_effort(monkeypatch, spare_scores=(1, 1), deepest=1e-3)
    table = related_table(16)[["t", "gappy"]]
    for options in ({}, {"strata": np.arange(16) % 2}):
        found, expected = (
            gpudep.screen(table, null="pair", keep="all", fdr=0.5, backend=b, **options).table
            for b in ("cuda", "cpu")
        )
        assert found.p.equals(expected.p)


@pytest.mark.parametrize(
    ("before", "message"),
    [
        ("sys.modules['cupy'] = None", "CuPy is not installed; run pip install '.[cuda12]'"),
        ("pass", "no NVIDIA driver"),
    ],
)
def test_cuda_without_cupy_or_a_driver(stand_in, before, message):
    code = f"import sys, gpudep; {before}; gpudep.score([1, 2], [1, 2], backend='cuda')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f"InputError: backend 'cuda' is not available: {message}" in done.stderr


def test_the_wrapper_refuses_what_cupy_would_take():
    gpu = Device(probe.usable_gpus()[0])
    with gpu.current():
        launch = gpu.launcher(PRODUCT)
        ones = np.ones(1, np.int32)
        right = gpu.upload(
            {
                "matrix": np.eye(2),
                "xs": ones,
                "ys": ones,
                "offsets": np.arange(2),
                "out": np.zeros(1),
            }
        ) | {"rows": 2, "segments": 1, "first_y": 1, "stop_y": 2}
        for wrong in (
            {"rows": 2.0},
            {"rows": 2**31},
            {"xs": right["offsets"]},
            {"matrix": np.eye(2)},
            {"matrix": right["matrix"].T},
            {"extra": 1},
        ):
            with pytest.raises(TypeError, match=next(iter(wrong))):
                launch(1, 256, 0, **right | wrong)
        with pytest.raises(ValueError, match="0 blocks"):
            launch(0, 256, 0, **right)
        launch(1, 256, 0, **right)
        assert right["out"].get().tolist() == [1]


@pytest.mark.long
def test_info_and_selftest_in_a_process_of_their_own():
    command = [sys.executable, "-m", "devtools.stand_in", "selftest"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "gpu 0 " in done.stdout and " free of " in done.stdout
    assert done.stdout.count("ok     cuda") == 24


def test_bench_gives_the_kernels_own_time():
    from gpudep.diagnostics import benchmark

    *_, row = benchmark.compare([gpudep.TICe()], [40], 0.3, None)
    assert row["backend"] == "cuda" and row["difference"] < 1e-6
    assert row["kernel_pairs_per_second"] > row["pairs_per_second"]


def test_bench_compares_whole_jobs_and_goes_on_after_a_failure(tmp_path, monkeypatch):
    from gpudep.diagnostics import jobs, selftest

    def broken(width):
        raise OSError("no luck")

    monkeypatch.setattr(selftest, "checks", lambda: [selftest.Check("cuda", "mine", True, "")])
    monkeypatch.setattr(jobs, "JOBS", {"broken": broken, "strata": jobs.JOBS["strata"]})
    path = tmp_path / "jobs.json"
    done = invoke("bench", "--jobs", "--seconds", 0.01, "--json", path, code=1)
    stored = json.loads(path.read_text())
    assert "broken on cuda: OSError: no luck" in done.stderr and "gpu 0" in stored["machine"]
    assert [row["agrees"] for row in stored["jobs"]] == [None, None, None, True]
    assert stored["jobs"][-1]["found"] > 0 and stored["selftest"][0]["passed"]
