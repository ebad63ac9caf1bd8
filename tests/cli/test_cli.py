import io
import json
import os
import pty
import subprocess

import numpy as np
import pandas as pd
import pytest

import gpudep
from devtools.places import command
from gpudep.data.demo import SHAPES
from tests.support import invoke, related_table, run


@pytest.fixture
def table(tmp_path):
    frame = related_table(60).assign(label=[f"s{k}" for k in range(60)], void=np.nan)
    frame.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def frame_of(done):
    return pd.read_csv(io.StringIO(done.stdout), float_precision="round_trip")


def test_a_pipe_gets_csv_and_notes_go_to_stderr(table):
    done = run("screen", table, "--seed", 4)
    pd.testing.assert_frame_equal(frame_of(done), gpudep.screen(table, seed=4).table)
    assert "(text): 'label'" in done.stderr and "(empty): 'void'" in done.stderr


def test_a_terminal_gets_a_ranking_with_names_as_text(tmp_path):
    names = ["\x1b[2Jt", "[red]wave", "rounded", "zeros", "gappy"]
    related_table(60).set_axis(names, axis=1).to_csv(tmp_path / "t.csv", index=False)
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "120"}
    subprocess.run(
        command("screen", tmp_path / "t.csv"), stdout=theirs, env=environment, check=True
    )
    shown = os.read(ours, 1 << 16).decode()
    assert "\\x1b[2Jt" in shown and "\x1b[2J" not in shown and "[red]wave" in shown
    assert "," not in shown and "spearman" in shown


def test_pairwise_flags(table, tmp_path):
    done = invoke("pairwise", table, "-m", "mic:alpha=0.5", "-m", "pearson", "--top", 3)
    expected = gpudep.pairwise(table, [gpudep.MIC(alpha=0.5), "pearson"], top=3).table
    pd.testing.assert_frame_equal(frame_of(done), expected)
    matrix = frame_of(invoke("pairwise", table, "-m", "spearman", "--matrix")).set_index(
        "Unnamed: 0"
    )
    assert (
        matrix.loc["wave", "t"]
        == matrix.loc["t", "wave"]
        == pytest.approx(related_table(60).corr("spearman").t.wave)
    )
    targeted = frame_of(invoke("pairwise", table, "--target", "wave", "--exclude", "zeros"))
    assert targeted[["x", "y"]].to_numpy().tolist() == [
        ["wave", y] for y in ("t", "rounded", "gappy")
    ]
    (tmp_path / "pairs.txt").write_text("first\tsecond\nzeros\tt\n")
    listed = frame_of(invoke("pairwise", table, "--pairs", tmp_path / "pairs.txt"))
    assert listed[["x", "y"]].to_numpy().tolist() == [["zeros", "t"]]


def test_other_file_and_rows(table, tmp_path):
    related_table(60)[["t", "wave"]].to_csv(tmp_path / "two.csv", index=False)
    done = invoke("pairwise", tmp_path / "two.csv", "--other", table, "--exclude", "gappy")
    assert len(frame_of(done)) == 2 * 4
    related_table(60).T.to_csv(tmp_path / "rows.csv")
    assert (
        invoke("pairwise", tmp_path / "rows.csv", "--rows").stdout
        == invoke("pairwise", table).stdout
    )


def test_demo_finds_every_shape():
    shown = invoke("demo").stdout
    assert all(f"{shape}_x" in shown for shape in SHAPES)
    assert "mice" in shown and "pearson" in shown


def test_info():
    assert f"gpudep     {gpudep.__version__}" in invoke("info").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--test", "tyce"], "did you mean 'tice'"),
        (["--fdr", "nan"], "fdr must be a finite number"),
        (["--exclude", "wav"], "did you mean 'wave'"),
        (["--target", "nothing"], "--target names no variable"),
        (["--memory", "2 parsecs"], "memory"),
        (["-o", "result.doc"], "must end in"),
        (["-o", "."], "folder"),
    ],
)
def test_bad_input_gets_one_message(table, flags, message):
    done = invoke("screen", table, *flags, code=2)
    assert done.stdout == "" and done.stderr.count("\n") == 1 and message in done.stderr


def test_the_output_is_checked_before_the_input_is_read(table, tmp_path):
    done = invoke("screen", "absent.csv", "-o", tmp_path / "no" / "r.csv", code=2)
    assert "there is no folder" in done.stderr
    assert "it is an input" in invoke("screen", table, "-o", table, code=2).stderr


def test_a_closed_pipe_is_no_error(tmp_path):
    np.save(tmp_path / "wide.npy", np.random.default_rng(0).random((20, 800)))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command("pairwise", tmp_path / "wide.npy"), **pipes) as process:
        assert process.stdout.readline() == b"x,y,n,mice\n"
        process.stdout.close()
        assert b"Error" not in process.stderr.read()


def test_selftest_passes_and_can_fail(monkeypatch):
    shown = invoke("selftest").stdout
    assert "ok     cpu   mine" in shown and " 0 failed" in shown
    monkeypatch.setattr("gpudep.measures.midi.definition.directed", lambda *_: 0.5)
    assert "FAILED numpy midi" in invoke("selftest", code=1).stdout


def test_bench(tmp_path):
    outputs = ["--json", tmp_path / "b.json", "--plot", tmp_path / "b.png"]
    assert (
        "pairs/s"
        in invoke("bench", "-m", "tice", "--samples", 60, "--seconds", 0.3, *outputs).stdout
    )
    stored = json.loads((tmp_path / "b.json").read_text())
    assert [row["backend"] for row in stored["results"]][:2] == ["numpy", "cpu"]
    assert 0 < stored["results"][1]["difference"] < 1e-6 and "processor" in stored["machine"]
