"""CIM, tau_KL, fastMI, MIDI and the classic baselines."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import gpudep
from gpudep import CIM, MIDI, InputError
from gpudep.measures import BY_NAME
from gpudep.measures.fastmi import cpu as fastmi_cpu
from gpudep.measures.fastmi import definition as fastmi
from tests.support import (
    MEASURE_GROUPS,
    awkward_tables,
    check_agreement,
    check_baselines,
    check_midi_against_time,
    check_reference,
    check_xi_and_ksg,
    independent_table,
    reference_cases,
    rejections_by_kind,
    related_table,
)

pytestmark = pytest.mark.filterwarnings("ignore:midi is", "ignore:.*beat all")

CASES = [(family, case) for family in ("cim", "fastmi", "midi") for case in reference_cases(family)]


@pytest.mark.parametrize(("family", "case"), CASES, ids=[f"{f}-{c['name']}" for f, c in CASES])
def test_reference_values(family, case, backend):
    check_reference(family, case, backend)


def test_baselines_equal_scipy_and_dcor(backend):
    check_baselines(backend)


@pytest.mark.parametrize("group", MEASURE_GROUPS)
@settings(max_examples=40)
@given(table=awkward_tables(130))
def test_cpu_equals_definition(group, table):
    measures, tolerance = MEASURE_GROUPS[group]
    check_agreement(table, measures, "cpu", "numpy", tolerance, draws=1)


@pytest.mark.parametrize("group", MEASURE_GROUPS)
@pytest.mark.parametrize("n", [256, 1025])
def test_cpu_equals_definition_on_longer_columns(group, n):
    measures, tolerance = MEASURE_GROUPS[group]
    check_agreement(related_table(n, n).iloc[:, 1:], measures, "cpu", "numpy", tolerance, draws=0)


@pytest.mark.long
def test_cpu_equals_definition_past_16_bit_ranks():
    table = related_table(50_000)[["wave", "gappy"]]
    measures = ["kendall", "tau_kl", "midi", "fastmi", "spearman", CIM(msi=0.5)]
    check_agreement(table, measures, "cpu", "numpy", 1e-6, draws=1)


@pytest.mark.parametrize(("direct_up_to", "tolerance"), [(0, 1e-6), (3000, 1e-9)])
def test_fastmi_by_gridding_and_by_the_direct_sum(monkeypatch, direct_up_to, tolerance):
    monkeypatch.setattr(fastmi_cpu, "DIRECT_UP_TO", (direct_up_to,) * 3)
    for case in reference_cases("fastmi"):
        found = gpudep.pairwise({"x": case["x"], "y": case["y"]}, "fastmi").table.fastmi[0]
        assert found == pytest.approx(case["mi"], abs=tolerance, rel=0)


def test_fastmi_of_a_million_normal_samples():
    x, noise = np.random.default_rng(0).normal(size=(2, 1_000_000))
    assert gpudep.score(x, x + noise, "fastmi") == pytest.approx(np.log(2) / 2, abs=0.005)


def test_cim_by_hand(backend):
    assert gpudep.score([1, 2, 3], [1, 3, 2], "cim", backend=backend) == pytest.approx(2 / 3)
    assert gpudep.score([1, 2, 3], [1, 3, 2], "tau_kl", backend=backend) == pytest.approx(1 / 3)
    assert gpudep.score([1, 2], [2, 1], "cim", backend=backend) == 1
    assert gpudep.score([1], [2], "cim", backend=backend) == 0


@pytest.mark.parametrize(("levels", "tau_b"), [(2, 0.71), (4, 0.87), (8, 0.93)])
def test_tau_kl_is_1_on_a_staircase(levels, tau_b, backend):
    x = np.arange(1000)
    assert gpudep.score(x, x * levels // 1000, "tau_kl", backend=backend) == pytest.approx(1)
    assert gpudep.score(x, x * levels // 1000, "kendall") == pytest.approx(tau_b, abs=0.01)


@pytest.mark.parametrize("name", sorted(set(BY_NAME) - {"tice"}))
def test_p_values_hold_with_every_measure(name):
    # A million draws with these measures' defaults would take a minute each.
    cheaper = dict.fromkeys(["mas", "mev", "mcn", "gmic", "tic"], ":cells=12,c=3") | {
        "cim": ":msi=1/8"
    }
    name += cheaper.get(name, "")
    table = gpudep.screen(independent_table(120, 50), test=name, rank=name, keep="all").table
    rates = rejections_by_kind(table)
    assert len(rates) == 15 and rates.max() <= 0.075


@pytest.mark.parametrize("name", sorted(BY_NAME))
def test_every_measure_ranks_and_is_free_of_threads_and_memory(name):
    data = related_table(60)
    tables = [
        gpudep.screen(data, rank=name, permutations=99, keep="all", **run).table
        for run in ({"threads": 1}, {"threads": 3, "memory": "7MB"})
    ]
    assert tables[0].equals(tables[1]) and len(tables[0]) == 10
    strengths = tables[0][name].abs() if BY_NAME[name].signed else tables[0][name]
    assert strengths.is_monotonic_decreasing


@pytest.mark.parametrize("name", ["pearson", "spearman"])
def test_the_matrix_product_does_not_depend_on_the_batches(name):
    data = independent_table(77, 20)
    whole, cut = (gpudep.pairwise(data, name, memory=m) for m in (None, "60kB"))
    assert whole.table.equals(cut.table)
    expected = data.corr(name).mask(np.eye(100, dtype=bool))
    np.testing.assert_allclose(
        whole.matrix(name), expected.fillna(whole.matrix(name) * 0), atol=1e-12
    )


def test_too_few_samples(backend):
    data = np.random.default_rng(0).random((7, 2))
    row = gpudep.pairwise(data, ["fastmi", "mice"], backend=backend).table.iloc[0]
    assert np.isnan(row.fastmi) and row.mice > 0
    with pytest.raises(InputError, match="fastmi needs at least 8 samples"):
        gpudep.score(*data.T, "fastmi", backend=backend)
    assert gpudep.screen(data, test="fastmi", backend=backend).info["pairs_tested"] == 0
    assert gpudep.screen(data, rank="fastmi", keep="all").table.fastmi.isna().tolist() == [True]


def test_midi_warns_where_it_is_blind():
    with pytest.warns(UserWarning, match="midi is 0 between any two of 'x', 'y'"):
        assert gpudep.score([0, 1] * 20, [0, 1] * 20, "midi") == 0


def test_midi_warns_of_an_evenly_spaced_variable():
    noise = np.random.default_rng(0).random(200)
    with pytest.warns(UserWarning, match="high even for noise against 'x', whose"):
        assert gpudep.score(np.arange(200), noise, "midi") > 0.4


def test_midi_meets_the_papers_table_13(backend):
    check_midi_against_time(backend)


@pytest.mark.parametrize("name", ["midi", "dcor"])
@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1022])
def test_measures_of_values_take_any_scale(name, scale, backend):
    table = related_table(80)
    found = gpudep.score(table.wave * scale, table.t, name, backend=backend)
    assert found == pytest.approx(gpudep.score(table.wave, table.t, name, backend="numpy"))


@pytest.mark.parametrize(
    "make", [lambda: CIM(msi=0), lambda: CIM(msi=1e-5), lambda: CIM(alpha=1), lambda: MIDI(c=1)]
)
def test_parameters_out_of_range(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.filterwarnings("error")
def test_fastmi_of_vectors():
    covariance = 0.4 ** np.abs(np.subtract.outer(range(4), range(4)))
    truth = -np.log(1 - 0.4**2) / 2
    samples = stats.multivariate_normal(cov=covariance, seed=0).rvs((5, 256))
    found = [gpudep.score(sample[:, :2], sample[:, 2:], "fastmi") for sample in samples]
    tested = gpudep.permutation_test(samples[0][:, :2], samples[0][:, 2], "fastmi", permutations=49)
    assert np.mean(found) == pytest.approx(truth, abs=0.05)
    assert tested.pvalue == 0.02
    with pytest.raises(InputError, match="at most 5"):
        gpudep.score(samples[0], samples[1], "fastmi")


def test_fastmi_marginal_check_values():
    for n, expected in ((64, -1.338371459106), (1000, -1.420710197442)):
        scores = fastmi.normal_scores(np.arange(n)[:, None])
        assert fastmi.Density(scores, 47).mean_log() == pytest.approx(expected, abs=1e-11)


def test_xi_and_ksg_equal_scipy_and_scikit_learn(backend):
    check_xi_and_ksg(backend)


def test_xi_with_ties_is_the_mean_over_their_orders(backend):
    x, y = np.array([1, 1, 1, 2, 3, 3]), np.array([4, 1, 2, 2, 9, 3])
    orders = [
        np.array(o) for o in itertools.permutations(range(6)) if (np.diff(x[list(o)]) >= 0).all()
    ]
    expected = np.mean([stats.chatterjeexi(np.arange(6), y[order]).statistic for order in orders])
    assert gpudep.score(x, y, "xi:symmetric=false", backend=backend) == pytest.approx(expected)


def test_ksg_of_a_copied_coin_is_one_bit(backend):
    coin = np.arange(400) % 2
    assert gpudep.score(coin, coin, "ksg", backend=backend) == pytest.approx(np.log(2), abs=0.005)


def test_smooth_of_two_binary_variables_by_hand(backend):
    # One term each, so z^2 = (n - 1) r^2 with r = 0.6, and g = 30.
    x, y = np.repeat([0, 1], 10), np.repeat([0, 1, 0, 1], [8, 2, 2, 8])
    expected = 19 * 0.36 * 30 / 62 - np.log(31) / 2
    assert gpudep.score(x, y, "smooth", backend=backend) == pytest.approx(expected, abs=1e-5)
