"""Runs the manual's examples. A block marked `console` is output, or needs a cluster or a GPU."""

import itertools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from devtools.places import ROOT
from gpudep.diagnostics.jobs import JOBS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = {"studies.md", "networks.md"}


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW_PAGES))
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_run(page, tmp_path):
    # A page's Python blocks are one script, and its shell blocks run in turn between them.
    steps = [
        code
        if language == "python"
        else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        for language, code in examples(page)
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(steps)],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "code",
    [code for kind, code in examples(ROOT / "docs/migrating.md") if kind == "python"],
    ids=itertools.count(),
)
def test_each_example_of_moving_over_stands_alone(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})
    assert "np" in names


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("name", "figures"), [("survey", 2), ("single-cells", 1)])
def test_the_notebooks_run_and_show_each_figure_once(name, figures, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / f"docs/notebooks/{name}.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == figures
    assert not any("array(" in data.get("text/plain", "") for data in shown)


@pytest.fixture
def colab():
    cells = nbformat.read(ROOT / "docs/notebooks/colab.ipynb", 4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def test_the_colab_notebook_installs_no_second_cupy(colab):
    names = {}
    exec("\n".join(colab[:2]), names)
    assert names["requirements"]("g.zip", ["cupy-cuda13x"]) == ["g.zip", "cuda-bindings==13.*"]
    assert names["requirements"]("g.zip", []) == ["g.zip[cuda12]"]


def test_the_colab_notebook_runs_without_a_gpu(colab, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    cells = [nbformat.v4.new_code_cell(code) for code in (colab[0], "SECONDS = 0.1", *colab[1:])]
    nbclient.execute(notebook := nbformat.v4.new_notebook(cells=cells), cwd=tmp_path)
    assert sum("image/png" in out.get("data", {}) for out in notebook.cells[-1].outputs) == 1
    stored = json.loads((tmp_path / "gpudep-bench.json").read_text())
    assert {row["job"] for row in stored["jobs"] if not row["error"]} == set(JOBS)
    assert all(check["passed"] for check in stored["selftest"])
