"""The harness must be able to fail: each test plants a fault in a real kernel."""

import shutil

import pytest

from gpudep import InputError
from gpudep.backends.cuda import backend as cuda_backend
from gpudep.backends.cuda import device, source
from tests.support import related_table, scores_and_draws

FAULTS = {
    "missing barrier": ("mine.cu", "Team::sync();  // Every point is counted.", "", "race"),
    "missing atomic": (
        "mine.cu",
        "atomicAdd(&counts[bin_of(cuts, q, partner[at]) * stride + bin_of(ends, p, at) + 1], 1);",
        "counts[bin_of(cuts, q, partner[at]) * stride + bin_of(ends, p, at) + 1] += 1;",
        "race",
    ),
    "overrun of a table": (
        "mine.cu",
        "FOR_EACH(a, n + 1) f[a]",
        "FOR_EACH(a, n + 2) f[a]",
        "overrun in shared",
    ),
    "overrun of the output": (
        "mine.cu",
        "out[m * job.pairs() + pair]",
        "out[m * job.pairs() + pair + 1]",
        "overrun in global",
    ),
    "uninitialised read": (
        "mine.cu",
        "FOR_EACH(at, q * stride) counts[at] = 0;",
        "",
        "uninitialised read",
    ),
    "divergent barrier": (
        "mine.cu",
        "Team::sync();  // Every point is counted.",
        "if (Team::rank() < 7) Team::sync();",
        "wait at different places|race",
    ),
    "scratch shared by teams": (
        "common.cuh",
        "job.spill + Team::id() * job.spill_bytes",
        "job.spill",
        "race",
    ),
}


@pytest.fixture
def plant(stand_in, tmp_path, monkeypatch):
    def forget():
        device._launcher.cache_clear()
        cuda_backend.verified.clear()

    def plant(file, right, wrong):
        folder = shutil.copytree(source.FOLDER, tmp_path / "kernels")
        (path,) = folder.rglob(file)
        text = path.read_text()
        assert text.count(right) == 1
        path.write_text(text.replace(right, wrong))
        monkeypatch.setattr(source, "FOLDER", folder)
        forget()

    yield plant
    forget()


@pytest.mark.parametrize(
    "n", [60, pytest.param(300, marks=pytest.mark.long)], ids=["warp", "block"]
)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(fault, n, plant):
    *change, report = FAULTS[fault]
    plant(*change)
    with pytest.raises((InputError, OSError), match=report):
        scores_and_draws(related_table(n), ["tice:symmetric=true"], "cuda")


def test_a_race_among_teams_is_caught(plant):
    plant("splits.cuh", "own[1] = sides.prefix;\n    __syncwarp();", "own[1] = sides.prefix;")
    with pytest.raises(InputError, match="race between lanes"):
        scores_and_draws(related_table(60), ["mice"], "cuda")


def test_wrong_numbers_are_found_before_first_use(plant, monkeypatch):
    import gpudep
    from gpudep.engine import choice

    plant("mine.cu", "total / size : total;", "total / (size + 1) : total;")
    monkeypatch.setattr(choice, "CUDA_FROM_SECONDS", 0)
    table = related_table(60)
    with pytest.raises(InputError, match="tic differs from the CPU"):
        gpudep.pairwise(table, "tic", backend="cuda")
    with pytest.warns(UserWarning, match="tic differs from the CPU.*using the CPU"):
        result = gpudep.pairwise(table, "tic")
    assert result.info["backend"] == "cpu"
    assert result.table.equals(gpudep.pairwise(table, "tic", backend="cpu").table)
