import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform
from sklearn.feature_selection import SelectFdr, SelectKBest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import gpudep
from gpudep.compat import CorrMethod, FeatureScore
from gpudep.compat.minepy import MINE, cstats, pstats
from tests.support import reference_cases, related_table


@pytest.mark.parametrize("est", ["mic_e", "mic_approx"])
@pytest.mark.parametrize("case", reference_cases("mine"), ids=lambda case: case["name"])
def test_every_minepy_value(case, est):
    mine, expected = MINE(case["alpha"], case["c"], est), dict(case[est])
    assert mine.compute_score(case["x"], case["y"]) is None
    for found, row in zip(mine.get_score(), expected.pop("matrix", mine.get_score()), strict=True):
        np.testing.assert_allclose(found, row, atol=1e-6, rtol=0)
    found = {
        name: mine.tic(norm=True) if name == "tic_norm" else getattr(mine, name)()
        for name in expected
    }
    assert found == pytest.approx(expected, abs=1e-6, rel=0)
    both = [expected["mic"], expected["tic_norm"]]
    options = case["alpha"], case["c"], est
    assert np.ravel(pstats([case["x"], case["y"]], *options)) == pytest.approx(both, abs=1e-6)
    assert np.ravel(cstats([case["x"]], [case["y"]], *options)) == pytest.approx(both, abs=1e-6)


def test_pstats_and_cstats_keep_their_layout_around_an_empty_row():
    rows = related_table(40).to_numpy().T.copy()
    rows[1] = np.nan
    square, across = squareform(pstats(rows)[0], checks=False), cstats(rows[:2], rows[2:])[0]
    np.testing.assert_array_equal(square[:2, 2:], across)
    assert np.isnan(across[1]).all()
    assert across[0, 2] == pytest.approx(gpudep.score(rows[0], rows[4], "mic", backend="numpy"))
    assert pstats(rows[:1])[0].shape == (0,)


def test_minepy_faults_are_not_inherited():
    x, y = np.random.default_rng(0).random((2, 400))
    x[:200] = y[:200] = np.nan
    mine = MINE()
    mine.compute_score(x, y)
    assert mine.mic() < 0.3
    assert mine.gmic(0) == pytest.approx(mine.gmic(1e-7), abs=1e-6)
    assert pickle.loads(pickle.dumps(mine)).tic() == mine.tic()
    mine = MINE(alpha=9)
    mine.compute_score(np.arange(300_000), np.arange(300_000))
    assert 1 - 1e-9 < mine.mic() <= 1


def test_minepy_errors():
    mine = MINE()
    assert not mine.computed()
    for call in (
        mine.mic,
        mine.get_score,
        lambda: MINE(alpha=2),
        lambda: MINE(alpha=np.nan),
        lambda: MINE(c=0),
        lambda: MINE(c=np.inf),
        lambda: mine.compute_score([1, 2, 3], [1, 2]),
        lambda: mine.compute_score(np.ones((3, 1)), np.ones((3, 1))),
        lambda: cstats(np.ones((2, 5)), np.ones((2, 6))),
    ):
        with pytest.raises(ValueError, match=r"\w"):
            call()
    with pytest.raises(KeyError, match="est"):
        MINE(est="mic")


def test_feature_selection_in_a_pickled_pipeline():
    features = np.random.default_rng(0).normal(size=(150, 12))
    features[:, 0], features[:, 1] = 7, features[:, 1] > 0
    target = features[:, 5] ** 2 + 3 * features[:, 1]
    pipeline = make_pipeline(SelectKBest(FeatureScore(), k=2), LinearRegression())
    selector = pickle.loads(pickle.dumps(pipeline.fit(features, target)))[0]
    assert selector.get_support(indices=True).tolist() == [1, 5]
    assert (selector.scores_[0], selector.pvalues_[0]) == (0, 1)
    assert SelectFdr(FeatureScore(), alpha=0.01).fit(features, target).get_support().sum() == 2
    classes = np.array(["low", "mid", "high"])[np.digitize(features[:, 8], [-0.5, 0.5])]
    assert SelectKBest(FeatureScore(), k=1).fit(features, classes).get_support()[8]


def test_dataframe_corr():
    frame = related_table(50)
    pd.testing.assert_frame_equal(frame.corr(CorrMethod("spearman")), frame.corr("spearman"))
    assert np.isnan(frame[:5].corr(CorrMethod("fastmi")).t.wave)


def test_a_result_in_a_notebook(tmp_path):
    names = ["<script>", "$x_$", "\x1b[2J", "d", "e"]
    frame = related_table(60).set_axis(names, axis=1)
    for result in (
        gpudep.screen(frame),
        gpudep.pairwise(frame),
        gpudep.pairwise(frame, threshold=2),
    ):
        assert "<script>" not in result._repr_html_() and "\x1b" not in repr(result)
        assert ("&lt;script&gt;" in result._repr_html_()) == bool(len(result))
        result.plot().savefig(tmp_path / "result.png")
