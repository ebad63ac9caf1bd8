"""The machine code that NVRTC makes for sm_89, run in the interpreter against the CPU."""

import math

import numpy as np
import pytest

import gpudep
from devtools.warps import sass
from devtools.warps.gpu import interpreted
from devtools.warps.tally import Tally
from gpudep.backends.cuda import backend as cuda_backend
from gpudep.engine import tiles
from gpudep.inference import rough
from tests.support import check_agreement, related_table, wide_table, with_effort

pytestmark = pytest.mark.filterwarnings("ignore:midi is", "ignore:.*beat all")

# The measure, its samples, its tolerance, and the variant that it must run.
CASES = [
    ("tice", 70, 0, "lists"),
    ("mice", 70, 0, "teams_short_int_warp_8"),
    ("mice:alpha=0.6", 1000, 0, "teams_short_int_warp_16"),
    ("mice", 1200, 0, "teams_short_int_warp_32"),
    ("mic", 70, 0, "mine"),
    ("cim:msi=1/8", 70, 1e-9, "cim"),
    ("fastmi", 70, 1e-5, "fastmi"),
    ("midi", 70, 1e-12, "midi"),
    ("kendall", 70, 1e-12, "kendall"),
    ("dcor", 70, 1e-9, "dcor"),
    ("dcor", 300, 1e-9, "dcor_short_int_block"),
    ("pearson", 70, 1e-12, "correlation"),
    ("pearson", 70, 1e-12, "product"),
    ("xi", 70, 1e-12, "xi"),
    ("ksg", 70, 1e-9, "ksg"),
    ("smooth", 70, 3e-3, "smooth"),
    ("smooth", 70, 3e-3, "waves"),
]


@pytest.fixture
def gpu(stand_in, monkeypatch):
    monkeypatch.setattr(cuda_backend.CudaBackend, "verify", lambda *_: None)
    with interpreted() as gpu:
        yield gpu
    assert not any(kernel.local_bytes for kernel in gpu.used)


def ran(gpu, name):
    return any(kernel.name.startswith(name) for kernel in gpu.used)


@pytest.mark.parametrize(("measure", "n", "tolerance", "kernel"), CASES)
def test_each_kernel_equals_the_cpu(gpu, measure, n, tolerance, kernel):
    table = related_table(n)[["wave", "zeros", "gappy", "t"][: 4 if n < 1000 else 2]]
    check_agreement(table, [measure], "cuda", "cpu", tolerance)
    assert ran(gpu, kernel)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_screen_in_tiles_equals_the_cpus(gpu, gaps, monkeypatch):
    with_effort(monkeypatch, cheap_candidates=1)
    monkeypatch.setattr(rough, "_FEW_COUNTERS", 1 << 22)
    table, options = (
        wide_table(40, 40, gaps),
        {"rank": "tice", "permutations": 19, "correction": "none"},
    )
    found, expected = (gpudep.screen(table, backend=b, **options).table for b in ("cuda", "cpu"))
    assert found.iloc[:, :6].equals(expected.iloc[:, :6]) and len(found)
    strong = [gpudep.pairwise(table, "tice", threshold=0.2, backend=b) for b in ("cuda", "cpu")]
    assert strong[0].table.equals(strong[1].table)
    assert ran(gpu, "planes") and ran(gpu, f"tiles_short_int_warp_{gaps:d}")
    assert all(ran(gpu, f"sift_short_int_block_{rule}") for rule in range(4))


def test_the_counts_are_those_worked_by_hand():
    source = """extern "C" __global__ void strided(double* values, int step) {
      __shared__ volatile int words[1024];
      words[threadIdx.x * step] = 1;
      values[threadIdx.x * step] += words[0];
    }"""
    kernel = sass.Kernel(sass.Module(source), "strided")
    # In turn: 32 words in 32 banks and 256 adjacent bytes; then one bank, and a sector for each.
    for step, wavefronts, sectors in ((1, 1 + 1, 2 * 8), (32, 32 + 1, 2 * 32)):
        tally, room = Tally(), np.zeros(1028)
        values = room[-room.ctypes.data % 32 // 8 :]
        tally.run(kernel, (1,), (32,), [values, np.int32(step)])
        facts = tally.summary(1)
        assert values.sum() == 32 and facts["fp64_instructions"] == 2
        assert (facts["shared_wavefronts"], facts["global_sectors"]) == (wavefronts, sectors)
        assert facts["warp_instructions"] == kernel.texts.index("EXIT") + 1


@pytest.mark.parametrize("test", ["smooth", "spearman"])
@pytest.mark.parametrize("design", [{}, {"covariates": np.cos(np.arange(70))}])
def test_guards_and_designs_equal_the_cpus(gpu, test, design, monkeypatch):
    options = {"test": test, "rank": "maxcor", "keep": "all", **design}
    table = related_table(70)[["t", "rounded", "gappy"]]
    with_effort(monkeypatch, spare_scores=(1, 1), deepest=1e-3, populations=(32,))
    found, expected = (gpudep.screen(table, backend=b, **options) for b in ("cuda", "cpu"))
    np.testing.assert_allclose(found.matrix("maxcor"), expected.matrix("maxcor"), atol=2e-3)
    np.testing.assert_allclose(np.log(found.matrix("p")), np.log(expected.matrix("p")), 0.1)
    assert ran(gpu, "adjusted" if design else "maxcor")


def test_the_product_skips_the_tiles_that_no_pair_wants(gpu, monkeypatch):
    monkeypatch.setattr(tiles, "SIDE", 32)
    table = np.random.default_rng(0).random((16, 256))
    gpudep.pairwise(table, "pearson", threshold=0.9, backend="cuda")
    products = next(own for own in gpu.used if own.name.startswith("product"))
    fused = [at for at, text in enumerate(products.texts) if "DFMA" in text]
    wanted = len(table) * math.comb(256, 2)
    assert wanted <= gpu.tally.counts[products][fused, 1].sum() < 1.5 * wanted


@pytest.mark.parametrize(
    ("options", "kernels"),
    [
        ({"test": "pearson"}, ["distributions_short_int_block_0", "saddlepoint"]),
        ({"test": "kendall"}, ["distributions_short_int_block_1"]),
        ({"test": "pearson", "covariates": np.cos(np.arange(70))}, ["distributions"]),
        ({"test": "tice", "strata": np.arange(70) % 2}, ["points", "matchings", "members"]),
    ],
)
def test_the_kernels_behind_p_values_equal_the_cpus(gpu, options, kernels, monkeypatch):
    table = related_table(70)[["zeros", "gappy"]]
    few = {"draws_before_splitting": 63, "rough_draws": (63, 63, 63), "spare_scores": (1, 1)}
    with_effort(monkeypatch, deepest=1e-2, populations=(32,), **few)
    options = options | {"rank": options["test"], "keep": "all"}
    found, expected = (gpudep.screen(table, backend=b, **options).table for b in ("cuda", "cpu"))
    np.testing.assert_allclose(found.p, expected.p, 1e-4)
    assert all(ran(gpu, kernel) for kernel in kernels)
