"""The shipped kernels against peers' values and against the CPU."""

import bisect
import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import gpudep
from gpudep import GMIC, MAS, MCN, MEV, MIC, MICe, TICe
from gpudep.backends.cuda import base
from gpudep.backends.cuda.backend import CudaBackend
from gpudep.backends.cuda.source import STATIC_SHARED
from gpudep.measures.mine.cuda import general as mine_cuda
from tests.cuda.variants import kernel_for
from tests.support import (
    MEASURE_GROUPS,
    awkward_tables,
    check_agreement,
    check_baselines,
    check_midi_against_time,
    check_reference,
    check_xi_and_ksg,
    reference_cases,
    related_table,
    wide_table,
)

pytestmark = pytest.mark.filterwarnings("ignore:midi is")

CASES = [(f, case) for f in ("mine", "cim", "fastmi", "midi") for case in reference_cases(f)]
GROUPS = MEASURE_GROUPS | {
    "fastmi": (["fastmi"], 1e-5),
    # The same tables and the same integers give the same bits.
    "equi": ([MICe(cells=20), TICe(cells=20), MICe(alpha=0.5, symmetric=True), TICe()], 0),
    "approx": ([kind(cells=14, c=2) for kind in (MIC, MAS, MEV, MCN, GMIC)], 1e-14),
}


def check_group(group, table, **options):
    measures, tolerance = GROUPS[group]
    check_agreement(table, measures, "cuda", "cpu", tolerance, draws=1, **options)


@pytest.mark.parametrize(("family", "case"), CASES, ids=[f"{f}-{c['name']}" for f, c in CASES])
def test_reference_values(family, case):
    check_reference(family, case, "cuda")


def test_midi_meets_the_papers_table_13():
    check_midi_against_time("cuda")


def test_baselines_equal_scipy_and_dcor():
    check_baselines("cuda")
    check_xi_and_ksg("cuda")


@pytest.mark.parametrize("group", GROUPS)
@settings(max_examples=12)
@given(table=awkward_tables())
def test_equals_cpu_on_generated_tables(group, thread_order, table):
    check_group(group, table)


@pytest.mark.parametrize("group", GROUPS)
def test_equals_cpu_around_the_size_of_a_warp_and_a_block(group, thread_order):
    assert base.WARP_ROWS == 256
    for n in (31, 32, 33, 255, 256, 257, 384):
        check_group(group, related_table(n, n)[["wave", "zeros", "gappy"]])


ONE_OF_EACH = [
    "tice:symmetric=true",
    "mice:symmetric=true",
    "cim:msi=1/16",
    "kendall",
    "fastmi",
    "midi",
    "spearman",
    "dcor",
    "xi",
    "ksg",
]


def first_rows_over(measure, limit):
    """The least n at which the kernel's tables need more than `limit` bytes."""
    sizes = range(8, 32_000)
    return sizes[bisect.bisect(sizes, limit, key=lambda n: kernel_for(measure, n).near_bytes())]


@pytest.mark.parametrize("measure", ONE_OF_EACH)
@pytest.mark.parametrize(
    "limit", [base.WARP_SHARED, 48 * 1024 - STATIC_SHARED, 64 * 1024 - STATIC_SHARED]
)
def test_equals_cpu_around_each_shared_memory_limit(measure, limit, stand_in):
    stand_in.settings.most_shared = 64 * 1024
    edge = first_rows_over(measure, limit)
    for n in (edge - 2, edge - 1, edge):
        table = related_table(n)[["wave", "gappy"]]
        check_agreement(
            table, [measure], "cuda", "cpu", 1e-5 if measure == "fastmi" else 1e-9, draws=0
        )


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("n", [40, 270])
def test_equals_cpu_with_every_table_in_global_memory(group, n, stand_in):
    stand_in.settings.most_shared = STATIC_SHARED
    stand_in.order(3)
    check_group(group, related_table(n)[["wave", "zeros", "gappy"]])


@pytest.mark.parametrize(
    "measure", ["tice", "cim", "tau_kl", "fastmi", "midi", "spearman", "dcor", "xi", "ksg"]
)
@pytest.mark.long
@pytest.mark.parametrize("n", [32_000, 32_001])
def test_equals_cpu_where_ranks_widen(measure, n, monkeypatch):
    monkeypatch.setattr(CudaBackend, "verify", lambda *_: None)
    table = related_table(n)[["rounded", "gappy"] if measure != "ksg" else ["t", "wave"]]
    check_agreement(table, [measure], "cuda", "cpu", 1e-5 if measure == "fastmi" else 1e-9, draws=1)


@pytest.mark.parametrize(
    "measure", [TICe(alpha=1, c=1), MICe(cells=4, c=1000), GMIC(cells=161, c=0.1)], ids=str
)
def test_equals_cpu_at_extreme_budgets(measure):
    check_agreement(
        related_table(170)[["wave", "rounded"]], [measure], "cuda", "cpu", 1e-14, draws=1
    )


def test_a_long_pair_takes_several_launches(monkeypatch):
    monkeypatch.setattr(mine_cuda, "LAUNCH_SECONDS", 1e-6)
    assert len(kernel_for(GROUPS["approx"][0][0], 100).stages()) > 2
    check_group("approx", related_table(100))


def test_the_matrix_product_over_several_tiles(thread_order):
    data = np.random.default_rng(0).random((37, 40))
    check_agreement(data, ["pearson", "spearman"], "cuda", "cpu", 1e-14, draws=0)


@pytest.mark.parametrize("n", [33, 530])
def test_the_smooth_test_in_tiles_has_the_bits_of_each_pair_alone(n, launched, thread_order):
    table = wide_table(n, 10, True)
    table[:, 2] = 1
    pairs = list(itertools.combinations(range(10), 2))
    tiled = gpudep.pairwise(table, "smooth", backend="cuda").table
    assert launched[-2].startswith("waves")
    assert tiled.equals(gpudep.pairwise(table, "smooth", pairs=pairs, backend="cuda").table)
    np.testing.assert_allclose(
        tiled.smooth, gpudep.pairwise(table, "smooth").table.smooth, atol=3e-3
    )
