"""The kernels behind p-values against the host's plain versions."""

import numpy as np
import pytest

from gpudep.backends.cuda import device as devices
from gpudep.backends.cuda import probe
from gpudep.data.draws import first_draws
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.draws import Sources
from gpudep.inference.tails import cuda_saddlepoint, cuda_sides
from gpudep.inference.tails.sides import Sides
from gpudep.inference.tails.splitting import Splitting
from gpudep.measures import as_measure
from gpudep.prepare.options import Design, Inputs
from gpudep.prepare.steps import make_job
from tests.inference.tails_support import check_solver, of_every_kind
from tests.support import related_table

pytestmark = pytest.mark.filterwarnings("ignore:neighbouring rows")


@pytest.fixture
def device():
    return devices.Device(probe.usable_gpus()[0])


def assert_alike(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one.step, other.step, 1e-5)
        np.testing.assert_allclose(one.kurtosis, other.kurtosis, 1e-5)
        assert (np.diff(one.values) >= 0).all()
        # Eight points hold 15 moments.
        for power in range(0, 16):
            moments = [(own.shares * own.values**power).sum(axis=1) for own in (one, other)]
            size = (other.shares * np.abs(other.values) ** power).sum(axis=1)
            assert (np.abs(np.subtract(*moments)) <= 1e-4 * size).all()


@pytest.mark.parametrize("n", [9, 70, 600])
def test_sides_are_the_hosts(device, n, thread_order, launched):
    pairs = of_every_kind(n)
    found, expected = Sides(*pairs, device), Sides(*pairs, None)
    for by_rank in (False, True):
        assert_alike(found.distributions(by_rank), expected.distributions(by_rank))
    np.testing.assert_array_equal(found.ties(), expected.ties())
    assert len(launched) == 3


@pytest.mark.parametrize("groups", [1, 3, 40])
@pytest.mark.parametrize("test", ["smooth", "pearson"])
def test_residuals_are_the_hosts(device, groups, test, thread_order, launched):
    n = 290
    # The second covariate is of no use to a variable that lacks its one row.
    covariates = {"wave": np.cos(np.arange(n)), "one": np.arange(n) == 5}
    table, x, y = of_every_kind(n, strata=np.arange(n) % groups, covariates=covariates)
    found = Sides(table, x, y, device).of_residuals(as_measure(test))
    table.fits.forget()
    assert_alike(found, Sides(table, x, y, None).of_residuals(as_measure(test)))
    assert launched


def test_sides_in_several_launches(device, monkeypatch, launched):
    monkeypatch.setattr(cuda_sides, "_MOST_VALUES", 3 * 40)
    pairs = of_every_kind(40)
    assert_alike(*(Sides(*pairs, own).distributions(False) for own in (device, None)))
    assert len(launched) == 3


def test_saddlepoints_are_the_hosts_up_to_the_edge(device, monkeypatch):
    monkeypatch.setattr(cuda_saddlepoint, "_PAIRS_PER_PROCESSOR", 40)
    check_solver(cuda_saddlepoint.DeviceSolver(device))


@pytest.mark.parametrize(
    ("test", "design"), [("tice", {}), ("spearman", {}), ("tice", {"strata": np.arange(45) % 3})]
)
def test_splitting_takes_the_hosts_steps(test, design, thread_order, launched):
    measure = as_measure(test)
    job = make_job(Inputs(related_table(45)), [measure], Design(**design))
    # The first null is shared among three pairs, and ends before the second.
    x, y, offsets = np.array([0, 0, 1, 2]), np.array([1, 2, 4, 4]), np.array([0, 3, 4])
    sources = Sources(x, y, offsets, first_draws(np.arange(2)))
    splitting = Splitting(sources, np.array([0, 0, 1]), np.array([0.1, 0.25, 0.9]), 40, 2**-6)

    def climb(backend):
        options, task = RunOptions(backend=backend, progress=False), Task((measure,), key=7)
        with Runner(job.table, job.pairs, task.measures, options, {}) as runner:
            return runner.reduce("", task, sources.first_pairs(np.arange(2)), splitting)

    found, expected = climb("cuda"), climb("cpu")
    assert found.pop("scores").sum() == expected.pop("scores").sum() > 1000
    np.testing.assert_equal(found, expected)
    assert any(name.startswith("members") for name in launched)
    assert any(name.startswith("points") for name in launched) == bool(design)


def test_what_only_rounding_leaves_of_a_side_counts_as_a_constant(device):
    """The first variable is the covariate on all the rows that the second has."""
    first, (age, noise) = np.arange(60) < 7, np.random.default_rng(0).normal(size=(2, 60))
    data = np.column_stack([age + first, np.where(first, np.nan, noise)])
    measure = as_measure("pearson")
    table = make_job(Inputs(data), [measure], Design(covariates=age), screening=True).table
    for own in (device, None):
        x, y = Sides(table, np.array([0]), np.array([1]), own).of_residuals(measure)
        assert x.kurtosis[0] == 0 and y.kurtosis[0] > 1
