"""One core of gpudep against one of minerva, through `pairwise`, ranking and all."""

import math

import numpy as np
import pytest

import gpudep
from bench import minerva
from bench.timing import one_core, variables_for
from gpudep import MIC, MICe, TICe

# n, alpha or cells, c, estimator, and about how many seconds minerva takes for a pair.
CASES = [
    (23, 0.6, 15, "mic_e", 4e-5),
    (100, 9, 5, "mic_e", 8e-5),
    (500, 9, 5, "mic_e", 2e-4),
    (200, 0.75, 5, "mic_e", 5e-3),
    (1000, 0.6, 15, "mic_e", 6e-2),
    (1000, 0.6, 15, "mic_approx", 9e-2),
    (5000, 0.5, 5, "mic_e", 1.5e-2),
]
VARIANTS = {
    "the seven cases": (1, None),
    "rounded to two decimals": (1, 2),
    "at 0.8 n": (0.8, None),
    "at 1.3 n": (1.3, None),
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case[:4])))
@pytest.mark.parametrize("variant", VARIANTS)
@one_core()
def test_one_core(case, variant, timed, record):
    n, budget, c, estimator, peer_cost = case
    scale, decimals = VARIANTS[variant]
    data = np.random.default_rng(0).random((round(n * scale), variables_for(20 / peer_cost)))
    data = data if decimals is None else data.round(decimals)
    grid = {"alpha" if budget <= 1 else "cells": budget, "c": c}
    # minerva gives both statistics, so gpudep must too. MAS keeps it from skipping any grid.
    measures = (
        [MICe(**grid), TICe(**grid)] if estimator == "mic_e" else [MIC(**grid), gpudep.MAS(**grid)]
    )

    sample = data[:, : variables_for(0.3 / peer_cost)]
    peer, mic, _ = minerva.pstats(sample, budget, c, estimator)
    difference = np.abs(gpudep.pairwise(sample, measures).table.iloc[:, 3] - mic).max()
    assert difference < 1e-6

    seconds, warm_up = timed(lambda: gpudep.pairwise(data, measures, backend="cpu", threads=1))
    own = seconds / math.comb(data.shape[1], 2)
    record(
        f"minerva: {variant}",
        n=len(data),
        budget=str(budget),
        c=c,
        estimator=estimator,
        minerva_us=peer * 1e6,
        gpudep_us=own * 1e6,
        ratio=peer / own,
        difference=float(difference),
        warm_up_s=warm_up,
    )
