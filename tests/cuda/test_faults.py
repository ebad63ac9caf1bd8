"""A fault in any kernel of a job ends in a clear error, or in the CPU's result with a note."""

import numpy as np
import pytest

import gpudep
from gpudep.backends.cuda import backend as cuda_backend
from gpudep.backends.cuda import device
from gpudep.backends.cuda.launch import Launcher
from gpudep.backends.cuda.source import Variant
from gpudep.engine import choice
from tests.cuda.variants import all_variants
from tests.support import wide_table, with_effort

pytestmark = pytest.mark.filterwarnings("ignore:.*beat all", "ignore:midi is")

STRATA = {"strata": np.arange(40) % 2}
BY_ITS_OWN_MEASURE = ("cim", "dcor", "fastmi", "kendall", "ksg", "maxcor", "midi", "xi")
# Each file, the array that it writes, and the screen that uses it.
CASES = {
    **{name: ("out", {"rank": name}) for name in BY_ITS_OWN_MEASURE},
    "lists": ("out", {}),
    "tiles": ("out", {}),
    "planes": ("planes", {}),
    "teams": ("out", {"rank": "mice"}),
    "mine": ("out", {"rank": "mic"}),
    "sift": ("counts", {}),
    "correlation": ("out", {"test": "pearson"}),
    "product": ("out", {"test": "pearson"}),
    "smooth": ("out", {"test": "smooth"}),
    "waves": ("out", {"test": "smooth"}),
    "adjusted": ("out", {"test": "smooth", **STRATA}),
    "points": ("lists", STRATA),
    "matchings": ("made", STRATA),
    "members": ("luck", {"permutations": None}),
    "distributions": ("out", {"test": "pearson", "permutations": None}),
    "saddlepoint": ("out", {"test": "pearson", "permutations": None}),
}
CLEAR = "on .*, .* the CPU.*gpudep selftest"


def screen(backend, **options):
    options = {"rank": "tice", "permutations": 19, "correction": "none", "fdr": 0.1} | options
    return gpudep.screen(wide_table(40, 24, False), backend=backend, **options).table


@pytest.fixture(autouse=True)
def nothing_verified(monkeypatch):
    monkeypatch.setattr(cuda_backend, "verified", set())
    with_effort(
        monkeypatch, cheap_candidates=1, rough_draws=(63, 63, 63), draws_before_splitting=63
    )
    with_effort(monkeypatch, spare_scores=(1, 1))


def spoil(monkeypatch, file):
    launch = Launcher.__call__

    def spoiled(launcher, *given, **named):
        launch(launcher, *given, **named)
        if launcher._name.startswith(f"{file}_") and (array := named[CASES[file][0]]).size:
            values = array.get()
            array.set(values + 0.01 if values.dtype.kind == "f" else np.roll(values, 1))

    monkeypatch.setattr(Launcher, "__call__", spoiled)


def test_every_kernel_has_a_case():
    assert {variant.file for variant in all_variants()} == set(CASES)


@pytest.mark.parametrize("file", CASES)
def test_a_spoiled_output_is_a_clear_error(monkeypatch, file):
    spoil(monkeypatch, file)
    with pytest.raises((OSError, gpudep.InputError), match=CLEAR):
        screen("cuda", **CASES[file][1])


def test_auto_then_gives_the_cpus_result_with_a_note(monkeypatch):
    spoil(monkeypatch, "lists")
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    with pytest.warns(UserWarning, match=f"{CLEAR}; using the CPU"):
        assert screen("auto").equals(screen("cpu"))


def test_a_sift_that_keeps_nothing_loses_nothing_in_silence(monkeypatch):
    text, rule = Variant.text, "counter = strength >= bar ? KEPT : 0;"
    assert rule in Variant("sift").text()
    monkeypatch.setattr(Variant, "text", lambda own: text(own).replace(rule, "counter = 0;"))
    monkeypatch.setattr(device, "_launcher", device._launcher.__wrapped__)
    with pytest.raises(OSError, match="other pairs are kept"):
        gpudep.pairwise(wide_table(40, 6, False), "tice", threshold=0.2, backend="cuda")
