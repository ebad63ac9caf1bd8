import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import gpudep
from devtools.places import external
from gpudep.compat.mictools import methods
from tests.support import DATA, invoke, related_table

PUBLISHED = {
    "bullseye": (3.8e-2, -0.068586, -0.078734, 0.424553),
    "circle": (4.7e-4, -0.068343, -0.077292, 0.631458),
    "dots": (2.0e-2, -0.060342, -0.126174, 0.500185),
    "slant_up": (1.6e-2, -0.068609, -0.086098, 0.355019),
    "star": (4.7e-4, -0.062961, -0.051445, 0.633117),
    "x_shape": (4.7e-4, -0.065583, -0.020535, 0.566703),
}
NAMES = ["001", "NA", "=c"]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = related_table(80, gaps=False).iloc[:, :3].set_axis(NAMES, axis=1)
    frame.T.to_csv("x.txt", sep="\t")
    frame.iloc[:4:-1, ::-1].set_axis(list("uvw"), axis=1).T.to_csv("y.txt", sep="\t")
    return frame


def step(*arguments, code=0):
    return invoke("mictools", *arguments, code=code)


def read(path):
    return pd.read_csv(
        path, sep="\t", dtype={"Var1": str, "Var2": str, "Class": str}, keep_default_na=False
    )


def all_steps(xvars, *flags, rowwise=(), draws=2000):
    step("null", xvars, "null.txt", "-p", draws, *flags, *rowwise)
    step("pval", xvars, "null.txt", "out", *flags, *rowwise)
    step("adjust", "out/pval.txt", "out")
    step("strength", xvars, "out/pval_adj.txt", "strength.txt", *flags)
    return read("strength.txt")


def test_the_published_datasaurus_table(tmp_path):
    found = all_steps(external("data/datasaurus.txt"), draws=200_000).set_index(["Var1", "Var2"])
    assert set(found.index) == {(f"{name}_x", f"{name}_y") for name in PUBLISHED}
    for name, (p, *strengths) in PUBLISHED.items():
        row = found.loc[f"{name}_x", f"{name}_y"]
        assert row[["PearsonR", "SpearmanRho", "MICe"]].tolist() == pytest.approx(
            strengths, abs=1.1e-6
        )
        assert row["TICePVal"] == pytest.approx(p, rel=0.35)
    assert (tmp_path / "out/pval_None.png").exists() and (tmp_path / "out/pi0_None.png").exists()


def test_files_and_formats(in_a_folder_of_its_own):
    found = all_steps("x.txt")
    assert list(found) == ["Class", "Var1", "Var2", "TICePVal", "PearsonR", "SpearmanRho", "MICe"]
    assert found.iloc[0, :3].tolist() == ["None", "001", "NA"]
    null, observed, p = read("null.txt"), read("out/obs.txt"), read("out/pval.txt")
    assert list(null) == ["Class", "BinStart", "BinEnd", "NullCount", "NullCountCum"]
    assert len(null) == 10_000 and null.NullCountCum[0] == null.NullCount.sum() == 2000
    assert read("out/obs_dist.txt").ObsCount.sum() == 3
    expected = gpudep.pairwise(in_a_folder_of_its_own, "tice", backend="numpy").table.tice
    np.testing.assert_allclose(observed["None"], expected, atol=1e-6)
    reached = np.interp(expected, null.BinStart, null.NullCountCum)
    np.testing.assert_allclose(p["None"], (reached + 1) / 2001, rtol=1e-3)


def test_labels_split_the_samples(in_a_folder_of_its_own):
    labels = pd.Series(["b"] * 30 + ["a/1"] * 40 + [""] * 5, name="group")
    labels[::-1].to_csv("labels.txt", sep="\t")
    found = all_steps("x.txt", "-l", "labels.txt", "-t", "group").set_index(
        ["Class", "Var1", "Var2"]
    )
    assert list(read("out/pval.txt")) == ["Var1", "Var2", "a/1", "b"]
    part = in_a_folder_of_its_own[30:70]
    assert found.PearsonR["a/1", "001", "NA"] == pytest.approx(
        part["001"].corr(part["NA"]), abs=1e-6
    )
    assert (
        "no column 'grup'"
        in step("null", "x.txt", "n.txt", "-l", "labels.txt", "-t", "grup", code=2).stderr
    )


def test_yvars_match_samples_by_name():
    found = all_steps("x.txt", "-y", "y.txt").set_index(["Var1", "Var2"])
    assert read("out/pval.txt").Var2.tolist() == list("uvw") * 3
    assert found.PearsonR["001", "w"] == 1
    all_steps("x.txt", "-y", "y.txt", rowwise=["-r"])
    assert read("out/pval.txt").Var2.tolist() == list("uvw")


def test_mergenull_adds_and_settings_must_match():
    for seed in (1, 2):
        step("null", "x.txt", f"{seed}.txt", "-p", 500, "-s", seed)
    step("mergenull", "1.txt", "2.txt", "both.txt")
    assert read("both.txt").NullCount.equals(read("1.txt").NullCount + read("2.txt").NullCount)
    assert "repeats seed 1" in step("mergenull", "1.txt", "both.txt", "again.txt").stderr
    assert "made with -b 9" in step("pval", "x.txt", "both.txt", "out", "-b", 12, code=2).stderr
    step("null", "x.txt", "3.txt", "-p", 500, "-c", 2)
    assert "made with -c 2" in step("mergenull", "1.txt", "3.txt", "bad.txt", code=2).stderr
    read("1.txt").to_csv("bare.txt", sep="\t", index=False)
    assert "cannot be checked" in step("pval", "x.txt", "bare.txt", "out").stderr


def test_a_null_of_format_1_opens():
    done = step("pval", "x.txt", DATA / "format1" / "null.txt.gz", "out")
    assert "cannot be checked" not in done.stderr
    assert read("out/pval.txt")["None"][0] == pytest.approx(1 / 501)


def test_adjust():
    p = np.linspace(0.01, 0.6, 30)
    pd.DataFrame({"Var1": "a", "Var2": range(30), "None": p}).to_csv("p.txt", sep="\t", index=False)
    assert "pi0" in step("adjust", "p.txt", "out").stderr
    np.testing.assert_allclose(
        read("out/pval_adj.txt")["None"], multipletests(p, method="fdr_bh")[1], rtol=1e-6
    )
    step("adjust", "p.txt", "out", "-m", "hommel")
    np.testing.assert_allclose(
        read("out/pval_adj.txt")["None"], multipletests(p, method="hommel")[1], rtol=1e-6
    )
    assert "unknown --method" in step("adjust", "p.txt", "out", "-m", "fdr", code=2).stderr


def test_empty_cells_do_not_become_hits():
    data = np.random.default_rng(0).random((12, 200))
    data[4:, 20:] = np.nan
    pd.DataFrame(data).to_csv("gaps.txt", sep="\t")
    assert len(all_steps("gaps.txt")) == 0


def test_duplicates_are_refused_at_once_and_mixed_ties_get_a_warning():
    related_table(40, gaps=False).set_axis(list("abca"), axis=1).T.to_csv("twice.txt", sep="\t")
    assert "duplicate" in step("null", "twice.txt", "n.txt", code=2).stderr
    related_table(40, gaps=False).T.to_csv("mixed.txt", sep="\t")
    assert "gpudep screen" in step("null", "mixed.txt", "n.txt", "-p", 10).stderr


@pytest.mark.parametrize("name", methods.BY_NAME)
def test_each_correction_equals_statsmodels(name):
    for power in (1, 5, 400):
        p = np.random.default_rng(0).random(40).round(2) ** power * 0.99
        np.testing.assert_allclose(methods.adjusted(p, name), multipletests(p, method=name)[1])
