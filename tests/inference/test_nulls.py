"""Small versions of the trials of `make test-nulls`, and each way of finding a tail."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpudep
from devtools import null_trials as trials
from devtools.places import external
from gpudep.inference import testing
from gpudep.inference.search import search
from gpudep.inference.tails.exact import Exact, all_tables
from tests.support import related_table, with_effort

DEPTHS = [1e-3, 1e-7, 1e-14]


@pytest.mark.parametrize("permutations", [None, 20_000])
def test_unrelated_tied_columns_give_no_discovery(permutations):
    kinds = trials.UNRELATED_KINDS if permutations is None else ["zero-inflated"]
    width = 300 if permutations is None else 40
    tables = [trials.unrelated(kind, gaps, 0, width) for kind in kinds for gaps in (False, True)]
    found = [gpudep.screen(table, permutations=permutations) for table in tables]
    assert sum(len(result) > 0 for result in found) <= len(found) // 6


def test_planted_genotypes_are_found():
    table = gpudep.screen(trials.planted_genotypes(0, 300, 30)).table
    assert len(table) - 3 <= trials.planted_found(table, 30) >= 27


@pytest.mark.parametrize("margins", [((180, 20), (170, 30)), ((90, 30), (70, 35, 15))])
@pytest.mark.parametrize("test", ["tice", "pearson"])
def test_few_tables_give_the_exact_tail(margins, test):
    np.testing.assert_allclose(trials.ratios_to_exact(*margins, DEPTHS, test=test)[1], 1, rtol=1e-6)


def test_splitting_meets_an_exact_tail(monkeypatch):
    monkeypatch.setattr(Exact, "enumerate", lambda *_: None)
    tails, ratios = trials.ratios_to_exact((20, 20, 20), (20, 20, 20), DEPTHS)
    assert tails.min() < 1e-13 and 1 / 3 <= ratios.min() <= ratios.max() <= 5


def test_splitting_meets_kendalls_exact_tail():
    x = np.arange(40.0)
    for noise in (6, 10):
        y = x + noise * np.random.default_rng(0).normal(size=40)
        exact = stats.kendalltau(x, y, method="exact").pvalue
        found = gpudep.screen({"x": x, "y": y}, test="kendall", null="pair").table.p[0]
        assert exact < 1e-8 and 1 / 3 <= found / exact <= 8


def test_a_perfect_line_of_few_points_is_no_rarer_than_it_is():
    for n in (6, 9, 12):
        found = gpudep.screen({"x": range(n), "y": range(n)}, test="spearman").table.p[0]
        assert 0.5 <= found / (2 / math.factorial(n)) <= 5


def test_tables_are_listed_once_each():
    # MacMahon's count of 3 x 3 tables whose rows and columns all add up to 4.
    tables = all_tables(np.full(3, 4), np.full(3, 4), 1000)
    assert len(np.unique(tables, axis=0)) == len(tables) == 120
    assert all_tables(np.full(3, 4), np.full(3, 4), 119) is None


@pytest.mark.parametrize("test", ["tice", "mice:cells=12", "tice:normalize=false"])
def test_the_proved_bound_is_above_exact_tails(test):
    measure = gpudep.measures.as_measure(test)
    for margins in (((100, 100), (100, 100)), ((150, 50), (110, 60, 30))):
        x, ys, tails = trials.exact_tails(*margins, [1e-10, 1e-20, 1e-40], test)
        scores = gpudep.pairwise(x[:, None], test, other=ys).table.iloc[:, 3].to_numpy()
        bounds = measure.proved_p(np.full(len(scores), 200), scores)
        assert (tails <= bounds).all() and bounds.min() < 1e-5


@pytest.mark.parametrize("test", ["tice", "spearman"])
def test_a_copied_column_gets_a_small_q_from_few_draws(test):
    table = np.random.default_rng(0).random((100, 1000))
    table[:, 1] = table[:, 0]
    result = gpudep.screen(table, test=test)
    assert (result.table.y[0], result.table.q[0] < 1e-6) == (1, True)
    assert result.info["draws"] < 2 * result.info["pairs"]


@pytest.mark.parametrize("kind", ["rounded", "small counts", "zero-inflated"])
def test_discoveries_stand_on_their_own_nulls(kind):
    found, audit = trials.audit(trials.related_through_a_factor(kind, 0, 120), 30, 20_000)
    assert found > 500 and audit.passed
    assert not audit._replace(p=audit.p / 2).passed


def test_the_seed_hardly_changes_the_count():
    genes = gpudep.read_table(external("data/spellman.csv")).iloc[:, 1:1001]
    found = [gpudep.screen(genes, seed=seed, top=1).info["pairs_significant"] for seed in range(3)]
    assert max(found) <= 1.05 * min(found)


def test_fastmi_holds_on_very_sparse_columns():
    table = (np.random.default_rng(0).random((20, 90)) < 0.06).astype(float)
    found = gpudep.screen(table, test="fastmi", rank="tice", keep="all").table
    assert (found.q <= 0.05).sum() == 0 and (found.p <= 0.05).mean() < 0.075


def test_a_cut_that_the_pilot_set_too_low_is_raised(monkeypatch):
    data = trials.related_through_a_factor("rounded", 0, 40)
    expected = gpudep.screen(data).info["pairs_significant"]
    run = testing.run_pilot
    monkeypatch.setattr(testing, "run_pilot", lambda *given: replace(run(*given), threshold=1e-9))
    with_effort(monkeypatch, cheap_cut_off=0)
    assert gpudep.screen(data).info["pairs_significant"] == pytest.approx(expected, rel=0.03)


def test_the_definition_gives_the_same_deep_tails(monkeypatch):
    with_effort(monkeypatch, spare_scores=(3000, 3000), deepest=1e-6)
    data = related_table(24)[["t"]].assign(near=lambda t: t.t + t.index % 3 / 9)
    numpy, cpu = (
        gpudep.screen(data, test="kendall", null="pair", backend=b) for b in ("numpy", "cpu")
    )
    assert numpy.table.p.min() < 1e-4 and numpy.table.p.equals(cpu.table.p)


def test_search_equals_numpys():
    random = np.random.default_rng(0)
    for size in (0, 1, 2, 3, 64, 1000):
        known, keys = np.sort(random.integers(0, 99, size)), random.integers(-1, 101, 70)
        np.testing.assert_array_equal(search(known, keys), np.searchsorted(known, keys))
