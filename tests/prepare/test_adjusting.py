"""The allowance for a design: its values, its p-values and its cautions."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse, special, stats

import gpudep
from devtools import design_trials as trials
from devtools.places import external
from devtools.tail_trials import over_due
from gpudep.measures.adjusted import guard_parts
from gpudep.measures.smooth import Smooth

ADJUSTED = ["smooth", "spearman", "pearson"]


def some_missing(design, width=6):
    table, options = trials.unrelated(design, width)
    table[:, 1] += table[:, 0]
    table[:, 3:][np.random.default_rng(0).random((len(table), width - 3)) < 0.15] = np.nan
    return table, options


@pytest.mark.parametrize("design", [trials.three_factors, trials.poisson, trials.twins])
def test_the_kernels_agree_with_the_definition(design):
    table, options = some_missing(design)
    for measures, tolerance in (
        (ADJUSTED[1:], 1e-10),
        (["smooth"], 1e-3),
        (guard_parts(Smooth()), 1e-3),
    ):
        cpu, numpy = (
            gpudep.pairwise(table, measures, backend=backend, **options).table
            for backend in ("cpu", "numpy")
        )
        pd.testing.assert_frame_equal(cpu, numpy, atol=tolerance, rtol=tolerance)
    for test in ADJUSTED:
        cpu, numpy = (
            gpudep.permutation_test(*table.T[2:4], test, permutations=3, backend=b, **options)
            for b in ("cpu", "numpy")
        )
        np.testing.assert_allclose(cpu.null_distribution, numpy.null_distribution, atol=1e-3)


def test_pearson_is_the_partial_correlation_of_the_complete_rows(backend):
    study = trials.three_factors(np.random.default_rng(7))
    table, options = some_missing(trials.three_factors)
    for row in gpudep.pairwise(table, "pearson", backend=backend, **options).table.itertuples():
        pair = table[:, [row.x, row.y]]
        both = ~np.isnan(pair).any(axis=1)
        known, pair = study.columns[both], pair[both]
        residuals = pair - known @ np.linalg.lstsq(known, pair)[0]
        assert row.pearson == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-9)


def test_spearman_of_yes_or_no_answers_correlates_the_residuals_of_logistic_regression():
    from sklearn.linear_model import LogisticRegression

    random = np.random.default_rng(0)
    sexes = random.integers(2, size=(49, 2))
    answers = random.random((49, 2)) < special.expit(sexes @ [[1.5, -1], [1, 1]] - 0.5)
    peer = LogisticRegression(C=1e9, tol=1e-9)
    residuals = np.transpose([y - peer.fit(sexes, y).predict_proba(sexes)[:, 1] for y in answers.T])
    found = gpudep.pairwise(answers, "spearman", covariates=sexes).table.spearman[0]
    assert found == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=0.002)


@pytest.mark.parametrize("design", [trials.curved_age, trials.poisson, trials.visits])
def test_nothing_depends_on_the_seed_the_names_the_threads_or_the_container(design):
    table, options = some_missing(design, 40)
    table[:, 2] = table[:, 0]
    options |= {"test": "smooth", "rank": "mice", "keep": "all"}
    expected = gpudep.screen(table, **options, threads=1).table
    # These two names have one CRC-32.
    named = pd.DataFrame(table).rename(columns={0: "plumless", 1: "buckeroo"})
    for data, run in ((named, {"seed": 5}), (sparse.csc_array(table), {"memory": "3MB"})):
        found = gpudep.screen(data, **options, **run).table
        pd.testing.assert_frame_equal(found.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-12)
    copy = expected.query("x == 0 and y == 2")
    assert (copy.pearson.item(), copy.spearman.item()) == pytest.approx((1, 1))


@pytest.mark.parametrize("test", ADJUSTED)
@pytest.mark.parametrize(
    "design", [trials.three_factors, trials.yes_no, trials.negative_binomial, trials.twins]
)
def test_unrelated_pairs_get_no_more_small_p_than_are_due(design, test):
    table, options = trials.unrelated(design, 140, 0.1 * (design is not trials.yes_no))
    assert 0.3 <= over_due(table, test, 0.01, **options) <= 1.3


@pytest.mark.parametrize("design", [trials.three_factors, trials.yes_no, trials.poisson])
def test_power_is_near_that_of_regression(design):
    line = trials.related(design, "line", 150)
    peer = trials.power_of_regression(design, *line)
    assert trials.power(*line, "pearson") >= peer - 0.05
    assert trials.power(*line, "smooth") >= peer - 0.25
    assert trials.power(*trials.related(design, "U", 150), "smooth") >= 0.3


@pytest.mark.parametrize("design", [trials.three_factors, trials.yes_no, trials.poisson])
def test_tice_makes_no_discoveries_but_the_planted(design):
    table, options = trials.unrelated(design, 20)
    table[:, 1] = table[:, 0]
    assert gpudep.screen(table, **options).table[["x", "y"]].to_numpy().tolist() == [[0, 1]]


def test_dozens_of_covariates_and_hundreds_of_subjects():
    random, subject = np.random.default_rng(0), np.arange(900) // 3
    known = random.normal(size=(900, 36))
    table = known @ random.normal(0, 0.3, (36, 30)) + random.normal(0, 2, (300, 30))[subject]
    own = random.normal(size=(900, 30))
    own[:, 1] += 0.4 * own[:, 0]
    for test in ADJUSTED:
        found = gpudep.screen(table + own, test=test, rank=test, strata=subject, covariates=known)
        assert found.table[["x", "y"]].to_numpy().tolist() == [[0, 1]]


@pytest.mark.parametrize("test", ["smooth", "tice"])
@pytest.mark.parametrize("walk", trials.WALKS)
def test_unrelated_walks_are_not_related(walk, test):
    tables = (trials.WALKS[walk](np.random.default_rng(seed), (200, 12)) for seed in range(5))
    assert sum(len(gpudep.screen(t, test=test, rank=test, series=True)) > 0 for t in tables) <= 1


def test_series_with_a_covariate():
    random = np.random.default_rng(0)
    weather, own = random.normal(size=(300, 1)), random.normal(size=(300, 20))
    own[3:, 7] += own[:-3, 2]
    table = signal.lfilter([1], [1, -0.8], own, axis=0) + weather * random.normal(0, 2, 20)
    options = {"test": "smooth", "rank": "smooth", "series": True, "lags": range(-3, 4)}
    found = gpudep.screen(table, covariates=weather, **options).table
    assert found[["x", "y", "lag"]].to_numpy().tolist() == [[2, 7, 3]]
    assert len(gpudep.screen(table, **options)) > 50


def sparse_counts(rows=800, width=40):
    random = np.random.default_rng(0)
    total = random.lognormal(7, 0.5, (rows, 1)).round()
    means = total * random.lognormal(-8, 1.2, width)
    return random.poisson(means), means, total


def cautions(table, **options):
    return " ".join(
        gpudep.screen(table, test="pearson", rank="pearson", **options).info["cautions"]
    )


def test_normalised_values_get_a_caution():
    counts, means, total = sparse_counts()
    logs = np.log(counts + 0.5)
    for table in (
        counts / total,
        np.log1p(counts / total * 1e4),
        (counts - means) / np.sqrt(means),
    ):
        assert "normalised" in cautions(table) and "normalised" in cautions(stats.zscore(table))
    for table in (
        (counts + 1) / (counts + 1).sum(1, keepdims=True),
        logs - logs.mean(1, keepdims=True),
    ):
        assert "composition" in cautions(table) and "composition" in cautions(table.round(4))
    assert cautions(counts, depth=True) == cautions(counts, covariates=total) == ""


@pytest.mark.parametrize(
    "function",
    [np.round, lambda age: age > 50, lambda age: np.sin(3 * age), lambda age: abs(age - 45)],
)
def test_a_function_of_a_covariate_gets_a_caution(function):
    table, options = trials.unrelated(trials.curved_age, 5)
    frame = pd.DataFrame(table).assign(derived=function(options["covariates"].fact0))
    assert "'derived' is wholly or partly a jagged function" in cautions(frame, **options)


@pytest.mark.parametrize("design", trials.DESIGNS)
def test_ordinary_studies_get_none(design):
    table, options = trials.unrelated(design, 40, 0.05)
    assert cautions(table, **options) == ""


def test_depth_keeps_the_platelet_pair():
    counts, cells = (
        pd.read_csv(external(f"data/pbmc_{name}.csv.gz"), index_col=0)
        for name in ("counts", "cells")
    )
    assert (
        gpudep.screen(counts[["PPBP", "PF4"]], test="smooth", covariates=cells.total).table.p[0]
        < 1e-5
    )
