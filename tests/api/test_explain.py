import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mutual_info_score

import gpudep
from gpudep import plotting
from gpudep.measures import BY_NAME
from tests.support import invoke, reference_cases, related_table

pytestmark = pytest.mark.filterwarnings("ignore:midi is")

TABLE = related_table(200)


@pytest.mark.parametrize("measure", ["mice", "mic"])
@pytest.mark.parametrize("pair", [("t", "wave"), ("wave", "t"), ("gappy", "zeros")])
def test_the_winning_grid_gives_the_score(measure, pair):
    found = gpudep.explain(TABLE[pair[0]], TABLE[pair[1]], measure)
    cells = np.digitize(found.x, found.x_edges), np.digitize(found.y, found.y_edges)
    bins = min(len(found.x_edges), len(found.y_edges)) + 1
    assert mutual_info_score(*cells) / np.log(bins) == pytest.approx(found.score, abs=1e-6)
    assert found.matrix.loc[found.grid] == pytest.approx(found.score, abs=1e-6)
    assert found.names == pair


@pytest.mark.parametrize("case", reference_cases("cim"), ids=lambda case: case["name"])
def test_cim_regions_are_the_authors(case):
    found = gpudep.explain(case["x"], case["y"], gpudep.CIM(case["msi"], case["alpha"]))
    np.testing.assert_allclose(found.regions, case["regions"])
    assert found.tau_kl == pytest.approx(case["tau_kl"])


def test_cim_tells_monotone_from_not():
    x = np.linspace(0, 1, 256)
    valley = gpudep.explain(x, (x - 0.501) ** 2, "cim")
    assert not valley.monotone and np.sign(valley.taus).tolist() == [-1, 1]
    assert gpudep.explain(x, -np.exp(x), "cim").monotone


def test_the_copula_density_is_a_density_along_the_relationship():
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    density = gpudep.explain(x, noise - x, "fastmi").density
    assert density.mean() == pytest.approx(1, abs=0.05)
    assert density[:20, -20:].mean() > 2 > 0.2 > density[:20, :20].mean()


def test_midi_bins_give_the_score():
    found = gpudep.explain(TABLE.t, TABLE.wave, "midi")
    fine, coarse = (
        np.digitize(found.x, found.fine_edges[0]),
        np.digitize(found.y, found.coarse_edges[1]),
    )
    expected = mutual_info_score(fine, coarse) / mutual_info_score(coarse, coarse)
    assert found.score == pytest.approx(expected) == max(found.directed)


@pytest.mark.parametrize("measure", sorted(BY_NAME))
def test_every_plot_draws_with_names_as_text(measure, tmp_path):
    x = TABLE.gappy.rename("$x_$\x1b")
    for y in (TABLE.wave, pd.Series(np.ones(200))):
        drawn = gpudep.explain(x, y, measure).plot()
        assert drawn.axes[0].get_xlabel() == r"\$x_\$\x1b"
        plotting.save(drawn, tmp_path / "pair.png")


def test_the_command(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv")
    done = invoke("explain", tmp_path / "t.csv", "t", "wave", "-m", "cim", "-o", tmp_path / "p.png")
    assert "monotone: False" in done.stdout
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "did you mean 'wave'" in invoke("explain", tmp_path / "t.csv", "t", "wav", code=2).stderr
