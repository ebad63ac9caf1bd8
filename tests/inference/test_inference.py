import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import gpudep
from devtools.places import external
from gpudep.data import draws
from gpudep.inference import ranking
from gpudep.inference.corrections import adjust
from tests.support import independent_table, invoke, rejections_by_kind, related_table, with_effort


def test_splitmix_check_value():
    assert draws.mix64(np.zeros(1, np.uint64))[0] == 0xE220A8397B1DCDAF


def test_draws_are_uniform_and_independent():
    key = draws.seed_key(0)
    drawn = [tuple(draws.permutation(key, draw, 4)) for draw in range(11_520)]
    assert set(drawn) == set(itertools.permutations(range(4)))
    for counts in (Counter(drawn), Counter(itertools.pairwise(drawn))):
        assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize(
    ("method", "peer"),
    [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm"), ("bonferroni", "bonferroni")],
)
@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 3)), min_size=1, max_size=12))
def test_corrections_equal_statsmodels(method, peer, levels):
    p, counts = (np.array(column) for column in zip(*levels, strict=True))
    p = (p / 60) ** 3
    expected = multipletests(np.repeat(p, counts), method=peer)[1]
    np.testing.assert_allclose(np.repeat(adjust(p, method, counts), counts), expected)


def test_by_for_many_tests_equals_scipy():
    p = np.random.default_rng(0).random(20_000) ** 9
    np.testing.assert_allclose(adjust(p, "by"), stats.false_discovery_control(p, method="by"))


def test_storey_by_hand():
    # One p of eight is above 1/2, so the share of nulls is (1 + 1) / 4.
    p = np.array([0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.9])
    np.testing.assert_allclose(adjust(p, "storey"), [0.04] * 7 + [0.9])


def test_permutation_test_meets_fishers_exact_test():
    x, y = np.repeat([0, 1], 10), np.repeat([0, 1, 0, 1], [8, 2, 2, 8])
    found = gpudep.permutation_test(x, y, permutations=200_000)
    assert found.pvalue == pytest.approx(stats.fisher_exact([[8, 2], [2, 8]]).pvalue, abs=0.001)
    assert found.null_distribution.shape == (200_000,)


def test_signed_measures_are_tested_both_ways():
    found = gpudep.permutation_test(range(5), [5, 4, 3, 2, 1], "spearman", permutations=60_000)
    assert found.statistic == pytest.approx(-1)
    assert found.pvalue == pytest.approx(2 / 120, abs=0.002)


@pytest.mark.filterwarnings("ignore:.*beat all")
@pytest.mark.parametrize("null", ["auto", "pair", "pooled"])
def test_backends_give_the_same_p_values(null):
    numpy, cpu = (
        gpudep.screen(related_table(30), null=null, permutations=99, keep="all", backend=backend)
        for backend in ("numpy", "cpu")
    )
    assert numpy.matrix("p").equals(cpu.matrix("p"))


@pytest.mark.filterwarnings("ignore:.*beat all")
@pytest.mark.parametrize("null", ["auto", "pair", "pooled"])
@pytest.mark.parametrize("permutations", [None, 500])
def test_threads_and_memory_do_not_change_the_table(null, permutations):
    data = pd.concat([related_table(50), independent_table(50, 3, seed=1)], axis=1)
    given = {"null": null, "keep": "all", "permutations": permutations}
    expected = gpudep.screen(data, **given, seed=3, threads=1).table
    for run in ({"threads": 5}, {"threads": 2, "memory": "200kB"}):
        found = gpudep.screen(data, **given, seed=3, **run).table
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert not gpudep.screen(data, **given).table.equals(expected)


def test_p_values_hold_for_every_mix_of_kinds():
    table = gpudep.screen(independent_table(120, 50), keep="all", rank="tice").table
    rates = rejections_by_kind(table)
    assert len(rates) == 15 and rates.max() <= 0.075
    assert rates["smooth", "smooth"] == pytest.approx(0.05, abs=0.015)
    assert rates["smooth", "gappy"] == pytest.approx(0.05, abs=0.015)


def test_one_pooled_null_does_not_hold():
    data = independent_table(120, 180).filter(regex=r"zeros|smooth_1?\d$")
    table = gpudep.screen(data, keep="all", null="pooled").table
    assert rejections_by_kind(table)["smooth", "smooth"] > 0.15


def test_own_nulls_hold_and_stop_early():
    result = gpudep.screen(independent_table(60, 12), keep="all", null="pair", rank="tice")
    assert (result.table.p <= 0.05).mean() < 0.065
    assert result.info["draws"] < 500 * result.info["pairs_tested"]


def test_one_planted_pair_among_half_a_million():
    random = np.random.default_rng(0)
    data = random.random((200, 1000))
    data[:, 700] = np.cos(2 * np.pi * data[:, 3]) + random.normal(0, 0.5, 200)
    table = gpudep.screen(data).table
    assert table[["x", "y"]].iloc[0].tolist() == [3, 700]
    assert len(table) <= 3


def test_a_cap_that_binds_is_reported():
    data = independent_table(60, 20).filter(like="smooth").assign(copy=lambda t: t.smooth_0)
    with pytest.warns(UserWarning, match="1 pair beat all 999 draws"):
        assert len(gpudep.screen(data, permutations=999)) == 0


@pytest.mark.parametrize("correction", ["bh", "by", "holm"])
@pytest.mark.parametrize("listed", [0, 1000])
def test_streamed_q_values_equal_those_of_the_whole_list(correction, listed, monkeypatch):
    data = pd.concat([related_table(90), independent_table(90, 4, seed=1)], axis=1)
    whole = gpudep.screen(data, keep="all", correction=correction).table
    method = {"bh": "fdr_bh", "by": "fdr_by"}.get(correction, correction)
    np.testing.assert_allclose(whole.q, multipletests(whole.p, method=method)[1])
    assert whole.mice.is_monotonic_decreasing
    monkeypatch.setattr(ranking, "_ROWS_AT_ONCE", 37)
    with_effort(monkeypatch, most_listed=listed)
    for keep, top, expected in (
        ("all", None, whole),
        ("all", 100, whole.head(100)),
        ("significant", None, whole[whole.q <= 0.05].reset_index(drop=True)),
    ):
        found = gpudep.screen(data, keep=keep, top=top, correction=correction)
        assert len(expected) and found.table.equals(expected)


def test_screen_columns_and_info():
    data = related_table(80)
    result = gpudep.screen(data, seed=5)
    assert list(result.table) == ["x", "y", "n", "mice", "tice", "p", "q", "pearson", "spearman"]
    for row in result.table.itertuples():
        for method in ("pearson", "spearman"):
            assert getattr(row, method) == pytest.approx(data[row.x].corr(data[row.y], method))
    assert (result.info["seed"], result.info["backend"]) == (5, "cpu")
    assert result.info["pairs_tested"] == sum(result.info["p_histogram"]) == 10


def test_a_screen_with_nothing_to_test_is_empty():
    for data in (related_table(3), {"a": [1] * 9, "b": [2] * 9}):
        result = gpudep.screen(data)
        assert result.table.shape == (0, 9) and result.info["pairs_tested"] == 0


def test_published_who_screen(tmp_path):
    flags = ["--exclude", "CountryID", "--min-samples", 50, "--test", "tice:cells=10", "--all"]
    invoke("screen", external("data/who.csv"), *flags, "-o", tmp_path / "who.csv")
    table = pd.read_csv(tmp_path / "who.csv")
    assert len(table) == 49_286
    assert (table.q <= 0.05).sum() == pytest.approx(34_465, rel=0.03)
