"""The adjusted kernels, the guards and the device's shuffles against the plain definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpudep
from gpudep.backends.cuda import probe
from gpudep.backends.cuda.device import Device
from gpudep.backends.cuda.matcher import DeviceMatcher
from gpudep.backends.matcher import Matcher, Shuffling
from gpudep.data.pairs import OBSERVED, Batch
from gpudep.engine.matchings import points_of
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.measures import adjusted, as_measure, smooth
from gpudep.prepare.options import Design, Inputs
from gpudep.prepare.steps import make_job
from tests.support import related_table, wide_table

pytestmark = pytest.mark.filterwarnings("ignore:.*beat all")


def check(table, name, guarded=False, draws=0, **design):
    measure = as_measure(name)
    job = make_job(Inputs(table), [measure], Design(**design))
    parts = (adjusted if design else smooth).guard_parts(measure) if guarded else (measure,)
    x, y = job.pairs.span(0, len(job.pairs))
    work = Batch.of(x, y, np.full(len(x), draws or 1), np.full(len(x), 5 if draws else OBSERVED))

    def scores(backend):
        with Runner(job.table, job.pairs, [measure], RunOptions(backend), {}) as runner:
            return runner.scores("scoring", Task(parts, 3, 11), work)

    tolerance = 1e-3 if measure.rounding[0] > 1e-5 else 1e-9
    np.testing.assert_allclose(scores("cuda"), scores("numpy"), tolerance, tolerance)


def designs(n):
    random = np.random.default_rng(n)
    # One level is so rare that a pair's missing values can take it away.
    site = np.where(np.arange(n) < 2, "rare", random.choice(["a", "b"], n))
    covariates = pd.DataFrame({"age": random.random(n), "site": site})
    return [{"strata": np.arange(n) % 2, "covariates": covariates}, {"strata": np.arange(n) // 4}]


@pytest.mark.parametrize("n", [60, 270])
@pytest.mark.parametrize(
    ("name", "guarded"),
    [
        ("smooth", False),
        ("smooth", True),
        ("maxcor", False),
        ("pearson", False),
        ("spearman", True),
    ],
)
def test_adjusted_scores_equal_the_definitions(name, guarded, n, thread_order):
    for design in designs(n):
        check(related_table(n), name, guarded, **design)
        if not guarded:
            check(related_table(n)[["t", "zeros", "gappy"]], name, draws=2, **design)


@pytest.mark.parametrize("n", [12, 60, 270])
def test_the_guard_equals_its_definition(n, thread_order):
    check(related_table(n).assign(rare=np.arange(n) % 11 == 0), "smooth", guarded=True)


def test_lines_that_float32_cannot_part_are_made_in_float64():
    # Where the levels are this uneven, the later cosines are nearly sums of the earlier ones.
    levels = np.repeat(np.arange(20), [60, *[1] * 6, 60, *[5] * 11, 60])
    random = np.random.default_rng(0)
    table = np.column_stack([levels, levels + random.normal(size=len(levels)), levels // 2])
    check(table, "smooth")
    check(table, "smooth", guarded=True)


def counts(n, width):
    random = np.random.default_rng(0)
    rates = np.geomspace(0.02, 0.6, width) * random.lognormal(0, 1, (n, 1))
    return sparse.csc_array(random.poisson(rates))


@pytest.mark.parametrize(
    ("name", "guarded"), [("smooth", False), ("smooth", True), ("pearson", False)]
)
def test_sparse_counts_stay_lists(name, guarded, monkeypatch):
    table = counts(1100, 4)
    sizes, variables = [], Device.variables
    monkeypatch.setattr(
        Device, "variables", lambda d, v: sizes.append(v.order.size) or variables(d, v)
    )
    check(table, name, guarded, covariates=np.arange(1100) % 5 / 2)
    assert sizes[-1] == 0


@pytest.mark.parametrize("options", [{"test": "smooth"}, {"test": "tice", "permutations": 39}])
def test_a_screen_within_strata_is_sifted_and_equals_the_cpus(options, launched):
    table, design = wide_table(48, 8, True), {"strata": np.arange(48) % 2, "rank": "maxcor"}
    found, expected = (
        gpudep.screen(table, backend=b, correction="none", **options, **design)
        for b in ("cuda", "cpu")
    )
    np.testing.assert_allclose(found.matrix("p"), expected.matrix("p"), 0.02)
    assert len(expected.table) and any(name.startswith("sift") for name in launched)
    assert any(name.startswith("matchings") for name in launched) == ("permutations" in options)


def test_the_device_makes_the_hosts_matchings(thread_order):
    table = make_job(
        Inputs(related_table(45)), [gpudep.TICe()], Design(strata=np.arange(45) % 3)
    ).table
    # The last counter wraps around.
    counters = np.array([5, 2**40, 2**64 - 3], np.uint64)
    shuffling = Shuffling(np.array([1, 0, 1]), np.array([0, 1, 130, 140]), counters)

    def made(matcher):
        points = points_of(table, np.array([0, 2]), np.array([1, 4]), matcher)
        return *points, matcher.shuffled(points, shuffling)

    device = Device(probe.usable_gpus()[0])
    for found, expected in zip(made(DeviceMatcher(device)), made(Matcher()), strict=True):
        np.testing.assert_array_equal(device.download(found), expected)
