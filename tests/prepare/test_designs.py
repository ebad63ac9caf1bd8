"""Screens of samples that are not independent."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse, stats

import gpudep
from gpudep import InputError
from tests.support import independent_table, invoke

N, WIDTH = 240, 60


def noise(random, planted, n=N):
    """With `planted`, column 1 is a line in column 0, and column 3 a U in column 2."""
    values = random.normal(size=(n, WIDTH))
    if planted:
        values[:, 1] = 0.9 * values[:, 0] + 0.4 * values[:, 1]
        values[:, 3] = (np.abs(values[:, 2]) - 0.8) / 0.6 + 0.15 * values[:, 3]
    return values


def batches(random, planted):
    batch = np.arange(N) % 4
    shift, scale = random.normal(0, 1.5, (4, WIDTH)), random.lognormal(0, 0.5, (4, WIDTH))
    return shift[batch] + scale[batch] * noise(random, planted), {"strata": batch}


def subjects(random, planted):
    subject = np.repeat(np.arange(25), 8)
    return random.normal(0, 2, (25, WIDTH))[subject] + noise(random, planted, 200), {
        "strata": subject
    }


def counts(random, planted):
    depth, means = 10 ** random.random((N, 1)), random.lognormal(1.5, 1, WIDTH)
    means[:4] = 15
    return random.poisson(depth * means * np.exp(0.4 * noise(random, planted).clip(-3, 3))) * 1.0, {
        "depth": True
    }


def curved(random, planted):
    age = random.uniform(20, 80, N)
    effect = random.normal(0, 1.5, WIDTH) * np.cos(age[:, None] / random.uniform(10, 30, WIDTH))
    return effect + noise(random, planted), {"covariates": age}


def autoregressive(random, planted):
    return signal.lfilter([1], [1, -0.8], noise(random, planted, N + 50), axis=0)[50:], {
        "series": True
    }


DESIGNS = [batches, subjects, counts, curved, autoregressive]


def study(design, seed, gaps, planted=False):
    random = np.random.default_rng(seed)
    table, options = design(random, planted)
    table[random.random(table.shape) < 0.1 * gaps] = np.nan
    return table, options


@pytest.mark.parametrize(
    ("test", "gaps"),
    [
        ("tice", True),
        pytest.param("tice", False, marks=pytest.mark.long),
        pytest.param("smooth", True, marks=pytest.mark.long),
        pytest.param("smooth", False, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_that_is_allowed_for_gives_no_discoveries_but_the_planted(design, test, gaps):
    studies = (study(design, seed, gaps) for seed in range(10))
    found = [gpudep.screen(table, test=test, top=1, **options).info for table, options in studies]
    assert sum(info["pairs_significant"] > 0 for info in found) <= 2
    assert np.mean([info["p_histogram"][0] / info["pairs_tested"] for info in found]) <= 0.075
    table, options = study(design, 0, gaps, planted=True)
    best = gpudep.screen(table, test=test, **options).table.head(2)
    assert set(zip(best.x, best.y, strict=True)) == {(0, 1), (2, 3)}


@pytest.mark.parametrize("design", DESIGNS)
def test_ignored_it_gives_many(design):
    info = gpudep.screen(study(design, 0, False)[0], test="smooth", top=1).info
    assert info["pairs_significant"] > 100
    flag = {subjects: "strata", counts: "depth=True", autoregressive: "series=True"}.get(design)
    assert [flag in caution for caution in info["cautions"]] == [True] * bool(flag)


def test_plain_tables_get_no_caution():
    random = np.random.default_rng(0)
    plain = [
        independent_table(40, 6),
        random.poisson(8, (50, 40)),
        random.binomial(2, 0.3, (50, 40)),
    ]
    assert [gpudep.screen(table).info["cautions"] for table in plain] == [[]] * 3


def test_too_few_samples_get_one(caplog):
    assert not len(gpudep.screen(np.random.default_rng(0).random((8, 100))))
    assert "with 8 samples even a perfect line" in caplog.text


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("test", ["smooth", "tice"])
def test_a_pair_planted_at_lag_3_is_reported_there(test, gaps):
    table = study(autoregressive, 0, gaps)[0][:, :12]
    table[3:, 7] = table[:-3, 2] + 0.3 * table[3:, 7]
    result = gpudep.screen(table, test=test, series=True, lags=range(-4, 5))
    assert result.table[["x", "y", "lag"]].iloc[0].tolist() == [2, 7, 3]
    # Columns 2 and 7 are near copies, so one chance discovery comes as two.
    assert result.info["pairs_tested"] == 66 * 9 and len(result) <= 3


def test_lags_equal_pandas_shifts_and_stay_within_strata():
    frame = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=list("abc"))
    for other in (None, frame[["c", "a"]]):
        for row in gpudep.pairwise(
            frame, "pearson", other=other, lags=[2, 0, -1]
        ).table.itertuples():
            assert row.pearson == pytest.approx(frame[row.x].corr(frame[row.y].shift(-row.lag)))
    assert set(gpudep.pairwise(frame, lags=2, strata=np.arange(60) % 3).table.n) == {54}


def test_binary_columns_in_batches_keep_their_power():
    random, batch = np.random.default_rng(0), np.arange(N) % 4
    latent = random.normal(-0.5, 0.7, (4, WIDTH))[batch] + noise(random, True)
    found = gpudep.screen(sparse.csr_array(latent > 0), strata=batch).table
    assert found[["x", "y"]].iloc[0].tolist() == [0, 1] and len(found) <= 3


def test_facts_by_name_from_a_shuffled_file_equal_the_values(tmp_path):
    table, options = study(batches, 0, False, planted=True)
    frame = pd.DataFrame(table[:, :8], [f"s{at}" for at in range(N)]).add_prefix("v")
    facts = pd.DataFrame({"batch": list("abcd") * 60, "age": table[:, 9], "unused": 1}, frame.index)
    expected = gpudep.screen(frame, **options, covariates=table[:, 9]).table
    frame.to_csv(tmp_path / "t.csv")
    facts.sample(frac=1, random_state=0).to_csv(tmp_path / "facts.csv")
    flags = ["--metadata", tmp_path / "facts.csv", "--strata", "batch", "--covariates", "age"]
    invoke("screen", tmp_path / "t.csv", *flags, "-o", tmp_path / "r.parquet")
    found = gpudep.load(tmp_path / "r.parquet")
    pd.testing.assert_frame_equal(found.table, expected)
    assert found.info["parameters"]["strata"] == ["batch"]
    inside = gpudep.screen(frame.join(facts[["batch", "age"]]), strata="batch", covariates="age")
    assert inside.table.equals(expected)


def test_draws_stay_within_strata(backend):
    # Two rows in each of six strata can be matched in 2^6 ways, which are equally likely.
    x, y = np.random.default_rng(0).random((2, 12))
    given = {"strata": np.arange(12) // 2, "backend": backend, "permutations": 3200}
    found = gpudep.permutation_test(x, y, "pearson", **given).null_distribution
    counts = np.unique(found.round(12), return_counts=True)[1]
    assert len(counts) == 64 and stats.chisquare(counts).pvalue > 0.001


def test_splitting_within_strata_meets_plain_draws():
    table, options = study(subjects, 1, True)
    x, y = table[:, 0], 0.35 * table[:, 0] + table[:, 1]
    plain = gpudep.permutation_test(x, y, **options, permutations=100_000).pvalue
    found = gpudep.screen({"x": x, "y": y}, **options, keep="all").table.p[0]
    assert 1e-5 < plain < 0.01 and 0.7 < found / plain < 3


def test_one_pair_takes_a_design():
    table, options = study(batches, 1, True, planted=True)
    x, y = table[:, 5] + 9 * options["strata"], table[:, 6] + 9 * options["strata"]
    assert gpudep.permutation_test(x, y).pvalue < 0.001
    assert gpudep.permutation_test(x, y, **options).pvalue > 0.05
    assert gpudep.permutation_test(table[:, 0], table[:, 1], **options).pvalue < 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": np.append(np.inf, np.arange(1.0, N))}, "infinite"),
        ({"lags": [1]}, "series=True"),
        ({"strata": np.arange(N)}, "as a covariate"),
        ({"strata": np.arange(N) // 4, "series": True}, "use strata"),
        ({"covariates": np.random.default_rng(1).random((N, N - 4))}, "use fewer"),
        ({"depth": True}, "negative"),
        ({"strata": "batch"}, "names no column"),
        ({"strata": np.arange(7)}, "240 rows but strata has 7"),
        ({"targets": [0], "pairs": [(0, 1)]}, "give one of them"),
        ({"series": True, "lags": 500}, "leaves none"),
    ],
)
def test_what_cannot_be_made_valid_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gpudep.screen(noise(np.random.default_rng(0), False), **options)


SITES = pd.DataFrame(
    {
        "a": np.arange(30) % 3 == 1,
        "site": list("xyz") * 10,
        "b": np.arange(30),
        "rare": [1] + [0] * 29,
    }
)


def pairs_of(result):
    return [f"{x}-{y}" for x, y in zip(result.table.x, result.table.y, strict=True)]


def test_levels_targets_and_rare_variables(tmp_path, caplog):
    assert pairs_of(gpudep.pairwise(SITES, min_nonzero=2)) == ["a-b"]
    assert "categories='levels'" in caplog.text
    levels = gpudep.pairwise(SITES, "pearson", categories="levels", min_nonzero=0.1)
    assert pairs_of(levels) == ["a-b"] + [f"{v}-site={level}" for v in "ab" for level in "xyz"]
    assert levels.table.pearson[2] == pytest.approx(1)
    assert pairs_of(gpudep.pairwise(SITES, targets=["b", "a"])) == ["b-a", "b-rare", "a-rare"]
    SITES.to_csv(tmp_path / "t.csv", index=False)
    invoke("pairwise", tmp_path / "t.csv", "--target", "site", "-o", tmp_path / "r.csv")
    assert pairs_of(gpudep.load(tmp_path / "r.csv"))[:4] == [
        "site=x-a",
        "site=x-b",
        "site=x-rare",
        "site=y-a",
    ]


def test_shapes_and_nonlinearity(backend):
    random = np.random.default_rng(0)
    t, turn = random.random(200), 2 * np.pi * random.random(200)
    curves = {
        "rising": t**3,
        "falling": -t,
        "valley": np.cos(2 * np.pi * t),
        "peak": -4 * (t - 0.5) ** 2,
    }
    other = pd.DataFrame(curves | {"wave": np.sin(4 * np.pi * t)}) + random.normal(
        0, 0.05, (200, 5)
    )
    measures = ["nonlinearity", "mice", "pearson"]
    table = gpudep.pairwise({"t": t}, measures, other=other, shapes=True, backend=backend).table
    assert table["shape"].tolist() == table.y.tolist()
    np.testing.assert_allclose(table.nonlinearity, table.mice - table.pearson**2)
    ring = gpudep.pairwise({"x": np.cos(turn), "y": np.sin(turn)}, shapes=True, backend=backend)
    assert ring.table["shape"][0] == "other"


def test_shapes_are_saved_and_loaded(tmp_path):
    table = study(autoregressive, 0, True, planted=True)[0][:, :4]
    result = gpudep.screen(table, series=True, lags=[0, 1], shapes=True, keep="all")
    for suffix in ("csv", "parquet", "xlsx"):
        result.save(tmp_path / f"r.{suffix}")
        pd.testing.assert_frame_equal(gpudep.load(tmp_path / f"r.{suffix}").table, result.table)


def test_normalised_counts_of_common_genes_get_a_caution():
    random = np.random.default_rng(0)
    depth = random.lognormal(0, 0.3, (700, 1))
    counts = random.poisson(40 * depth * random.gamma(5, 0.2, (700, 12)))
    rounded = np.round(random.normal(size=(700, 1)) + random.normal(size=(700, 12)) / 20, 3)

    def cautions(table):
        return gpudep.screen(table, test="spearman", rank="spearman").info["cautions"]

    assert "looks like normalised counts" in "".join(cautions(np.log1p(counts / depth)))
    assert not cautions(rounded)
