import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpudep import InputError, studies
from gpudep.measures import BY_NAME
from gpudep.studies import Relationship, mic_star
from gpudep.studies.equitability_study import EquitabilityStudy
from gpudep.studies.noise import MODELS, NoiseModel
from gpudep.studies.relationships import EQUITABILITY_SUITE, POWER_SUITE, gaussian_process_suite
from tests.support import invoke


def test_without_dependence_power_is_the_level_for_every_measure():
    study = studies.power(
        list(BY_NAME), samples=60, replicates=1000, relationships="independent", levels=8
    )
    means = study.table.groupby("measure").power.mean()
    # The standard error of each mean is about 0.0035.
    assert len(means) == len(BY_NAME) and (means - 0.05).abs().max() < 0.012


def test_the_power_of_pearson_on_a_line_follows_fishers_z():
    table = studies.power(
        "pearson", samples=100, replicates=3000, relationships="line", levels=12
    ).table
    assert table.noise.tolist() == pytest.approx(np.arange(1, 13) / 10)
    assert table.r2.tolist() == pytest.approx(1 / (1 + 12 * table.noise**2), abs=1e-3)
    shift = np.arctanh(np.sqrt(table.r2)) * np.sqrt(97)
    np.testing.assert_allclose(table.power, stats.norm.sf(1.96 - shift), atol=0.05)


def test_summaries_follow_the_same_formula():
    summary = studies.power("pearson", samples=100, replicates=2000, relationships="line").summary
    noise = np.linspace(1e-3, np.sqrt((10**2.5 - 1) / 12), 500)
    shift = np.arctanh(np.sqrt(1 / (1 + 12 * noise**2))) * np.sqrt(97)
    area = np.trapezoid(stats.norm.sf(1.96 - shift) + stats.norm.sf(1.96 + shift), noise)
    assert summary.relationship.tolist() == ["line", "all"]
    assert summary.area[0] == pytest.approx(area, rel=0.05)
    assert summary.threshold[1] == pytest.approx(np.tanh(1.96 / np.sqrt(97)) ** 2, rel=0.15)


def test_a_users_own_measure_and_relationship(backend):
    def by_hand(x, y):
        return abs(np.corrcoef(x, y)[0, 1])

    shapes = [Relationship("log", np.log, 1, 5, scale=3), np.sqrt]
    table = studies.power(
        [by_hand, "pearson"],
        samples=30,
        replicates=40,
        relationships=shapes,
        levels=3,
        backend=backend,
    ).table
    powers = table.pivot(index=["relationship", "noise"], columns="measure", values="power")
    assert powers.shape == (6, 2) and powers.by_hand.equals(powers.pearson.rename("by_hand"))


@pytest.mark.parametrize("model", MODELS)
def test_each_noise_model_gives_the_r2_asked_for(model):
    random, wanted = np.random.default_rng(1), np.array([0.1, 0.5, 0.9])
    for shape in (EQUITABILITY_SUITE[2], EQUITABILITY_SUITE[4], gaussian_process_suite(0)[9]):
        sampler = NoiseModel(model, shape)
        for r2, noise in zip(wanted, sampler.noises_for(wanted), strict=True):
            x, y, _ = sampler.sample(random, (1, 200_000), noise)
            assert stats.pearsonr(
                y[0], shape(x[0].clip(shape.low, shape.high))
            ).statistic ** 2 == pytest.approx(r2, abs=0.03)


def test_spacing_along_the_curve():
    x, y, _ = NoiseModel("even-curve-y", EQUITABILITY_SUITE[5]).sample(
        np.random.default_rng(0), (1, 2000), 0
    )
    steps = np.hypot(np.diff(x[0]), np.diff(y[0]))
    assert steps.max() < 1.01 * steps.min()
    assert len(MODELS) == 12 and len(EQUITABILITY_SUITE) == 16 and len(POWER_SUITE) == 8


def test_intervals_by_hand():
    # One band runs from r2 to r2 + 0.1, and the other from r2 / 2 to r2 / 2 + 0.1.
    r2 = np.linspace(0, 1, 11)
    bands = [
        pd.DataFrame(
            {"measure": "m", "relationship": k, "r2": r2, "low": r2 / k, "high": r2 / k + 0.1}
        )
        for k in (1, 2)
    ]
    study = EquitabilityStudy(pd.concat(bands))
    assert study.r2_range(0.4) == pytest.approx((0.3, 0.8), abs=1e-3)
    assert np.isnan(study.r2_range(2)).all()
    assert study.summary.worst_case[0] == pytest.approx(1 / 0.6, rel=0.01)


def test_mice_is_more_equitable_than_pearson():
    shapes = ["line", "parabola", "sine_8"]
    study = studies.equitability(
        ["mice:alpha=0.8", "pearson"], samples=250, replicates=40, levels=6, relationships=shapes
    )
    assert study.summary.mean_interval[0] < 0.4 < study.summary.mean_interval[1]


def test_mic_star():
    random = np.random.default_rng(0)
    assert mic_star(np.outer(random.random(300), random.random(40))) == pytest.approx(0, abs=1e-9)
    assert mic_star(lambda x, y: np.exp(-x) * y**2) == pytest.approx(0, abs=1e-9)
    x = np.linspace(0, 1, 2000)
    assert mic_star(np.histogram2d(x, np.sin(9 * x), 500)[0]) > 0.98
    assert mic_star([[3, 1], [1, 3]]) == pytest.approx(1 - stats.entropy([3, 1], base=2))


def test_mice_approaches_mic_star():
    table = studies.bias(
        samples=[100, 1000, 30_000], replicates=20, relationships="quadratic", r2=0.5
    ).table
    assert table.bias.abs().is_monotonic_decreasing and abs(table.bias[2]) < 0.015
    assert table.variance.is_monotonic_decreasing


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: studies.equitability(suite="function"), "did you mean 'functions'"),
        (lambda: studies.equitability(model="even-curve"), "unknown noise model"),
        (lambda: studies.equitability(relationships="independent"), "constant"),
        (lambda: studies.power(relationships="lines"), "did you mean 'line'"),
        (lambda: studies.power("fastmi", samples=5), "samples must be at least 8"),
        (lambda: studies.power(lambda x, y: np.nan), "one finite number"),
        (lambda: Relationship("r", np.log, -1, 1), "not finite"),
        (lambda: mic_star(lambda x, y: x - y), "density is negative"),
        (lambda: mic_star(np.zeros((3, 3))), "zero everywhere"),
        (lambda: mic_star([1, 2]), "2-D"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_commands(tmp_path):
    small = ["--samples", 40, "--replicates", 20, "--plot", tmp_path / "p.png"]
    shown = invoke(
        "study", "power", "-m", "tice", "-m", "dcor", *small, "-o", tmp_path / "p.csv"
    ).stdout
    table = pd.read_csv(tmp_path / "p.csv")
    assert len(table) == 2 * 8 * 30 and {"measure", "relationship", "noise", "r2", "power"} < set(
        table
    )
    assert "threshold" in shown
    done = invoke(
        "study",
        "equitability",
        *small,
        "--suite",
        "gp",
        "--levels",
        3,
        "--relationship",
        "gp_0.1_1",
        "--score",
        0.6,
    )
    assert (
        len(pd.read_csv(io.StringIO(done.stdout))) == 3
        and "mice = 0.6 fits R^2 from" in done.stderr
    )
    invoke(
        "study",
        "bias",
        *small,
        "--relationship",
        "circle",
        "--r2",
        0.5,
        "--summary",
        tmp_path / "s.csv",
    )
    assert len(pd.read_csv(tmp_path / "s.csv")) == 1
    assert "unknown --suite" in invoke("study", "equitability", "--suite", "x", code=2).stderr


def test_hyppos_tests_are_measures(monkeypatch):
    with monkeypatch.context() as uncompiled:  # Compiling hyppo would take a minute.
        uncompiled.setattr("numba.core.config.DISABLE_JIT", 1)
        from hyppo.independence import Dcorr

    given = {"samples": 30, "replicates": 20, "relationships": "quadratic", "seed": 1}
    table = (
        studies.power([Dcorr(bias=True), "dcor", "hsic"], **given).table.groupby("measure").power
    )
    assert table.get_group("dcorr").tolist() == table.get_group("dcor").tolist()
    assert table.get_group("hsic").iloc[0] > 0.8
