"""Reducers on the device give the summaries of those on the host, and send back little."""

import numpy as np
import pandas as pd
import pytest

import gpudep
from gpudep.backends.cuda import sifting
from gpudep.backends.cuda.backend import CudaBackend
from gpudep.backends.sift import Rule
from gpudep.engine import reducers, scorer
from gpudep.inference import counting, rough, testing
from gpudep.inference.tails import shuffles
from tests.support import wide_table, with_effort

pytestmark = pytest.mark.filterwarnings("ignore:.*beat all")


@pytest.fixture
def compared(monkeypatch):
    """Runs each sifted batch on the host too, and notes its reducer's class."""
    kinds, run = set(), reducers.Reducer._run_sifted

    def both(reducer, scorer, task, batch, pieces):
        found = run(reducer, scorer, task, batch, pieces)
        np.testing.assert_equal(found, reducer._run_plainly(scorer, task, batch))
        kinds.add(type(reducer))
        return found

    monkeypatch.setattr(reducers.Reducer, "_run_sifted", both)
    with_effort(monkeypatch, cheap_candidates=1)
    return kinds


@pytest.mark.parametrize(
    ("test", "gaps", "null"),
    [
        ("tice", False, "auto"),
        ("tice", True, "auto"),
        ("spearman", False, "pooled"),
        ("pearson", True, "pooled"),
    ],
)
def test_a_screen(compared, test, gaps, null, monkeypatch):
    monkeypatch.setattr(rough, "_FEW_COUNTERS", 1 << 22)
    options = {"test": test, "rank": test, "null": null, "permutations": 9, "fdr": 0.3}
    gpudep.screen(wide_table(40, 24, gaps), backend="cuda", correction="none", **options)
    assert counting.Counting in compared and (shuffles.Hits in compared or null == "pooled")
    assert rough._Binning in compared


@pytest.mark.parametrize("test", ["smooth", "spearman"])
def test_analytic_p_values_are_those_of_the_cpu(compared, test):
    table = np.random.default_rng(0).normal(size=(300, 9))
    table[:, 1:4] += table[:, :1] / 3
    table[:, 3] = table[:, 3].round()
    options = {"test": test, "rank": test, "details": True}
    found, expected = (gpudep.screen(table, backend=b, **options) for b in ("cuda", "cpu"))
    assert counting.AnalyticCounting in compared and set(found.table.p_kind) == {"analytic"}
    np.testing.assert_allclose(found.table.p, expected.table.p, rtol=0.01)


def test_the_device_groups_pairs_as_the_host_does_at_each_edge_of_the_rule(compared):
    random, columns = np.random.default_rng(0), []
    for rows in (19, 20, 32, 48):
        for run, levels in (
            (1, 48),
            (rows // 4, 48),
            (rows // 4 + 1, 48),
            (2, 15),
            (2, 16),
            (9, 3),
            (9, 4),
        ):
            values = np.append(np.full(run, -1), np.arange(rows - run) % (levels - 1))
            columns.append(np.append(random.permutation(values), np.full(48 - rows, np.nan)))
    gpudep.screen(np.transpose(columns), rank="tice", permutations=9, backend="cuda")
    assert counting.Counting in compared


def test_discoveries_that_were_not_listed_are_found_again(compared, monkeypatch):
    monkeypatch.setattr(testing, "listing_for", lambda *_: "none")
    table, options = wide_table(30, 12, False), {"permutations": 19, "correction": "none"}
    found, expected = (gpudep.screen(table, fdr=0.1, backend=b, **options) for b in ("cuda", "cpu"))
    assert found.table.iloc[:, :7].equals(expected.table.iloc[:, :7]) and len(found.table)
    assert "_OfAll" in {kind.__name__ for kind in compared}


@pytest.mark.parametrize("measure", ["tice", "pearson"])
@pytest.mark.parametrize("keep", [{"threshold": 0.05}, {"threshold": 0.3, "top": 7}])
def test_the_strongest_even_where_they_overflow(compared, measure, keep, monkeypatch):
    monkeypatch.setattr(scorer, "_PAIRS_AT_ONCE", 50)
    table = wide_table(20, 24, False)
    table[:, 3] = -table[:, 0]
    found, expected = (gpudep.pairwise(table, measure, backend=b, **keep) for b in ("cuda", "cpu"))
    assert found.table[["x", "y"]].equals(expected.table[["x", "y"]])
    assert reducers.Strongest in compared


def test_further_measures_are_scored_for_the_pairs_that_are_kept(compared):
    table, measures = wide_table(20, 9, True), ["spearman", "kendall", "mice", "tice"]
    found, expected = (
        gpudep.pairwise(table, measures, threshold=0.45, backend=b).table for b in ("cuda", "cpu")
    )
    pd.testing.assert_frame_equal(found, expected)
    assert reducers.Strongest in compared and 0 < len(found) < 36


@pytest.mark.parametrize("gaps", [False, True])
def test_a_table_beyond_the_card_is_sifted_in_tiles(gaps, monkeypatch, launched):
    monkeypatch.setattr(CudaBackend, "capacity", lambda *_: 10)
    table, options = wide_table(40, 17, gaps), {"permutations": 9, "correction": "none", "fdr": 0.3}
    with_effort(monkeypatch, cheap_candidates=1)
    for job in (
        lambda backend: gpudep.pairwise(table, "tice", threshold=0.1, backend=backend),
        lambda backend: gpudep.screen(table, rank="tice", backend=backend, **options),
    ):
        found, expected = (job(backend).table.iloc[:, :6] for backend in ("cuda", "cpu"))
        assert found.equals(expected) and len(found) > 10
    assert {sifting.VARIANTS[rule].name for rule in (Rule.BY_BAR, Rule.BY_BIN)} <= set(launched)


def test_a_tile_sends_back_only_its_summary(stand_in, monkeypatch):
    monkeypatch.setattr(sifting, "_TRIAL_PAIRS", 1)
    table = np.random.default_rng(0).random((30, 64))
    table[:, 1] = table[:, 0]
    gpudep.pairwise(table[:, :2], "tice", backend="cuda")
    stand_in.settings.downloaded = 0
    assert len(gpudep.pairwise(table, "tice", threshold=0.9, backend="cuda").table) == 1
    assert 0 < stand_in.settings.downloaded < 200
