"""The analytic p-values, and what a result says of its p-values."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpudep
from devtools import tail_trials as trials
from devtools.places import external
from gpudep.inference.tails.cpu_saddlepoint import CompiledSolver
from tests.inference.tails_support import check_solver
from tests.support import check_agreement, invoke, related_table, with_effort

every_test = pytest.mark.parametrize("test", trials.ANALYTIC_TESTS)


def first_row(x, y, test, **options):
    options |= {"test": test, "rank": test, "keep": "all", "details": True}
    return gpudep.screen({"x": x, "y": y}, **options).table.iloc[0]


@every_test
@pytest.mark.parametrize("kind", ["continuous", "likert", "log-normal", "mixed"])
def test_unrelated_pairs_get_as_many_small_p_as_are_due(test, kind):
    x, y = trials.unrelated(kind, 100, 200, "at random" if kind == "likert" else "none")
    least = 0.7 if kind == "continuous" else 0.25
    assert least <= trials.over_due(x, test, 0.005, other=y) <= 1.2


@every_test
def test_values_that_are_missing_by_the_other_variable_do_no_harm(test):
    table, pairs = trials.missing_by_the_other("continuous", 200, 2000)
    assert 0.7 <= trials.over_due(table, test, 0.05, pairs=pairs) <= 1.25


@every_test
@pytest.mark.parametrize(("margin", "n"), [("normal", 23), ("five levels", 200)])
def test_far_tails_meet_splitting(test, margin, n):
    tails, ratios = trials.against_splitting(margin, margin, n, test, population=512)
    assert tails.min() < 1e-10 and ratios.min() >= 1 / 3 and np.median(ratios) < 4


def test_spearman_meets_every_arrangement_of_ten():
    # The sums of i * rank over all 10! arrangements, built up by the set of ranks used so far.
    sums = {0: np.eye(400)[0]}
    for used, rank in itertools.product(range(2**10), range(10)):
        if not used >> rank & 1:
            moved = np.roll(sums[used], rank * used.bit_count())
            sums[used | 1 << rank] = sums.get(used | 1 << rank, 0) + moved
    random = np.random.default_rng(0)
    for noise in (1, 1.5, 2, 3):
        y = (np.arange(10) + noise * random.normal(size=10)).argsort()
        exact = 2 * sums[2**10 - 1][np.arange(10) @ y :].sum() / math.factorial(10)
        assert first_row(np.arange(10), y, "spearman").p == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("n", [10, 25, 170])
def test_kendall_meets_its_exact_tail(n):
    x, random = np.arange(n), np.random.default_rng(0)
    for noise in (0.05, 0.2, 0.5):
        y = x + noise * n * random.normal(size=n)
        exact = stats.kendalltau(x, y, method="exact").pvalue
        assert first_row(x, y, "kendall").p == pytest.approx(exact, rel=0.2)


def test_pearson_of_normal_data_is_close_to_students_test():
    table = np.random.default_rng(0).normal(size=(200, 12))
    table[:, 1:] += np.linspace(0, 0.35, 11) * table[:, :1]
    for row in gpudep.screen(table, test="pearson", targets=[0], keep="all").table.itertuples():
        peer = stats.pearsonr(table[:, 0], table[:, row.y]).pvalue
        assert np.log(row.p) == pytest.approx(np.log(peer), rel=0.03, abs=1e-3)


def test_the_guard_agrees_with_its_definition():
    check_agreement(related_table(120), trials.GUARD, "cpu", "numpy", 3e-3)


@every_test
def test_backends_seeds_and_threads_give_one_analytic_p(test):
    data = related_table(300).drop(columns="zeros")
    options = {"test": test, "rank": test, "keep": "all"}
    expected = gpudep.screen(data, **options, threads=1)
    assert gpudep.screen(data, **options, seed=1, memory="2MB").table.equals(expected.table)
    by_definition = gpudep.screen(data, **options, backend="numpy").table
    np.testing.assert_allclose(np.log(by_definition.p), np.log(expected.table.p), rtol=1e-3)
    assert expected.info["draws"] == 0


@pytest.mark.parametrize("test", ["smooth", "pearson"])
@pytest.mark.parametrize("listed", [0, 1000])
def test_q_is_exact_however_the_pairs_are_kept(test, listed, monkeypatch):
    random = np.random.default_rng(0)
    table = random.normal(size=(300, 30)) + np.linspace(0, 0.7, 30) * random.normal(size=(300, 1))
    table[:, ::3] = table[:, ::3].round()
    whole = gpudep.screen(table, test=test, rank=test, keep="all").table
    np.testing.assert_allclose(whole.q, stats.false_discovery_control(whole.p))
    with_effort(monkeypatch, most_listed=listed)
    for fdr in (0.05, 1e-6):
        found = gpudep.screen(table, test=test, rank=test, fdr=fdr).table
        assert len(found) and found.equals(whole[whole.q <= fdr].reset_index(drop=True))


def test_p_stops_at_its_floor_and_its_logarithm_goes_on():
    x, noise = np.random.default_rng(0).normal(size=(2, 5000))
    row = first_row(x, x + noise, "pearson")
    # Student's tail is (1 - r^2)^(n / 2), but for a factor of about a hundred.
    assert row.log10_p == pytest.approx(2500 * np.log10(1 - row.pearson**2), rel=0.02)
    assert (row.p, row.p_kind) == (1e-300, "analytic")


def test_each_kind_of_p_is_named():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    assert first_row(x > 1, x + noise > 2, "tice").p_kind == "exact"
    assert first_row(x, x + 6 * noise, "tice").p_kind == "estimate"
    assert first_row(x, x, "tice").p_kind == "bound"
    for shuffled in ({"null": "pair"}, {"null": "pooled"}, {"permutations": 999}):
        assert first_row(x, noise, "smooth", **shuffled).p_kind == "estimate"
    assert first_row(x, x, "smooth", permutations=999).p_kind == "bound"


def test_a_note_counts_the_loose_bounds(caplog):
    random = np.random.default_rng(0)
    table = random.normal(size=(100, 20)) + 2 * random.normal(size=(100, 1))
    found = gpudep.screen(table, test="dcor", rank="dcor", details=True).table
    assert f"for {(found.p_kind == 'bound').sum()} of the 190 discoveries" in caplog.text
    assert "the test smooth" in caplog.text and found.p[0] < 1e-9


def test_details_are_written_loaded_and_reported(tmp_path):
    related_table(200).to_csv(tmp_path / "t.csv", index=False)
    expected = gpudep.screen(tmp_path / "t.csv", test="smooth", details=True).table
    for suffix in ("csv", "parquet", "xlsx"):
        flags = ["--test", "smooth", "--details", "-o", tmp_path / f"r.{suffix}"]
        invoke(
            "screen",
            tmp_path / "t.csv",
            *flags,
            *["--report", tmp_path / "r.html"] * (suffix == "csv"),
        )
        pd.testing.assert_frame_equal(gpudep.load(tmp_path / f"r.{suffix}").table, expected)
    assert "computed" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(("test", "most"), [("smooth", 1.03), ("tice", 1.15)])
def test_the_seed_hardly_moves_a_weak_tables_count(test, most):
    random = np.random.default_rng(0)
    table = random.normal(size=(80, 100)) + 0.55 * random.normal(size=(80, 1))
    counts = [len(gpudep.screen(table, test=test, rank=test, seed=seed)) for seed in range(3)]
    assert max(counts) <= most * min(counts)


@pytest.mark.parametrize("test", ["smooth", "spearman", "tice"])
def test_a_certain_pair_of_a_real_survey(test):
    survey = pd.read_csv(external("data/bfi.csv.gz"), index_col=0)
    table = gpudep.screen(survey, test=test, rank=test).table
    assert table.query("x == 'N1' and y == 'N2'").p.item() < 1e-100


def test_compiled_saddlepoints_are_the_plain_ones():
    check_solver(CompiledSolver())
