"""Whole categories, groups, and targets that are not in the table."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpudep
from gpudep import InputError

ANY_KIND = {"test": "smooth", "rank": "maxcor"}


def found(result):
    return {frozenset(pair) for pair in zip(result.table["x"], result.table["y"], strict=True)}


@pytest.fixture
def survey():
    random, n = np.random.default_rng(0), 400
    job, town = random.integers(4, size=n), random.integers(5, size=n)
    return pd.DataFrame(
        {
            "job": np.array(["cook", "nurse", "pilot", "smith"])[job],
            "income": np.array([0, 2, -1, 1])[job] + random.normal(size=n),
            "town": np.array(list("abcde"))[town],
            "accent": np.array(list("xyzxy"))[np.where(random.random(n) < 0.5, town, 0)],
            "height": random.normal(size=n),
        }
    )


def test_a_category_is_one_variable(survey):
    result = gpudep.screen(survey, categories="whole", fdr=0.001, **ANY_KIND)
    assert found(result) == {frozenset(["job", "income"]), frozenset(["town", "accent"])}
    assert result.table[["pearson", "spearman"]].isna().all(axis=None)


def test_the_names_of_levels_do_not_matter(survey):
    renamed = survey.replace({"cook": "zoologist", "a": "m"})
    results = [
        gpudep.screen(own, categories="whole", keep="all", **ANY_KIND) for own in (survey, renamed)
    ]
    first, second = (
        own.table.sort_values(["x", "y"])[["maxcor", "smooth", "p"]] for own in results
    )
    np.testing.assert_allclose(first, second, rtol=2e-3)


def test_two_categories_get_about_the_p_of_chi_squared(survey):
    pair = survey[["job", "town"]]
    p = gpudep.screen(pair, categories="whole", keep="all", **ANY_KIND).table["p"][0]
    peer = stats.chi2_contingency(pd.crosstab(pair["job"], pair["town"])).pvalue
    assert p == pytest.approx(peer, abs=0.05)


def test_a_category_with_gaps_a_rare_level_and_a_design(survey):
    survey.loc[:40, "job"] = None
    survey.loc[50, "job"] = "spy"
    # Height follows the job only through the income.
    survey["height"] += survey["income"]
    options = {"categories": "whole", "targets": ["job"], "fdr": 0.001} | ANY_KIND
    plain = gpudep.screen(survey, **options)
    assert frozenset(["job", "height"]) in found(plain)
    assert set(plain.table["n"]) == {359}
    assert not found(gpudep.screen(survey, covariates="income", **options))


def test_a_measure_without_a_form_for_categories_is_refused(survey):
    with pytest.raises(InputError, match="smooth and rank with maxcor"):
        gpudep.screen(survey, categories="whole")


@pytest.fixture
def grouped():
    random, group = np.random.default_rng(1), np.repeat(["A", "B", "tiny"], [200, 200, 4])
    x, u, *noise = random.normal(size=(6, len(group)))
    in_a = group == "A"
    return pd.DataFrame(
        {
            "group": group,
            "x": x,
            "reversed": np.where(in_a, x, -x) + noise[0],
            "u": u + 3 * in_a,
            "alike": (u + noise[1]) * (1 + 4 * in_a),
            "noise": noise[2],
        }
    )


def test_by_gives_each_group_its_own_scores_in_one_family(grouped, caplog):
    table = gpudep.screen(grouped, by="group", keep="all", **ANY_KIND).table
    assert "left out 1 group of under 10 samples: tiny" in caplog.text.replace("'", "")
    np.testing.assert_allclose(table["q"], stats.false_discovery_control(table["p"]), rtol=1e-6)
    for row in table.itertuples():
        own = grouped[grouped["group"] == row.group]
        assert row.spearman == pytest.approx(stats.spearmanr(own[row.x], own[row.y]).statistic)
    assert len(table) == 2 * 10


def test_differs_finds_a_reversal_and_no_shift_or_scale(grouped):
    result = gpudep.screen(grouped, differs="group", fdr=0.01, **ANY_KIND)
    assert found(result) == {frozenset(["x", "reversed"])}
    row = result.table.iloc[0]
    assert row["spearman[A]"] > 0.6 > -0.6 > row["spearman[B]"]
    assert min(row["maxcor[A]"], row["maxcor[B]"]) > 0.6


@pytest.mark.parametrize("argument", ["by", "differs"])
def test_groups_with_a_covariate(grouped, argument):
    # Through x, the pair is related in opposite ways in the two groups.
    grouped["noise"] += grouped["x"]
    options = {argument: "group", "fdr": 0.01} | ANY_KIND
    pair = frozenset(["reversed", "noise"])
    assert pair in found(gpudep.screen(grouped, **options))
    assert pair not in found(gpudep.screen(grouped, covariates="x", **options))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("argument", ["by", "differs"])
def test_results_of_groups_are_saved_whole(grouped, argument, suffix, tmp_path):
    grouped["group"] = grouped["group"].replace({"A": "=1", "B": "007"})
    result = gpudep.screen(grouped, **{argument: "group"}, **ANY_KIND)
    result.save(tmp_path / f"pairs.{suffix}")
    loaded = gpudep.load(tmp_path / f"pairs.{suffix}")
    pd.testing.assert_frame_equal(loaded.table, result.table, check_dtype=False)


@pytest.mark.parametrize(
    "options", [{"by": "group"}, {"differs": "group"}, {"categories": "whole"}]
)
def test_they_resume_from_a_checkpoint(grouped, options, tmp_path):
    options = options | ANY_KIND | {"details": True, "checkpoint": tmp_path / "run"}
    first = gpudep.screen(grouped, **options)
    assert len(first.table)
    pd.testing.assert_frame_equal(gpudep.screen(grouped, **options).table, first.table)


def test_markers_of_a_cell_type_from_obs():
    random, kind = np.random.default_rng(2), np.repeat(["B", "NK", "T"], 100)
    rates = np.ones((300, 12))
    rates[kind == "NK", 3] = 4
    cells = anndata.AnnData(
        random.poisson(rates).astype(np.float32),
        obs=pd.DataFrame({"type": kind}, index=[f"cell {at}" for at in range(300)]),
        var=pd.DataFrame(index=[f"g{at}" for at in range(12)]),
    )
    result = gpudep.screen(cells, targets="type", categories="whole", fdr=0.01, **ANY_KIND)
    assert found(result) == {frozenset(["type", "g3"])}


def test_a_target_from_the_metadata(survey):
    result = gpudep.screen(
        survey[["income", "height"]], metadata=survey[["job"]], targets="job", test="spearman"
    )
    assert set(result.table["y"]) | set(result.table["x"]) >= {"income"}
    assert "height" not in set(result.table["y"]) | set(result.table["x"])
