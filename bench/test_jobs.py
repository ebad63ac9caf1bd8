"""Whole jobs on tables like users' own, on one core, each beside an outside peer.

The peers cannot do a whole job in any time worth waiting for, and none draws nulls of this depth.
So a peer only scores a sample of the pairs, and its time is scaled up to all of them.
"""

import itertools
import math
import os
import pickle
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpudep
from bench import minerva
from bench.timing import least_seconds, one_core
from devtools.places import ROOT, external
from gpudep.compat.minepy import MINE
from gpudep.engine.schedule import Runner


def planted(random, n, width, related, gaps=0.0):
    table, paired = random.random((n, width)), 2 * related
    table[:, 1:paired:2] = np.cos(5 * table[:, :paired:2]) + 0.2 * random.normal(size=(n, related))
    return np.where(random.random(table.shape) < gaps, np.nan, table)


def modules(random, n, width):
    """Like expression: each variable follows one of ten shared factors and a global one."""
    factors = random.normal(size=(n, 11))
    own = factors[:, random.integers(10, size=width)] * random.uniform(0, 2, width)
    return own + 0.5 * factors[:, 10:] + random.normal(size=(n, width))


def counts(random, n, width, mean):
    """Like single cells: sparse counts whose depth varies."""
    rates = random.lognormal(0, 0.5, (n, 1)) * random.lognormal(np.log(mean), 1, width)
    return sparse.csr_matrix(random.poisson(rates).astype(np.float32))


def who(_):
    return pd.read_csv(external("data/who.csv")).drop(columns="CountryID").select_dtypes("number")


def minervas_tice(table):
    """It takes no gaps, so it gets as many complete rows as a pair has on average."""
    # Its time on a long column of zeros grows with the square of the length.
    width = 30 if table.shape[0] < 2000 else 3
    some = table[:, :width].toarray() if sparse.issparse(table) else np.asarray(table)[:, :width]
    present = 1 if sparse.issparse(table) else np.mean(np.asarray(table == table))
    rows = round(len(some) * present**2)
    filled = np.where(some == some, some, np.random.default_rng(0).random(some.shape))
    return minerva.pstats(filled[:rows], 9, 5, "mic_e")[0]


def the_dcor_package(table):
    import dcor

    pairs = list(itertools.combinations(table.T[:20].copy(), 2))
    return least_seconds(lambda: [dcor.distance_correlation(*p) for p in pairs], 2) / len(pairs)


def scipys_spearman(table):
    from scipy import stats

    return least_seconds(lambda: stats.spearmanr(table), 2) / math.comb(table.shape[1], 2)


JOBS = {
    "needle": (lambda r: planted(r, 100, 1500, 1), "screen", {}, minervas_tice),
    "gaps": (lambda r: planted(r, 200, 1000, 20, 0.1), "screen", {}, minervas_tice),
    "who": (who, "screen", {"min_samples": 50}, minervas_tice),
    "dcor": (lambda r: planted(r, 200, 200, 10), "screen", {"test": "dcor"}, the_dcor_package),
    "modules": (lambda r: modules(r, 755, 400), "screen", {"top": 1000}, minervas_tice),
    "cells": (lambda r: counts(r, 5000, 250, 0.3), "screen", {"top": 1000}, minervas_tice),
    "sparse": (
        lambda r: counts(r, 50_000, 250, 0.02),
        "pairwise",
        {"measures": "tice", "top": 100},
        minervas_tice,
    ),
    "spearman": (
        lambda r: modules(r, 1000, 4000),
        "pairwise",
        {"measures": "spearman", "top": 1000},
        scipys_spearman,
    ),
}


@pytest.mark.parametrize("job", JOBS)
@one_core()
def test_a_job(job, timed, record):
    make, function, options, peer = JOBS[job]
    table = make(np.random.default_rng(0))
    ours, _ = timed(
        lambda: getattr(gpudep, function)(table, backend="cpu", threads=1, **options), 2
    )
    theirs = peer(table) * math.comb(table.shape[1], 2)
    record("whole jobs", job=job, gpudep_s=ours, peer=peer.__name__, scores_only_s=theirs)


LOOP = """
import sys, timeit, numpy as np
x, y = np.random.default_rng(0).random((2, int(sys.argv[1])))
def once():
    mine = MINE()
    mine.compute_score(x, y)
    return mine.mic()
print(min(timeit.repeat(once, number=50, repeat=9)) / 50)
"""


@pytest.mark.parametrize("n", [20, 50, 200])
@one_core()
def test_a_loop_of_single_pairs(n, timed, record):
    python = os.environ.get("MINEPY_PYTHON", ROOT / "build/minepy/bin/python")
    if not os.path.exists(python):
        pytest.skip("minepy is not installed; make bench does that where micromamba is")
    theirs = float(
        subprocess.check_output([python, "-c", f"from minepy import MINE{LOOP}", str(n)])
    )
    x, y = np.random.default_rng(0).random((2, n))

    def loop():
        for _ in range(50):
            mine = MINE()
            mine.compute_score(x, y)
            mine.mic()

    ours = timed(loop, 9)[0] / 50
    record("a loop of MINE", n=n, minepy_us=theirs * 1e6, gpudep_us=ours * 1e6, ratio=theirs / ours)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_callers_share(gaps, timed, record):
    table, spent = planted(np.random.default_rng(0), 40, 10_000, 0, gaps), []
    gpudep.screen(table[:, :300])

    def run():
        before = time.thread_time(), time.process_time()
        gpudep.screen(table, top=1000, threads=2)
        spent.append((time.thread_time() - before[0]) / (time.process_time() - before[1]))

    seconds, _ = timed(run, 1)
    record("50 million pairs", gaps=str(gaps), seconds=seconds, callers_percent=100 * spent[-1])


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_what_is_stored_and_sent_back(gaps, record, tmp_path, monkeypatch):
    from distributed import Client

    table, pairs = planted(np.random.default_rng(0), 40, 10_000, 0, gaps), math.comb(10_000, 2)
    alone = gpudep.screen(table, top=1000, threads=2, checkpoint=tmp_path)
    sizes, wait = [], Runner._wait

    def weighed(*arguments):
        sizes.append(len(pickle.dumps(done := wait(*arguments))))
        return done

    monkeypatch.setattr(Runner, "_wait", weighed)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        assert gpudep.screen(table, top=1000, client=client).info == alone.info
    record(
        "bytes for each of 50 million pairs",
        gaps=str(gaps),
        in_a_checkpoint=sum(path.stat().st_size for path in tmp_path.iterdir()) / pairs,
        from_a_cluster=sum(sizes) / pairs,
    )
