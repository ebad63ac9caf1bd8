"""Streaming, sparse tables, clusters and limits."""

import os
import pickle
import resource
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

import gpudep
from gpudep.engine import spool
from gpudep.engine.executors import dask as gpudep_cluster
from gpudep.engine.schedule import Runner
from gpudep.results import files
from tests.support import independent_table, invoke, related_table, scores_and_draws

TABLE = pd.concat([related_table(80), independent_table(80, 12, seed=1)], axis=1)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_all_pairs_stream_to_a_file(tmp_path, monkeypatch, suffix):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    expected = gpudep.screen(TABLE, keep="all").table, gpudep.pairwise(TABLE).table
    monkeypatch.setattr(files, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(spool, "_SPOOL_IN_MEMORY", 1000)
    for command, table in zip((["screen", "--all"], ["pairwise"]), expected, strict=True):
        invoke(*command, tmp_path / "t.csv", "--memory", "200kB", "-o", tmp_path / f"r.{suffix}")
        pd.testing.assert_frame_equal(
            gpudep.load(tmp_path / f"r.{suffix}").table, table, check_exact=True
        )


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_sparse_table_is_never_dense_as_a_whole():
    matrix = sparse.random_array((20_000, 2000), density=0.002, rng=0).tocsc()
    target, measures = matrix[:, [7]].toarray(), ["tice", "pearson"]
    gpudep.pairwise(matrix[:, :3], measures, other=target)
    found, peak = peak_of(lambda: gpudep.pairwise(matrix, measures, other=target, memory="40MB"))
    assert peak < 8 * 20_000 * 2000 / 4
    expected = gpudep.pairwise(matrix[:, :50].toarray(), measures, other=target).table
    pd.testing.assert_frame_equal(found.table.head(50), expected)


def test_a_sparse_screen_in_small_tiles_equals_the_dense_one():
    data = TABLE.to_numpy()[:, :20]
    expected = gpudep.screen(data, keep="all", permutations=200).table
    found = gpudep.screen(
        sparse.csr_array(data), keep="all", permutations=200, memory="100kB"
    ).table
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def sparse_table(seed, n=1200):
    random = np.random.default_rng(seed)
    shared, rare = random.poisson(0.3, n), random.random((3, n)) < 0.05
    columns = [shared, -shared - rare[0], random.poisson(3, n), rare[1], np.zeros(n), rare[2] + 1]
    columns += [(shared + random.normal(size=n)) * rare[1], shared * random.integers(-9, 9, n)]
    return np.column_stack(columns + [random.random(n) < 0.002 for _ in range(24)]).astype(float)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_kernels_give_the_dense_scores_and_draws(seed):
    dense = sparse_table(seed)
    for measures in (["tice", "mice"], ["mic:cells=30", "mas:cells=30"], ["mice:c=1"], ["kendall"]):
        found, expected = (
            scores_and_draws(t, measures, "cpu") for t in (sparse.csr_array(dense), dense)
        )
        np.testing.assert_array_equal(found, expected)
    dense = np.delete(dense, [2, 5], axis=1)
    found, expected = (
        scores_and_draws(t, ["pearson", "spearman"], "cpu")
        for t in (sparse.csr_array(dense), dense)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=0)


def test_a_long_sparse_screen_equals_the_dense_one():
    dense = sparse_table(0)[:, :12]
    found, expected = (gpudep.screen(table).table for table in (sparse.csc_array(dense), dense))
    assert len(found) > 3
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_one_pair_of_a_million_samples():
    x = np.random.default_rng(0).random(1_000_000)
    assert gpudep.score(x, x**3) == pytest.approx(1)
    y = np.cos(20 * x)
    assert gpudep.score(x, y, "tice") == pytest.approx(gpudep.score(x, y, "tice", backend="numpy"))


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_gives_the_same_table(client, tmp_path):
    expected = gpudep.screen(TABLE)
    found = gpudep.screen(TABLE, client=client)
    assert found.table.equals(expected.table) and found.info == expected.info
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    on_cluster = invoke("pairwise", tmp_path / "t.csv", "--cluster", client.scheduler.address)
    assert on_cluster.stdout == invoke("pairwise", tmp_path / "t.csv").stdout
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if "gpudep" in name]


def test_a_large_table_reaches_a_cluster_in_pieces(client, monkeypatch):
    monkeypatch.setattr(gpudep_cluster, "_PIECE_BYTES", 4000)
    sizes, register = [], client.register_plugin

    def weighed(plugin, name):
        sizes.append(len(pickle.dumps(plugin)))
        register(plugin, name=name)

    monkeypatch.setattr(client, "register_plugin", weighed)
    assert gpudep.pairwise(TABLE, client=client).table.equals(gpudep.pairwise(TABLE).table)
    assert len(sizes) > 2 and max(sizes) < 4200


def test_a_cluster_sends_back_little_and_stops_at_ctrl_c(client, monkeypatch):
    data, submit, futures = (
        np.random.default_rng(0).random((40, 2000)),
        gpudep_cluster.Cluster.submit,
        [],
    )
    sizes, wait = [], Runner._wait

    def weighed(*arguments):
        done = wait(*arguments)
        sizes.append(sum(array.nbytes for array in done.summary.values()))
        return done

    monkeypatch.setattr(Runner, "_wait", weighed)
    assert gpudep.screen(data, top=1000, client=client).info["pairs"] > 2 * sum(sizes)

    def interrupted(*arguments):
        if len(futures) == 5:
            raise KeyboardInterrupt
        futures.append(submit(*arguments))
        return futures[-1]

    monkeypatch.setattr(gpudep_cluster.Cluster, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gpudep.pairwise(data, "mic", top=9, client=client)
    assert all(future.cancelled() for future in futures)


def test_a_worker_is_killed_mid_run(client, monkeypatch):
    expected = gpudep.screen(TABLE, keep="all").table
    victim, submit, submitted = (
        next(iter(client.run(os.getpid).values())),
        gpudep_cluster.Cluster.submit,
        [],
    )

    def submit_and_kill(*arguments):
        submitted.append(submit(*arguments))
        if len(submitted) == 10:
            threading.Timer(0.01, os.kill, (victim, signal.SIGKILL)).start()
        return submitted[-1]

    monkeypatch.setattr(gpudep_cluster.Cluster, "submit", submit_and_kill)
    found = gpudep.screen(TABLE, keep="all", client=client, memory="5MB").table
    assert len(submitted) > 20 and victim not in client.run(os.getpid, on_error="ignore").values()
    assert found.equals(expected)


def under_caps(code):
    """The code's last line of output, or its InputError, within 4 GB and a minute of CPU."""

    def caps():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    script = (
        "import gpudep, numpy as np; from scipy import sparse\n"
        "table = lambda *shape: np.random.default_rng(0).random(shape)\n"
        f"try: print({code})\nexcept gpudep.InputError as error: print(error)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=caps,
        env=environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("code", "answer"),
    [
        ("gpudep.pairwise(np.zeros((50_000_001, 2), 'i1'))", "limit is 50,000,000"),
        ("gpudep.pairwise(sparse.csc_array((4, 5_000_001)))", "limit is 5,000,000"),
        ("gpudep.pairwise(np.zeros((4, 5_000_001), 'i1'))", "limit is 5,000,000"),
        ("gpudep.score(*table(2, 30_000), 'mic:alpha=1')", "limit is 20,000; lower alpha"),
        ("gpudep.score(*table(2, 20_000), 'mice:alpha=1,c=0.01') < 1", "True"),
        ("gpudep.screen(table(9, 2), permutations=10**10 + 1)", "at most 10,000,000,000"),
        (
            "gpudep.screen(table(9, 2), permutations=10**10, null='pair').info['draws'] < 10**6",
            "True",
        ),
        ("gpudep.permutation_test(*table(2, 9), permutations=10**9)", "lower permutations"),
        ("gpudep.pairwise(table(9, 30_000))", "with top"),
        ("gpudep.screen(table(9, 30_000), keep='all')", "with top"),
        ("gpudep.screen(table(9, 30_000), null='pair')", "leave out null"),
    ],
)
def test_each_limit_under_caps(code, answer):
    assert answer in under_caps(code)
