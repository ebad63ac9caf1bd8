import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from devtools.places import external
from gpudep import InputError, sldp
from gpudep.sldp import alleles, annotations
from gpudep.sldp.cache import Cache
from gpudep.sldp.panel import Panel
from gpudep.sldp.pruning import pruned
from tests.support import DATA, invoke


def flags(files):
    return [part for name, path in files.items() for part in (f"--{name.replace('_', '-')}", path)]


@pytest.fixture
def reference():
    inputs = external("reference/sldp/inputs")
    return {
        "sumstats": inputs / "trait.sumstats.gz",
        "annot": f"{inputs}/annot/test.",
        "background": f"{inputs}/annot/background.",
        "bfile": f"{inputs}/panel/",
        "ld_blocks": inputs / "ld_blocks.bed",
        "ldscores": f"{inputs}/ldscores/",
        "regression_snps": inputs / "regression_snps.txt",
    }


@pytest.mark.parametrize("chunks", [300, 20])
def test_the_authors_results(reference, chunks, tmp_path):
    invoke("sldp", *flags(reference), "--jk-blocks", chunks, "-o", tmp_path / "out.gwresults")
    found = pd.read_csv(tmp_path / "out.gwresults", sep="\t")
    expected = pd.read_csv(external(f"reference/sldp/expected/jk{chunks}.gwresults"), sep="\t")
    assert list(found) == [*expected, "q", "independent"]
    exact = expected.drop(columns=["z", "p"])
    pd.testing.assert_frame_equal(found[list(exact)], exact, rtol=1e-9, atol=0)
    flips = np.where(expected.p < 0.01, 1e6, 1e5)
    assert ((found.p - expected.p).abs() <= 4 * np.sqrt(2 * expected.p / flips) + 1e-6).all()


def test_q_within_traits_pruning_and_the_global_rate():
    random, m = np.random.default_rng(0), 2000
    first, second, *others = random.normal(size=(5, m))
    annotations = {"a": first, "near a": first + 0.8 * others[0], "b": second, "none": others[1]}
    z = pd.DataFrame({"real": 0.2 * (first + second), "noise": 0}) + random.normal(size=(m, 2))
    result = sldp.from_arrays([np.eye(20)] * 100, z, 5000, annotations, flips=20_000)
    table = result.table
    for _, own in table.groupby("pheno"):
        np.testing.assert_allclose(own.q, stats.false_discovery_control(own.p))
    assert table.annot[table.q <= 0.05].tolist() == ["a.R", "near a.R", "b.R"]
    assert table.annot[table.independent].tolist() == ["a.R", "b.R"]
    assert result.info["global_fdr"] == pytest.approx(0.05 * (3 + 2) / 4)
    assert result.global_fdr(2) == pytest.approx(0.05 * (3 + 2 * 4 / 2) / 4)


def test_pruning_takes_the_closest_pair_first():
    # 1 removes 2 before 0 removes 1, although 0 and 2 are not alike.
    r2 = np.array([[1, 0.3, 0], [0.3, 1, 0.9], [0, 0.9, 1]])
    assert pruned(np.arange(3), np.ones(3, bool), r2).tolist() == [True, False, False]


def test_the_built_background_is_the_usual_one(reference):
    panels = [Panel(f"{reference['bfile']}{number}") for number in (1, 6, 22)]
    built = annotations.maf_bins(panels[0].frequencies, annotations.maf_quintiles(panels))
    given = pd.read_csv(f"{reference['background']}1.sannot.gz", sep="\t").to_numpy()
    np.testing.assert_allclose(built.sum(axis=1), given.sum(axis=1), atol=1e-5)
    assert ((built != 0) == (given != 0)).all(axis=1).mean() > 0.98


@pytest.mark.parametrize(("rf", "enrichment"), [(0, 1), (0, 20), (0.2, 1)])
def test_simulation(rf, enrichment):
    random, replicates, n, h2g, m = np.random.default_rng(0), 2000, 20_000, 0.5, 3000
    lags = np.abs(np.subtract.outer(range(30), range(30)))
    ld = random.uniform(0.3, 0.9, 100)[:, None, None] ** lags
    v = random.normal(size=m) * (random.permutation(m) < m // 10)
    variances = (
        np.where(v != 0, enrichment, 1) / np.where(v != 0, enrichment, 1).sum() * h2g * (1 - rf**2)
    )
    beta = rf * np.sqrt(h2g / (v @ v)) * v[:, None] + np.sqrt(variances)[:, None] * random.normal(
        size=(m, replicates)
    )
    noise = np.linalg.cholesky(ld) @ random.normal(size=(100, 30, replicates))
    z = (np.sqrt(n) * ld @ beta.reshape(100, 30, -1) + noise).reshape(m, -1)
    result = sldp.from_arrays(ld, z, n, v, flips=999)
    table = result.table
    assert set(result.info["jackknife_blocks"].values()) == {v.reshape(100, 30).any(axis=1).sum()}
    assert 0.9 < table["se(mu)"].mean() / table.mu.std() < 1.1
    if rf:
        assert table.rf.mean() == pytest.approx(rf, abs=0.005)
        assert table["h2v/h2g"].mean() == pytest.approx(rf**2, abs=0.002)
    else:
        assert 0.03 < (table.p <= 0.05).mean() < 0.07


def test_alleles_by_hand():
    def frame(*rows):
        table = pd.DataFrame([row.split() for row in rows], columns=["SNP", "A1", "A2"])
        return table.assign(a1=alleles.base_codes(table.A1), a2=alleles.base_codes(table.A2))

    panel = frame("a A G", "b A G", "c A G", "d A G", "e A T", "f A G", "g AT A")
    given = frame(
        "f A C", "a a g", "b G A", "c T C", "d C T", "e A T", "f G A", "f A G", "g AT A", "h A G"
    )
    tally = Counter()
    found = [array.tolist() for array in alleles.align(panel, given, tally)]
    assert found == [[0, 1, 2, 3, 5], [1, 2, 3, 4, 6], [1, -1, 1, -1, -1]]
    assert alleles.describe(tally) == (
        "5 SNPs matched (3 of them flipped), 4 dropped "
        "(1 A/T or C/G, 1 not single bases, 1 other alleles, 1 duplicate)"
    )


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return sldp.write_example(tmp_path_factory.mktemp("example"))


@pytest.fixture
def files(made, tmp_path):
    shutil.copytree(Path(made["sumstats"]).parent, tmp_path / "in")
    return {name: str(tmp_path / "in" / Path(path).name) for name, path in made.items()}


def edit(path, change):
    change(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False)


@pytest.mark.parametrize("background", [None, []], ids=["MAF bins", "no background"])
def test_the_example_finds_what_was_planted(files, background, tmp_path):
    result = sldp.from_files(**files, background=background, flips=10_000)
    table = result.table.set_index("annot")
    assert table.rf["binding.R"] == pytest.approx(0.3, abs=0.08) and table.q["binding.R"] < 0.01
    assert table.p["unrelated.R"] > 0.01
    assert len(result.info["background"]) == (5 if background is None else 0)
    points = result.plot().axes[0].lines[1].get_xydata()
    assert np.corrcoef(points.T)[0, 1] > 0.5


def test_many_traits_and_the_cache(files, tmp_path, monkeypatch):
    second = shutil.copy(files["sumstats"], tmp_path / "opposite.sumstats.gz")
    edit(second, lambda t: t.assign(A1=t.A2, A2=t.A1))
    options = {"cache": tmp_path / "cache", "flips": 1000, "background": []}
    alone = sldp.from_files(**files, **options).table
    next((tmp_path / "cache").rglob("*.npz")).write_bytes(b"torn")
    assert sldp.from_files(**files, **options).table.equals(alone)
    with monkeypatch.context() as patch:
        patch.setattr(Panel, "genotypes", None)
        both = sldp.from_files(**files | {"sumstats": [files["sumstats"], second]}, **options).table
    assert both.pheno.tolist() == ["trait", "trait", "opposite", "opposite"]
    np.testing.assert_allclose(both.mu, [*alone.mu, *-alone.mu])
    for number in (1, 2):
        edit(f"{files['annot']}{number}.sannot.gz", lambda t: t.assign(binding=2 * t.binding))
    assert sldp.from_files(**files, **options).table.mu[0] == pytest.approx(alone.mu[0] / 2)


def test_a_cache_of_format_1_opens(tmp_path):
    cache = Cache(shutil.copytree(DATA / "format1" / "sldp-cache", tmp_path / "cache"))
    assert cache.get("ld", [np.arange(3, dtype="<i8")], None)["eigenvalues"].tolist() == [2, 1]


def each_annotation(files, change):
    for number in (1, 2):
        edit(f"{files['annot']}{number}.sannot.gz", change)


def truncate(path):
    Path(path).write_bytes(Path(path).read_bytes()[:-9])


FAULTS = {
    "chromosome 2 is missing": lambda f: Path(f"{f['annot']}2.sannot.gz").unlink(),
    "ld.2.l2.M_5_50": lambda f: Path(f"{f['ldscores']}2.l2.M_5_50").unlink(),
    "no column Z": lambda f: edit(f["sumstats"], lambda t: t.drop(columns="Z")),
    "no column binding": lambda f: edit(
        f"{f['annot']}2.sannot.gz", lambda t: t.drop(columns="binding")
    ),
    "panel.2.bed': it is truncated": lambda f: truncate(f"{f['bfile']}2.bed"),
    "trait.sumstats.gz': Compressed file ended": lambda f: truncate(f["sumstats"]),
    "no SNP in common with": lambda f: edit(f["sumstats"], lambda t: t.assign(SNP=t.SNP + "x")),
    "no SNP in common with the panel": lambda f: edit(f["sumstats"], lambda t: t.assign(A2="C")),
    "'unrelated' is zero": lambda f: each_annotation(f, lambda t: t.assign(unrelated=0)),
    "row 1 has 'high' in column N": lambda f: edit(f["sumstats"], lambda t: t.assign(N="high")),
    "'binding' is collinear": lambda f: f.update(background=f["annot"]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(files, message, tmp_path):
    FAULTS[message](files)
    done = invoke("sldp", *flags(files), "--no-cache", "-o", tmp_path / "out", code=2)
    assert message in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_gives_the_command(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(InputError, match=r"pip install '\.\[sldp\]'"):
        sldp.from_files(**files)


def test_no_heritability_is_clamped_with_a_warning(files):
    edit(files["sumstats"], lambda t: t.assign(Z=t.Z / 100))
    with pytest.warns(UserWarning, match="at most 1"):
        table = sldp.from_files(**files, flips=100).table
    assert table.h2g[0] == 0.03 and np.isfinite(table.iloc[:, 2:]).all(axis=None)
