import itertools
import multiprocessing
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gpudep
from gpudep.backends.cpu.base import CpuKernel
from gpudep.data.pairs import PairSet
from gpudep.engine import progress, schedule, tiles
from gpudep.engine.options import RunOptions
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job
from tests.support import independent_table, related_table

FRAME = related_table(60)


def test_pairs_come_in_order_with_their_own_n():
    table = gpudep.pairwise(FRAME, ["mice", "tice"]).table
    assert list(table.columns) == ["x", "y", "n", "mice", "tice"]
    assert list(zip(table.x, table.y, strict=True)) == list(itertools.combinations(FRAME, 2))
    for row in table.itertuples():
        complete = FRAME[[row.x, row.y]].dropna()
        assert row.n == len(complete)
        expected = gpudep.score(complete[row.x], complete[row.y], backend="numpy")
        assert row.mice == pytest.approx(expected, abs=1e-6)


def test_other_and_listed_pairs():
    whole = gpudep.pairwise(FRAME, "spearman").matrix("spearman")
    across = gpudep.pairwise(FRAME.iloc[:, :2], "spearman", other=FRAME.iloc[:, 2:])
    pd.testing.assert_frame_equal(across.matrix("spearman"), whole.iloc[:2, 2:])
    for pairs in ([("gappy", "t"), ("t", "wave")], np.array([[4, 0], [0, 1]])):
        listed = gpudep.pairwise(FRAME, "spearman", pairs=pairs).table
        assert listed.x.tolist() == ["gappy", "t"]
        np.testing.assert_allclose(listed.spearman, [whole.t.gappy, whole.t.wave])
    assert gpudep.pairwise(FRAME, pairs=[]).table.shape == (0, 4)
    bare = gpudep.pairwise(FRAME.to_numpy(), other=FRAME.t.to_numpy(), pairs=[(3, 0)]).table
    assert bare[["x", "y"]].to_numpy().tolist() == [[3, 0]]


def test_too_few_samples_score_nan(backend):
    table = gpudep.pairwise(FRAME, min_samples=60, backend=backend).table
    assert table.mice.isna().tolist() == (table.y == "gappy").tolist()


def test_top_and_threshold_act_on_strength():
    data = independent_table(30, 12)
    whole = gpudep.pairwise(data, ["spearman", "tice"]).table
    ranked = whole.sort_values("spearman", key=abs, ascending=False, kind="stable")
    top = gpudep.pairwise(data, ["spearman", "tice"], top=25, memory="100kB").table
    pd.testing.assert_frame_equal(top, ranked.head(25).reset_index(drop=True))
    strong = gpudep.pairwise(data, ["spearman", "tice"], threshold=0.4).table
    pd.testing.assert_frame_equal(strong, whole[whole.spearman.abs() >= 0.4].reset_index(drop=True))


def test_one_measure_with_two_settings_gets_two_columns():
    table = gpudep.pairwise(FRAME, ["mice", "mice:alpha=0.6,c=15", "tice"]).table
    assert list(table.columns[3:]) == ["mice", "mice:alpha=0.6,c=15", "tice"]


@pytest.mark.parametrize("other", [None, 7])
@pytest.mark.parametrize("top", [1, 90, 3000])
def test_top_keeps_the_first_of_equals_whatever_the_tiles(monkeypatch, other, top):
    monkeypatch.setattr(tiles, "SIDE", 16)
    data = np.random.default_rng(0).integers(0, 2, (6, 70))
    given = {"measures": "tice", "other": other and data[:, : 6 * other]}
    whole = gpudep.pairwise(data, **given).table
    expected = whole.sort_values("tice", ascending=False, kind="stable", ignore_index=True)
    found = gpudep.pairwise(data, **given, top=top, memory="60kB")
    assert found.table.equals(expected.head(top)) and found.info["pairs_tested"] == len(whole)


@pytest.mark.parametrize("rank", ["mice", "mice:symmetric=true", "mic:alpha=0.55"])
def test_no_pair_is_ruled_out_by_its_own_score(rank):
    random = np.random.default_rng(0)
    x = random.random(500)
    for steps in (2, 3, 4, 6) * 6:
        # Steps that end inside a piece of the bound are where it is tightest.
        y = np.searchsorted(np.sort(random.random(steps - 1)), x) % random.integers(2, 4)
        data = np.c_[x, y + random.choice([0, 0.2, 0.4]) * random.normal(size=500)]
        whole = gpudep.pairwise(data, rank).table
        assert gpudep.pairwise(data, rank, threshold=whole.iloc[0, 3]).table.equals(whole)


@pytest.mark.parametrize("rank", ["mice", "mice:symmetric=true", "mic:alpha=0.55"])
def test_a_bar_rules_pairs_out_and_changes_no_result(monkeypatch, rank):
    data = pd.concat([related_table(500, seed) for seed in range(6)], axis=1, ignore_index=True)
    whole = gpudep.pairwise(data, rank).table
    scored, original = [], CpuKernel.__call__
    monkeypatch.setattr(
        CpuKernel, "__call__", lambda k, b, *rest: scored.append(len(b)) or original(k, b, *rest)
    )
    for bar in np.quantile(whole.iloc[:, 3], [0.9, 0.93, 0.96, 0.99, 1], method="lower"):
        scored.clear()
        found = gpudep.pairwise(data, rank, threshold=bar).table
        assert found.equals(whole[whole.iloc[:, 3] >= bar].reset_index(drop=True))
    assert sum(scored) < 0.7 * len(whole)
    expected = gpudep.screen(data, rank=rank, keep="all").table.head(12)
    assert gpudep.screen(data, rank=rank, keep="all", top=12).table.equals(expected)


def test_pearson_with_gaps_keeps_its_accuracy_where_sums_cancel():
    random = np.random.default_rng(0)
    data = random.normal(size=(60, 12)) + random.normal(size=(60, 1))
    data[:, 0] += 1e12
    data[:10, 1], data[10:, 2], data[:10, 3] = 1e14, 0.1, np.nan
    data[:, 6:][random.random((60, 6)) < 0.3] = np.nan
    found, expected = (gpudep.pairwise(data, "pearson", backend=b).table for b in ("cpu", "numpy"))
    np.testing.assert_allclose(found.pearson, expected.pearson, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    "name", ["mice", "tice", "mic", "cim", "kendall", "pearson", "dcor", "fastmi"]
)
def test_a_loop_of_lone_pairs_gives_the_scores_of_the_table(name):
    data = related_table(70, gaps=False)
    for row in gpudep.pairwise(data, name).table.itertuples():
        for form in (pd.Series.copy, pd.Series.to_numpy, list):
            assert gpudep.score(form(data[row.x]), form(data[row.y]), name) == pytest.approx(
                row[4], abs=1e-12
            )


def test_one_long_pair_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(schedule, "_GLANCE_SECONDS", 0.001)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    gpudep.pairwise(np.random.default_rng(0).random((20_000, 2)), "mic", progress=True)
    assert re.match(r"scoring: \d+%, .* left", capsys.readouterr().err)


def test_ranking_on_several_threads():
    data = np.random.default_rng(0).random((300, 1400))
    data[:, ::3] = data[:, ::3].round(1)
    data[::7, ::5] = np.nan
    ranked = make_job(Inputs(data), [], run=RunOptions(threads=3)).table.resident
    np.testing.assert_array_equal(ranked.order, data.argsort(axis=0, kind="stable").T)
    np.testing.assert_array_equal(ranked.distinct, pd.DataFrame(data).nunique())


@pytest.mark.parametrize("rows", [1, 2, 63, 64, 65, 40_000])
def test_ranking_tells_neighbouring_floats_apart(rows):
    middles = np.array([-1e308, -0.3, -5e-324, 0, 0.3, 1e15])
    neighbours = [middles, np.nextafter(middles, np.inf), np.nextafter(middles, -np.inf)]
    pool = np.concatenate([*neighbours, [-0.0, np.inf, -np.inf, np.nan, -np.nan]])
    data = np.random.default_rng(rows).choice(pool, (rows, 6))
    data[0] = 0.3
    ranked = make_job(Inputs(data), []).table.resident
    np.testing.assert_array_equal(ranked.order, data.argsort(axis=0, kind="stable").T)
    np.testing.assert_array_equal(ranked.distinct, pd.DataFrame(data).nunique())


def test_pair_numbers_pass_32_bits():
    pairs = PairSet.within(200_000)
    assert len(pairs) == 19_999_900_000
    x, y = pairs.span(len(pairs) - 3, len(pairs))
    assert (x.tolist(), y.tolist()) == ([199_997, 199_997, 199_998], [199_998, 199_999, 199_999])


def mice_of_frame():
    return gpudep.pairwise(independent_table(80, 6)).table.mice.tolist()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_safe_under_callers_threads_and_fork():
    expected = mice_of_frame()
    with ThreadPoolExecutor(4) as pool:
        assert all(f.result() == expected for f in [pool.submit(mice_of_frame) for _ in range(4)])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(mice_of_frame).get(60) == expected


def test_progress_gives_rate_and_time_left(monkeypatch, capsys):
    clock = iter([0, 10, 12])
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", lambda: next(clock))
        meter = progress.Progress("testing", "pairs", 100_000, True)
        meter.update(1000)
        meter.update(2000)
    assert capsys.readouterr().err == "testing: 2,000 of 100,000 pairs, 500/s, 3.3 min left\n"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_loads_nothing_heavy():
    code = "import sys, gpudep.cli; print({'numpy', 'numba', 'cupy'} & set(sys.modules))"
    assert python(code).stdout == "set()\n"


def test_numpy_takes_over_where_numba_cannot_load():
    done = python(
        "import sys; sys.modules['numba'] = None; import gpudep\n"
        "r = gpudep.screen({'a': range(20), 'b': range(20)}, permutations=99)\n"
        "print(r.info['backend'], r.table.p[0])"
    )
    assert done.stdout == "numpy 0.01\n"
    assert "numba cannot be loaded" in done.stderr


def test_every_public_name_resolves():
    assert all(getattr(gpudep, name) is not None for name in gpudep.__all__)
