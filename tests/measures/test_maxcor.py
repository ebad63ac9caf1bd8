import numpy as np
import pytest

import gpudep


def normal_pair(n, r, seed=0):
    x, noise = np.random.default_rng(seed).normal(size=(2, n))
    return x, r * x + np.sqrt(1 - r * r) * noise


@pytest.mark.parametrize("r", [0.3, 0.6, 0.9])
def test_it_is_about_r_for_normal_data(r):
    found = [gpudep.score(*normal_pair(300, r, seed), "maxcor") for seed in range(40)]
    assert np.mean(found) == pytest.approx(r, abs=0.03)


def test_a_rare_variable_is_as_strong_as_can_be_with_its_copy():
    rare = 1.0 * (np.arange(1000) < 4)
    assert gpudep.score(rare, rare, "maxcor") == pytest.approx(1, abs=1e-3)


def test_two_yes_or_no_variables_get_their_phi():
    x, y = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [40, 10, 10, 40], axis=1)
    assert gpudep.score(x, y, "maxcor") == pytest.approx(0.6, abs=1e-3)


def test_a_u_is_as_strong_as_a_line():
    x = np.linspace(-1, 1, 400)
    assert gpudep.score(x, x * x, "maxcor") > 0.99


def test_noise_is_weak_whatever_its_kind():
    random, size = np.random.default_rng(1), (1000, 12)
    gaps = np.where(random.random(size) < 0.5, np.nan, random.normal(size=size))
    for table in random.normal(size=size), random.poisson(0.05, size), gaps:
        assert gpudep.pairwise(table, measures=["maxcor"]).table["maxcor"].mean() < 0.04


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_it_follows_the_design_and_has_an_interval(backend):
    age = np.random.default_rng(5).normal(size=600)
    table = np.transpose(normal_pair(600, 0.5)) + 2 * age[:, None]
    options = {"test": "smooth", "rank": "maxcor", "details": True, "backend": backend}
    row = gpudep.screen(table, covariates=age, **options).table.iloc[0]

    r = np.corrcoef(normal_pair(600, 0.5))[0, 1]
    fisher = np.tanh(np.arctanh(r) + np.array([-1.96, 0, 1.96]) / np.sqrt(600 - 4))
    assert list(row[["maxcor_low", "maxcor", "maxcor_high"]]) == pytest.approx(fisher, abs=0.03)


def test_min_strength_cuts_rows_and_changes_no_q():
    random = np.random.default_rng(2)
    table = random.normal(size=(2000, 1)) * np.linspace(0.2, 2, 8) + random.normal(size=(2000, 8))
    every = gpudep.screen(table, test="smooth", rank="maxcor").table
    strong = gpudep.screen(table, test="smooth", rank="maxcor", min_strength=0.5).table
    assert 0 < len(strong) < len(every)
    assert strong.equals(every[every["maxcor"] >= 0.5])
