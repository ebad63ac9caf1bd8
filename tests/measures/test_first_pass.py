"""The first pass must keep every pair that reaches its bar, and the screen must not notice it."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gpudep
from gpudep.data.columns import Column
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.inference import policy, sieving
from gpudep.measures.smooth import first_pass
from gpudep.threads import Watch


def hidden_waves(n, pairs, decimals):
    """Each y follows a wave of its x, and also the quick wave that the knots mistake for that one.
    The strengths run from invisible to plain."""
    random, knots = np.random.default_rng(n), len(first_pass._cosines(n)) - 1
    x = random.normal(size=(n, pairs))
    angles = np.pi * (x.argsort(axis=0).argsort(axis=0) + 0.5) / n
    turns = random.integers(1, 17, pairs)
    quick = random.normal(0, 2, pairs) * np.cos((2 * knots - turns) * angles)
    y = (np.cos(turns * angles) + quick) * random.uniform(2, 20, pairs) / np.sqrt(n)
    return np.hstack([x, y + random.normal(size=x.shape)]).round(decimals)


@pytest.mark.parametrize("decimals", [12, 2, 1])
@pytest.mark.parametrize("n", [40, 200, 1500])
def test_no_pair_over_the_bar_is_lost(n, decimals):
    data = hidden_waves(n, 150, decimals)
    scores = gpudep.pairwise(data, "smooth").table["smooth"].to_numpy()
    table = Table(range(300), [Column(values) for values in data.T], n, False)
    for bar in (3.0, 7.0, 12.0):
        sieve = first_pass.FirstPass(table.resident, np.ones(300, bool), bar)
        survivors = sieve(PairSet.within(300).whole, Watch.new())
        assert np.isin(np.flatnonzero(scores >= bar), survivors).all()
        assert (scores >= bar).any() or n == 40
    if decimals > 1 and n > 40:
        assert len(survivors) < 0.02 * len(scores)


def test_a_sieved_screen_has_the_same_discoveries(monkeypatch):
    data = hidden_waves(150, 20, 2)
    data = np.hstack([data, np.random.default_rng(0).normal(size=(150, 760))])
    data[:, 50:60] = data[:, 50:60] > 0
    data[:10, 5] = np.nan

    passes, survivors = [], sieving.Sieve.survivors
    monkeypatch.setattr(sieving.Sieve, "survivors", lambda *a: passes.append(1) or survivors(*a))
    sieved = gpudep.screen(data, test="smooth", rank="maxcor")
    monkeypatch.setattr(policy, "EFFORT", dataclasses.replace(policy.EFFORT, highest_sieved_p=0))
    whole = gpudep.screen(data, test="smooth", rank="maxcor")

    assert passes and len(whole) >= 3
    pd.testing.assert_frame_equal(sieved.table, whole.table, check_exact=True)
    assert sum(sieved.info["p_histogram"]) == sieved.info["pairs_tested"] == 800 * 799 // 2
    np.testing.assert_allclose(sieved.info["p_histogram"], whole.info["p_histogram"], rtol=0.2)
