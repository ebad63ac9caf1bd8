import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpudep
from gpudep.measures.smooth import Smooth, guard_parts
from tests.support import scores_and_draws


def counts(cells, genes):
    random = np.random.default_rng(3)
    rates = random.lognormal(0, 0.3, (cells, 1)) * np.geomspace(0.004, 1.2, genes)
    rates[:, ::3] *= random.lognormal(0, 0.7, (cells, 1))
    return random.poisson(rates).astype(np.float32)


@pytest.mark.parametrize("held", [sparse.csc_array, np.negative])
@pytest.mark.parametrize("measures", [["smooth", "maxcor"], guard_parts(Smooth())])
def test_sparse_counts_get_the_scores_of_the_definition(held, measures):
    found, defined = (
        scores_and_draws(held(counts(1500, 11)), list(measures), backend)
        for backend in ("cpu", "numpy")
    )
    np.testing.assert_allclose(found, defined, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("design", [{"strata": np.arange(1500) % 3}, {"depth": True}])
@pytest.mark.parametrize("test", ["smooth", "spearman", "pearson"])
def test_so_they_do_under_a_design(gaps, design, test):
    data = counts(1500, 11)
    data[::7, 4] = np.nan if gaps else 0
    data = sparse.csc_array(data)
    options = {"test": test, "rank": "maxcor", "keep": "all", "details": True} | design
    found, defined = (
        gpudep.screen(data, backend=backend, **options).table.sort_values(["x", "y"])
        for backend in ("cpu", "numpy")
    )
    columns = list(dict.fromkeys(["maxcor", test, "pearson", "spearman"]))
    np.testing.assert_allclose(found[columns], defined[columns], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(found["log10_p"], defined["log10_p"], rtol=5e-3, atol=5e-3)


def test_merging_rows_of_one_design_changes_no_score(monkeypatch):
    data, measures = counts(1500, 11), ["smooth", "spearman", "pearson"]
    merged = gpudep.pairwise(data, measures, depth=True).table
    monkeypatch.setattr("gpudep.data.model._FEWEST_ROWS_TO_MERGE", 10_000)
    plain = gpudep.pairwise(data, measures, depth=True).table
    pd.testing.assert_frame_equal(merged, plain, rtol=1e-3, atol=1e-3)
