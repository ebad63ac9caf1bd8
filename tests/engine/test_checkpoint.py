import os
import random
import resource
import shutil
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import gpudep
from devtools.places import command
from gpudep import InputError
from gpudep.api import scoring
from gpudep.engine.checkpoint import Checkpoint
from gpudep.engine.executors.threads import Processor
from gpudep.engine.reducers import Strongest
from gpudep.inference.counting import Counting
from tests.engine import stored_runs
from tests.engine.stored_runs import RUNS
from tests.support import DATA, independent_table, related_table, run

TABLE = pd.concat([related_table(60), independent_table(60, 4, seed=1)], axis=1)


@pytest.fixture
def computed(monkeypatch):
    """The size of every batch that is really scored."""
    sizes, score = [], Processor.run
    monkeypatch.setattr(
        Processor, "run", lambda *given: sizes.append(len(given[3])) or score(*given)
    )
    return sizes


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """The arguments of a run that takes a few seconds, and the bytes of its result."""
    folder = tmp_path_factory.mktemp("long")
    data = np.random.default_rng(0).random((100, 1500))
    data[:, :200] += data[:, :1]
    np.save(folder / "wide.npy", data)
    # The memory keeps a batch, and so a record, under 300 kB however quick the machine is.
    flags = ["-m", "tice:cells=16", "--threads", 1, "--memory", "20MB"]
    arguments = ["pairwise", folder / "wide.npy", *flags]
    run(*arguments, "-o", folder / "whole.parquet")
    return arguments, (folder / "whole.parquet").read_bytes()


def size_of(journal):
    return journal.stat().st_size if journal.exists() else 0


def stop_after_growth(arguments, journal, growth, how):
    wanted = size_of(journal) + growth
    with subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True) as process:
        while size_of(journal) < wanted:
            assert process.poll() is None, "the run ended before it could be stopped"
            time.sleep(0.002)
        process.send_signal(how)
        return process.communicate()[1], process.returncode


def test_killed_again_and_again_it_ends_the_same(long_run, tmp_path):
    arguments = [*long_run[0], "--checkpoint", tmp_path / "saved", "-o", tmp_path / "out.parquet"]
    journal, chance, finished = tmp_path / "saved" / "tiles.bin", random.Random(0), b""
    for _ in range(5):
        stop_after_growth(arguments, journal, chance.randrange(300_000, 1_500_000), signal.SIGKILL)
        assert os.listdir(tmp_path) == ["saved"]
        # All but the last record, which may be torn, was kept and not done again.
        assert journal.read_bytes().startswith(finished)
        finished = journal.read_bytes()[:-500_000]
    run(*arguments)
    assert (tmp_path / "out.parquet").read_bytes() == long_run[1]


def said_on_a_small_disk(arguments, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    # Python keeps a .pyc file that the limit cut short, and every later import of it fails.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return run(*arguments, "--no-progress", code=1, preexec_fn=limit, env=env).stderr


def test_ctrl_c_and_a_full_disk_lose_nothing(long_run, tmp_path):
    arguments = [*long_run[0], "--checkpoint", tmp_path / "saved", "-o", tmp_path / "out.parquet"]
    journal = tmp_path / "saved" / "tiles.bin"
    said, code = stop_after_growth([*arguments, "--no-progress"], journal, 1_000_000, signal.SIGINT)
    assert (said, code) == ("interrupted; run the same command to resume\n", 130)
    finished = journal.read_bytes()

    said = said_on_a_small_disk(arguments, 3_000_000)
    assert said.count("\n") == 1 and "the disk is full" in said and "resume" in said
    assert journal.read_bytes().startswith(finished) and size_of(journal) == 3_000_000
    assert os.listdir(tmp_path) == ["saved"]
    run(*arguments)
    assert (tmp_path / "out.parquet").read_bytes() == long_run[1]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_full_disk_leaves_no_part_of_the_output(long_run, tmp_path, name):
    arguments = ["pairwise", long_run[0][1], "-m", "pearson", "--top", 9000, "-o", tmp_path / name]
    said = said_on_a_small_disk(arguments, 20_000)
    (error,) = [line for line in said.splitlines() if not line.startswith("note: compil")]
    assert "the disk is full" in error
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("damage", ["none", "cut", "flipped bit"])
def test_only_what_is_missing_is_computed(tmp_path, computed, damage):
    expected = gpudep.screen(TABLE, checkpoint=tmp_path, memory="1MB")
    whole, journal = sum(computed), bytearray((tmp_path / "tiles.bin").read_bytes())
    computed.clear()
    if damage == "cut":
        del journal[len(journal) * 3 // 4 :]
    elif damage == "flipped bit":
        journal[len(journal) * 3 // 4] ^= 1
    (tmp_path / "tiles.bin").write_bytes(journal)
    again = gpudep.screen(TABLE, checkpoint=tmp_path, threads=3)
    assert again.table.equals(expected.table) and again.info == expected.info
    assert sum(computed) == 0 if damage == "none" else 0 < sum(computed) < whole


def test_another_run_is_refused_with_the_reason(tmp_path):
    gpudep.pairwise(TABLE, checkpoint=tmp_path)
    kept = (tmp_path / "tiles.bin").read_bytes()
    for call, reason in (
        (lambda: gpudep.pairwise(TABLE, "mic", checkpoint=tmp_path), "measures"),
        (lambda: gpudep.pairwise(TABLE[1:], checkpoint=tmp_path), "other data"),
        (lambda: gpudep.pairwise(TABLE.assign(t=-TABLE.t), checkpoint=tmp_path), "other data"),
        (lambda: gpudep.screen(TABLE, checkpoint=tmp_path), "command"),
    ):
        with pytest.raises(InputError, match=reason):
            call()
    assert (tmp_path / "tiles.bin").read_bytes() == kept
    holder = Checkpoint(tmp_path / "held", "", {})
    with pytest.raises(InputError, match="in use by another run"):
        gpudep.pairwise(TABLE, checkpoint=tmp_path / "held")
    holder.close()
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(manifest.read_text().replace('"format": 2', '"format": 3'))
    with pytest.raises(InputError, match="newer gpudep"):
        gpudep.pairwise(TABLE, checkpoint=tmp_path)


@pytest.mark.long
def test_a_killed_screen_ends_the_same(long_run, tmp_path):
    arguments = ["screen", long_run[0][1], "--test", "tice:cells=16", "--top", 500, "--threads", 1]
    run(*arguments, "-o", tmp_path / "whole.csv")
    arguments += ["--checkpoint", tmp_path / "saved", "-o", tmp_path / "out.csv"]
    for _ in range(4):
        stop_after_growth(arguments, tmp_path / "saved" / "tiles.bin", 40_000, signal.SIGKILL)
    run(*arguments)
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_top_may_change_between_runs(tmp_path):
    for top in (3, 7, None):
        assert gpudep.screen(TABLE, top=top, checkpoint=tmp_path).table.equals(
            gpudep.screen(TABLE, top=top).table
        )


STORED = {"=a": range(12), "001": range(12), "c": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, None]}


def test_format_1_resumes_with_its_scores(tmp_path, monkeypatch):
    folder = shutil.copytree(DATA / "format1" / "checkpoint", tmp_path / "saved")
    expected = gpudep.screen(STORED, keep="all", permutations=99).table
    monkeypatch.setattr(
        Counting, "summarise", lambda *_: pytest.fail("the pairs were scored again")
    )
    found = gpudep.screen(STORED, keep="all", permutations=99, checkpoint=folder).table
    stored = gpudep.load(DATA / "format1" / "result.parquet").table
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    pd.testing.assert_frame_equal(found.drop(columns=["p", "q"]), stored.drop(columns=["p", "q"]))
    for name in ("checkpoint.json", "journal.bin"):
        assert (folder / name).read_bytes() == (DATA / "format1" / "checkpoint" / name).read_bytes()


def test_format_2_resumes_whole(tmp_path, computed):
    folder = shutil.copytree(DATA / "format2" / "checkpoint", tmp_path / "saved")
    found = gpudep.screen(STORED, keep="all", checkpoint=folder).table
    assert computed == []
    pd.testing.assert_frame_equal(found, gpudep.screen(STORED, keep="all").table)


@pytest.fixture
def stages(monkeypatch):
    """The kind of every reducer that really runs."""
    kinds, score = set(), Processor.run
    monkeypatch.setattr(
        Processor, "run", lambda *given: kinds.add(given[1].identity.kind) or score(*given)
    )
    return kinds


def resumed(name, tmp_path):
    folder = shutil.copytree(DATA / "format2" / name, tmp_path / "saved", dirs_exist_ok=True)
    return RUNS[name](checkpoint=folder).table, gpudep.load(folder / "result.csv").table


@pytest.mark.parametrize("name", ["pairwise", "top", "threshold", "counted"])
def test_early_marks_are_replayed_whole(name, tmp_path, stages, caplog):
    found, stored = resumed(name, tmp_path)
    assert not stages and "done again" not in caplog.text
    pd.testing.assert_frame_equal(found, stored, rtol=1e-5)


def test_an_early_screen_keeps_the_scores_of_its_observed_pairs(tmp_path, stages):
    found, stored = resumed("tice", tmp_path)
    assert stages <= {"hits", "splitting", "enumeration"}
    pd.testing.assert_frame_equal(*(t.drop(columns=["p", "q"]) for t in (found, stored)), rtol=1e-5)


def test_a_stage_whose_method_has_changed_is_worked_again_with_a_note(tmp_path, caplog):
    found = resumed("smooth", tmp_path)[0]
    assert caplog.text.count("done again") == 1 and found.equals(RUNS["smooth"]().table)


def test_an_early_run_with_a_design_is_worked_again_and_kept(tmp_path, stages, caplog):
    found = resumed("strata", tmp_path)[0]
    assert "done again" in caplog.text and found.equals(RUNS["strata"]().table)
    for name in ("checkpoint.json", "tiles.bin"):
        kept = tmp_path / "saved" / "earlier" / name
        assert kept.read_bytes() == (DATA / "format2" / "strata" / name).read_bytes()
    stages.clear()
    assert RUNS["strata"](checkpoint=tmp_path / "saved").table.equals(found) and not stages
    with pytest.raises(InputError, match="other data"):
        gpudep.screen(stored_runs.TABLE, strata=np.arange(40) // 20, checkpoint=tmp_path / "saved")


def test_a_rename_keeps_the_work_and_a_new_version_says_that_it_does_not(
    tmp_path, stages, monkeypatch, caplog
):
    gpudep.pairwise(TABLE, top=3, checkpoint=tmp_path)
    stages.clear()
    monkeypatch.setattr(scoring, "Strongest", type("Renamed", (Strongest,), {}))
    gpudep.pairwise(TABLE, top=3, checkpoint=tmp_path)
    assert not stages and "done again" not in caplog.text
    monkeypatch.setattr(Strongest, "identity", Strongest.identity._replace(version=99))
    gpudep.pairwise(TABLE, top=3, checkpoint=tmp_path)
    assert stages == {"strongest"} and caplog.text.count("done again") == 1


def test_thresholds_that_float32_cannot_tell_apart_are_two_stages(tmp_path):
    best = gpudep.pairwise(TABLE, "pearson", top=1).table.pearson.abs()[0]
    for threshold, rows in ((best + 1e-12, 0), (best - 1e-12, 1)):
        found = gpudep.pairwise(TABLE, "pearson", threshold=threshold, checkpoint=tmp_path)
        assert len(found) == rows
