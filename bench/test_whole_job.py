"""Threads, nulls, start-up, and real tables from file to ranking."""

import math
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import gpudep
from bench import minerva
from bench.timing import least_seconds, measured, on_cores, one_core, variables_for
from devtools.places import external

SHAPES = [
    ("tice", 23, 2_000_000),
    ("tice", 100, 500_000),
    ("tice", 500, 300_000),
    ("mice", 200, 15_000),
    ("mice", 1000, 8000),
]


def noise(n, pairs):
    return np.random.default_rng(0).random((n, variables_for(pairs)))


def seconds_on(cores, measure, n, pairs):
    data = noise(n, pairs)
    with on_cores(cores):
        began = time.perf_counter()
        gpudep.pairwise(data, measure, backend="cpu", threads=len(cores))
        return time.perf_counter() - began


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_two_threads(shape, record):
    """A shared machine's speed drifts, so the ways take turns. Two processes that share nothing
    show what its second core is worth."""
    first, second = sorted(os.sched_getaffinity(0))[:2]
    rounds = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as neighbour:
        for _ in range(22):
            one, two = seconds_on({first}, *shape), seconds_on({first, second}, *shape)
            beside = neighbour.submit(seconds_on, {second}, *shape)
            rounds.append((one, two, (seconds_on({first}, *shape) + beside.result()) / 4))
    one, two, apart = np.transpose(rounds[1:])
    record(
        "two threads",
        measure=shape[0],
        n=shape[1],
        one_s=np.median(one),
        speed_up=np.median(one / two),
        of_two_processes=np.median(one / apart),
    )


@pytest.mark.parametrize(("measure", "n", "pairs"), SHAPES)
@one_core()
def test_a_permutation(measure, n, pairs, timed, record):
    data, run = noise(n, pairs // 2), {"backend": "cpu", "threads": 1}
    count = math.comb(data.shape[1], 2)
    observed = least_seconds(lambda: gpudep.pairwise(data, measure, **run))
    # A screen of one pair is all draws.
    drawn, _ = timed(lambda: gpudep.screen(data[:, :2], test=measure, permutations=count, **run))
    record(
        "a permutation",
        measure=measure,
        n=n,
        pair_us=observed / count * 1e6,
        draw_us=drawn / count * 1e6,
        cost=drawn / observed,
    )


@pytest.mark.parametrize(
    "kind", ["random", "sorted", "both sorted", "two-valued", "both two-valued"]
)
def test_long_columns(kind, timed, record):
    x, y = np.random.default_rng(0).random((2, 100_000))
    change = np.sort if "sorted" in kind else np.round if "two" in kind else np.asarray
    x, y = change(x), change(y) if "both" in kind else y
    record("one pair of 100,000", kind=kind, mice_ms=1e3 * timed(lambda: gpudep.score(x, y))[0])


def test_spellman(timed, record):
    path = external("data/spellman.csv")
    table = gpudep.read_table(path).to_numpy()
    sample = table[:, np.random.default_rng(0).choice(table.shape[1], 120, replace=False)]
    peer = minerva.pstats(sample, 0.85, 5, "mic_e")[0] * math.comb(table.shape[1], 2)
    seconds, _ = timed(lambda: measured("screen", path), rounds=3)
    record("Spellman", minerva_s=peer, gpudep_s=seconds, ratio=peer / seconds)


def test_who(timed, record, tmp_path):
    flags = ["--exclude", "CountryID", "--min-samples", 50, "--test", "tice:cells=10", "--all"]
    seconds, _ = timed(
        lambda: measured("screen", external("data/who.csv"), *flags, "-o", tmp_path / "o.csv"), 1
    )
    record("WHO", seconds=seconds)


def test_start_up(timed, record, tmp_path):
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    again, first = timed(lambda: measured("demo", env=fresh))
    record(
        "start-up",
        help_s=least_seconds(lambda: measured("--help")),
        first_demo_s=first,
        demo_s=again,
    )
