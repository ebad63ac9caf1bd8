"""The MINE kernels whose tables lie in shared memory must give the CPU's bits."""

import numpy as np
import pytest

import gpudep
from gpudep import MICe, TICe
from gpudep.data.pairs import Batch
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.measures.mine import cuda as mine_cuda
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job
from tests.support import check_agreement, related_table, wide_table


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("n", [9, 31, 32, 64, 97])
def test_tiles(n, gaps, launched, stand_in):
    stand_in.order(n % 3)
    table = wide_table(n, 45, gaps)
    table[:, 5], table[:, 6] = 1, table[:, 0]
    if gaps:
        table[3:, 7] = table[: n // 2, 8] = table[n // 2 :, 9] = np.nan
    check_agreement(table, [TICe(), MICe(cells=9)], "cuda", "cpu", 0, draws=0)
    assert f"tiles_short_int_warp_{gaps:d}" in launched


def test_tiles_of_two_tables_cut_anywhere(launched, monkeypatch):
    monkeypatch.setattr("gpudep.engine.schedule._LARGEST_KEPT_BATCH", 1777)
    x, y = np.split(wide_table(20, 130, False), [41], axis=1)
    found, expected = (
        gpudep.pairwise(x, "tice", other=y, backend=b).table for b in ("cuda", "cpu")
    )
    assert found.equals(expected) and launched.count("tiles_short_int_warp_0") > 1


@pytest.mark.parametrize("lanes", mine_cuda.LANES)
@pytest.mark.parametrize(
    ("n", "options"),
    [(5, {}), (64, {"c": 2.5}), (300, {}), (140, {"cells": 128, "c": 1}), (50, {"c": 0.3})],
)
def test_teams(lanes, n, options, launched, monkeypatch, stand_in):
    stand_in.order(lanes // 8 - 1)
    monkeypatch.setattr(mine_cuda, "LANES", [lanes])
    monkeypatch.setattr(mine_cuda, "FEWEST_WARPS", 1)
    table = related_table(n)[["wave", "zeros", "gappy"]]
    measures = [MICe(**options), TICe(**options)][: 2 if "cells" in options else 1]
    check_agreement(table, measures, "cuda", "cpu", 0, draws=1)
    assert f"teams_short_int_warp_{lanes}" in launched


@pytest.mark.parametrize("measure", [TICe(), MICe()], ids=str)
def test_given_matchings(measure):
    job = make_job(Inputs(related_table(40, gaps=False)), [measure])
    matchings = np.random.default_rng(0).random((37, 40)).argsort().astype(np.int32)
    batch = Batch.matched(np.arange(37) // 20, np.full(37, 3), matchings)
    found = []
    for backend in ("cuda", "cpu"):
        with Runner(
            job.table, job.pairs, [measure], RunOptions.checked(backend=backend), {}
        ) as run:
            found.append(run.scores("", Task((measure,)), batch))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("measure", "n", "kernel"), [("tice", 3000, "lists"), ("mice", 6000, "mine")]
)
def test_long_columns(measure, n, kernel, launched):
    check_agreement(related_table(n)[["wave", "rounded"]], [measure], "cuda", "cpu", 0, draws=0)
    assert launched[-1].startswith(kernel)
