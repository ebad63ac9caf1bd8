import itertools
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpudep
from gpudep.data.pairs import PairSet
from gpudep.engine import progress
from gpudep.engine.job import make_job
from gpudep.engine.sinks import Top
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


@given(st.integers(1, 3000), st.integers(1, 700), st.integers(0, 99))
def test_top_keeps_the_first_of_equals(count, step, seed):
    strengths = np.random.default_rng(seed).integers(0, 9, 5000).astype(float)
    best = Top(count, np.int64)
    for start in range(0, 5000, step):
        places = best.contenders(strengths[start : start + step]) + start
        best.add(strengths[places], places)
    assert best.strongest_first().tolist() == np.argsort(-strengths, kind="stable")[:count].tolist()


def test_ranking_on_several_threads():
    data = np.random.default_rng(0).random((300, 700))
    data[:, ::3] = data[:, ::3].round(1)
    data[::7, ::5] = np.nan
    ranked = make_job(data, None, None, [], threads=3).table.resident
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
