"""Tables, reference values and comparisons that several test modules use."""

import dataclasses
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import gpudep
from devtools.places import EXTERNAL, command, external
from gpudep.data.draws import seed_key
from gpudep.data.pairs import Batch
from gpudep.diagnostics import reference
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference import policy
from gpudep.measures import as_measures
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job

DATA = Path(__file__).parent / "data"


def reference_cases(family):
    """Every case where the full set is at hand, and otherwise those that ship with gpudep."""
    full = EXTERNAL / "reference" / f"{family}.json"
    return json.loads(full.read_text()) if full.exists() else reference.cases()[family]


def check_reference(family, case, backend):
    expected = reference.expectations(family, case, backend)
    data = {"x": case["x"], "y": case["y"]}
    table = gpudep.pairwise(
        data, [e.measure for e in expected], min_samples=1, backend=backend
    ).table
    for (measure, value, tolerance), found in zip(expected, table.iloc[0, 3:], strict=True):
        assert found == pytest.approx(value, abs=tolerance, rel=0), str(measure)


KINDS = {
    "smooth": lambda random, n: random.normal(size=n),
    "four": lambda random, n: random.integers(0, 4, n).astype(float),
    "binary": lambda random, n: random.integers(0, 2, n).astype(float),
    "zeros": lambda random, n: random.exponential(size=n) * (random.random(n) > 0.9),
    "gappy": lambda random, n: np.where(random.random(n) < 0.4, np.nan, random.normal(size=n)),
}


def independent_table(n, each, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {f"{kind}_{at}": make(random, n) for kind, make in KINDS.items() for at in range(each)}
    )


def related_table(n, seed=0, gaps=True):
    """A few related columns with every kind of tie, and gaps."""
    random = np.random.default_rng(seed)
    t, noise = random.random(n), random.normal(size=(3, n))
    columns = {
        "t": t,
        "wave": np.cos(9 * t) + 0.3 * noise[0],
        "rounded": np.round(4 * (t - 0.5) ** 2 + 0.2 * noise[1], 1),
        "zeros": np.maximum(t + 0.3 * noise[2] - 0.7, 0),
    }
    if gaps:
        columns["gappy"] = np.where(random.random(n) < 0.3, np.nan, np.round(t + noise[0] / 4, 2))
    return pd.DataFrame(columns)


def wide_table(n, width, gaps):
    """Noise with every kind of tie, but for the related columns with which it begins."""
    parts = [related_table(n, seed, gaps).to_numpy() for seed in range(width // 4 + 1)]
    return np.hstack(parts)[:, :width]


@st.composite
def awkward_tables(draw, most_rows=70):
    """Three columns with any mix of ties, gaps, order and constancy."""
    n = draw(st.one_of(st.integers(1, 9), st.integers(10, most_rows)))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shared, columns = random.random(n), []
    for _ in range(3):
        values = shared + draw(st.sampled_from([0, 0.2, 5])) * random.random(n)
        if levels := draw(st.sampled_from([0, 0, 1, 2, 3, 7, 30])):
            values = np.floor(
                levels * (values / (values.max() * 1.01)) ** draw(st.sampled_from([1, 4]))
            )
        values[1:][random.random(n - 1) < draw(st.sampled_from([0, 0, 0.1, 0.6]))] = np.nan
        columns.append(values * draw(st.sampled_from([1, -1])))
    return np.column_stack(columns)


def scores_and_draws(data, measures, backend, draws=2, **run):
    """Every pair's scores, and then those of a few permutations of each pair."""
    measures = as_measures(measures)
    job = make_job(Inputs(data), measures)
    x, y = job.pairs.span(0, len(job.pairs))
    permuted = Batch.of(x, y, np.full(len(x), draws), 2**40 * np.arange(len(x)))
    task = Task(tuple(measures), key=seed_key(7))
    options = RunOptions.checked(backend=backend, **run)
    with Runner(job.table, job.pairs, measures, options, {}) as runner:
        return np.hstack([runner.scores("", task, work) for work in (job.pairs, permuted)])


def check_agreement(data, measures, backend, judge, tolerance, **options):
    found, expected = (scores_and_draws(data, measures, b, **options) for b in (backend, judge))
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=True)


MEASURE_GROUPS = {
    "cim": (["cim:msi=1/16", "cim:msi=1/4,alpha=0.6"], 1e-9),
    "taus": (["kendall", "tau_kl"], 1e-12),
    "fastmi": (["fastmi"], 1e-6),
    "midi": (["midi", "midi:c=0.01"], 1e-12),
    "linear": (["pearson", "spearman"], 1e-12),
    "dcor": (["dcor"], 1e-6),
    "smooth": (["smooth", "smooth:terms=5"], 3e-3),
    "maxcor": (["maxcor", "maxcor:terms=3"], 3e-3),
    "xi": (["xi", "xi:symmetric=false"], 1e-12),
    "ksg": (["ksg", "ksg:k=1"], 1e-9),
}


def check_baselines(backend):
    from scipy import stats

    # The dcor package compiles for a minute when imported, so its values are stored.
    from_dcor = json.loads((DATA / "dcor.json").read_text())
    peers = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
    for n in (12, 150, 700):
        data = related_table(n, seed=3)
        table = gpudep.pairwise(data, [*peers, "dcor"], backend=backend).table
        np.testing.assert_allclose(table.dcor, from_dcor[str(n)], atol=1e-9, rtol=0)
        for row in table.itertuples():
            x, y = data[[row.x, row.y]].dropna().to_numpy().T
            for name, peer in peers.items():
                assert getattr(row, name) == pytest.approx(peer(x, y).statistic, abs=1e-9), name


def check_xi_and_ksg(backend):
    from scipy import stats
    from sklearn.feature_selection import mutual_info_regression

    data = related_table(300)[["t", "wave"]].assign(skewed=lambda t: np.exp(3 * t.wave + t.t))
    measures = ["xi:symmetric=false", "xi", "ksg", "ksg:k=7"]
    for x, y, _, one_way, both, *informations in gpudep.pairwise(
        data, measures, backend=backend
    ).table.to_numpy():
        ways = [stats.chatterjeexi(data[a], data[b]).statistic for a, b in ((x, y), (y, x))]
        assert (one_way, both) == pytest.approx((ways[0], max(ways)), abs=1e-9)
        peers = [mutual_info_regression(data[[x]], data[y], n_neighbors=k)[0] for k in (3, 7)]
        assert informations == pytest.approx(peers, abs=1e-6)


def check_midi_against_time(backend):
    published = pd.read_csv(external("reference/midi_spellman.csv"))
    genes = pd.read_csv(external("data/spellman.csv"))
    found = gpudep.pairwise(genes[["time"]], "midi", other=genes[published.gene], backend=backend)
    np.testing.assert_allclose(found.table.midi, published.midi, atol=5e-5, rtol=0)


def rejections_by_kind(table):
    kinds = [table[side].str.partition("_")[0] for side in "xy"]
    return (table.p <= 0.05).groupby(kinds).mean()


def run(*arguments, code=0, **options):
    """The command line in a process of its own."""
    done = subprocess.run(command(*arguments), capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def invoke(*arguments, code=0):
    """The command line in this process, which is quicker."""
    from typer.testing import CliRunner

    from gpudep.cli import app

    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def with_effort(monkeypatch, **changes):
    monkeypatch.setattr(policy, "EFFORT", dataclasses.replace(policy.EFFORT, **changes))
