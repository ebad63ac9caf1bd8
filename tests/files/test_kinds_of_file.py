"""Files of sequencing, surveys and warehouses, each as its tool lays it out."""

import datetime
import gzip
import json
from xml.dom import minidom

import anndata
import dask.dataframe
import h5py
import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import io, sparse, stats

import gpudep
from gpudep import InputError, limits, network
from gpudep.network.graphs import write_graphml
from tests.support import invoke

COUNTS = np.random.default_rng(0).poisson(3, (12, 4))
GENES = ["ACT", "BRX", "COL", "CD4_antibody"]
SAMPLES = [f"s{at}" for at in range(12)]
FRAME = pd.DataFrame(COUNTS, SAMPLES, GENES)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_the_table(frame, columns=GENES):
    assert list(frame.columns) == columns
    np.testing.assert_array_equal(np.array(frame, float), FRAME[columns])


def rho(data, **options):
    return gpudep.pairwise(data, "spearman", **options).table


def by_rows(**annotations):
    pd.concat([pd.DataFrame(annotations), FRAME.T.reset_index(drop=True)], axis=1).to_csv(
        "t.tsv", sep="\t", index=False
    )
    return gpudep.read_table("t.tsv", variables="rows")


def test_the_first_distinct_words_after_a_place_are_the_names():
    place = {"#chr": "chr1", "start": [10, 20, 30, 40], "end": [15, 25, 35, 45]}
    assert_is_the_table(by_rows(**place, gene=list("aabb"), exon=GENES))


def test_numeric_annotations_are_no_samples(caplog):
    annotations = {"probe": GENES, "quality": 0.5, "about": list("wxyz"), "UniGeneID": range(4)}
    assert_is_the_table(by_rows(**annotations))
    assert "'quality', 'about', 'UniGeneID'" in caplog.text


def test_text_after_the_samples_takes_none_away():
    FRAME.T.assign(taxonomy=list("wxyz")).to_csv("t.csv")
    assert_is_the_table(gpudep.read_table("t.csv", variables="rows"))


@pytest.mark.parametrize("counter", ["__no_feature", "N_unmapped"])
def test_counters_are_no_genes(counter, caplog):
    FRAME.assign(**{counter: 9000}).T.to_csv("t.csv")
    assert_is_the_table(gpudep.read_table("t.csv", variables="rows"))
    assert counter in caplog.text


@pytest.mark.parametrize("types", ["", "#q2:types\tcategorical\n"])
def test_a_commented_header_over_words(types, tmp_path):
    (tmp_path / "map.txt").write_text(f"#SampleID\tdiet\n{types}a\tfat\nb\tlean\nc\tfat\n")
    assert gpudep.read_table("map.txt").to_dict("list") == {
        "SampleID": ["a", "b", "c"],
        "diet": ["fat", "lean", "fat"],
    }


def test_sparse_arff(tmp_path):
    head = "@relation r\n@attribute 'a b' numeric\n@attribute c {'x, y',z}\n@data\n"
    (tmp_path / "t.arff").write_text(head + "{0 2, 1 z}\n{}\n{0 ?, 1 'x, y'}\n")
    frame = gpudep.read_table("t.arff")
    np.testing.assert_array_equal(frame["a b"], [2, 0, np.nan])
    assert list(frame["c"]) == ["z", "x, y", "x, y"]


def write_tenx(folder, prefix, counts=COUNTS):
    io.mmwrite(folder / f"{prefix}matrix.mtx", sparse.coo_matrix(counts.T))
    types = ["Gene Expression"] * 3 + ["Antibody Capture"]
    lines = [f"E{at}\t{gene}\t{types[at]}\n" for at, gene in enumerate(GENES)]
    (folder / f"{prefix}features.tsv.gz").write_bytes(gzip.compress("".join(lines).encode()))
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(SAMPLES))


def test_a_matrix_takes_the_lists_of_its_own_prefix(tmp_path, caplog):
    write_tenx(tmp_path, "a_", COUNTS + 1)
    write_tenx(tmp_path, "b_")
    assert_is_the_table(gpudep.read_table("b_matrix.mtx"))
    assert "'Antibody Capture'" in caplog.text and "feature_type" in caplog.text
    assert_is_the_table(
        gpudep.read_table("b_matrix.mtx", feature_type="Gene Expression"), GENES[:3]
    )
    with pytest.raises(InputError, match="only 'Gene Expression', 'Antibody Capture'"):
        gpudep.read_table("b_matrix.mtx", feature_type="Peaks")


def test_raw_and_obs_of_anndata():
    data = anndata.AnnData(FRAME * 1.0, pd.DataFrame({"lane": ["1", "2", "x", None] * 3}, SAMPLES))
    data.raw = data
    data = data[:, :2].copy()
    data.write_h5ad("t.h5ad")
    assert_is_the_table(gpudep.read_table("t.h5ad", layer="raw"))
    for given_as in (data, "t.h5ad"):
        assert list(rho(given_as, layer="raw", strata="lane")["n"]) == [9] * 6
    with pytest.raises(InputError, match="choose 'raw'"):
        gpudep.read_table("t.h5ad", layer="counts")


def test_biom(tmp_path):
    matrix = sparse.coo_matrix(COUNTS.T)
    table = {
        "matrix_type": "sparse",
        "rows": [{"id": name} for name in GENES],
        "columns": [{"id": name} for name in SAMPLES],
        "data": np.transpose([matrix.row, matrix.col, matrix.data]).tolist(),
    }
    (tmp_path / "1.biom").write_text(json.dumps(table))
    with h5py.File("2.biom", "w") as store:
        store["observation/ids"], store["sample/ids"] = GENES, SAMPLES
        for part in ("data", "indices", "indptr"):
            store[f"observation/matrix/{part}"] = getattr(matrix.tocsr(), part)
    for path in ("1.biom", "2.biom"):
        assert_is_the_table(frame := gpudep.read_table(path))
        assert list(frame.index) == SAMPLES


def test_an_old_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("counts")
    for line, cells in enumerate([GENES, *COUNTS.tolist()]):
        for at, cell in enumerate(cells):
            sheet.write(line, at, cell)
    book.save("t.xls")
    assert_is_the_table(gpudep.read_table("t.xls"))


def test_a_folder_of_parquet_parts(tmp_path):
    for at in range(12):
        (folder := tmp_path / "t" / f"year={2000 + at // 11}").mkdir(parents=True, exist_ok=True)
        FRAME[at : at + 1].to_parquet(folder / f"part.{at}.parquet", index=False)
    (tmp_path / "t" / "_SUCCESS").touch()
    frame = gpudep.read_table("t")
    assert list(frame.pop("year")) == [2000] * 11 + [2001]
    assert_is_the_table(frame)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01"), "readRDS"),
        (b"##fileformat=VCFv4.3\n#CHROM\tPOS\n", "--vcf FILE --recode A"),
        (b"\x6c\x1b\x01\xff\x0f", "--bfile STEM --recode A"),
    ],
)
def test_other_formats_are_refused_with_a_way_to_convert_them(content, advice, tmp_path):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match=advice):
        gpudep.read_table("t")


def test_loom_is_refused():
    with h5py.File("t.loom", "w") as store:
        store["matrix"], store["row_attrs/Gene"], store["col_attrs/CellID"] = (
            COUNTS.T,
            GENES,
            SAMPLES,
        )
    with pytest.raises(InputError, match="h5ad"):
        gpudep.read_table("t.loom")


def test_a_dask_frame():
    assert rho(dask.dataframe.from_pandas(FRAME, 3, sort=False)).equals(rho(FRAME))


@pytest.mark.parametrize("code", ["-999.9", "9.96921e36"])
def test_codes_in_float32(code, caplog):
    frame = FRAME.astype(np.float32)
    frame.iloc[[1, 5], 0] = np.float32(code)
    rho(frame)
    assert "'ACT'" in caplog.text and code in caplog.text
    frame.to_parquet("t.parquet")
    assert gpudep.read_table("t.parquet", missing=[code])["ACT"].isna().sum() == 2


def test_the_integer_na_of_r():
    frame = FRAME.astype(np.int32)
    frame.iloc[3, 0] = -(2**31)
    expected = stats.spearmanr(*np.delete(COUNTS, 3, axis=0).T[:2]).statistic
    assert rho(frame)["spearman"][0] == pytest.approx(expected)
    assert gpudep.score(*frame.to_numpy().T[:2], "spearman") == pytest.approx(expected)


def test_dates_of_any_year():
    days = [datetime.date(year, 12, 31) for year in (1066, 1999, 2024, 9999)]
    frame = pd.DataFrame({"until": days, "order": [1.5, 2, 3, 4]})
    frame.to_csv("t.csv", index=False)
    assert rho(frame)["spearman"][0] == rho("t.csv")["spearman"][0] == pytest.approx(1)


@pytest.mark.parametrize(
    "answers",
    [
        ["0", "1-2", "3 \u2013 9", "10+"],
        ["<5 km", "5-9 km", "10 km", ">10 km"],
        ["1", "2", "10", "11+"],
    ],
)
def test_ranges_rank_in_their_order(answers, caplog):
    frame = pd.DataFrame({"answer": answers * 3, "order": [0.5, 1, 2, 3] * 3})
    frame.to_csv("t.csv", index=False)
    assert rho(frame)["spearman"][0] == rho("t.csv")["spearman"][0] == pytest.approx(1)
    assert " below ".join(map(repr, answers)) in caplog.text


@pytest.mark.parametrize(
    "answers", [["1-5", "5-9", "10+"], ["1-2 days", "3-4 weeks", "5+ days"], ["None", "1-2", "3+"]]
)
def test_other_ranges_are_skipped(answers):
    FRAME.assign(answer=answers * 4).to_csv("t.csv")
    assert list(gpudep.pairwise("t.csv", "spearman").info["skipped"]) == ["answer"]


def test_unordered_codes():
    FRAME.assign(region=[1, 2, 10, None] * 3).to_csv("t.csv")
    table = rho(gpudep.read_table("t.csv", unordered="region"), categories="levels", targets="ACT")
    assert list(table["y"][-3:]) == ["region=1", "region=2", "region=10"]


ORDER = np.random.default_rng(1).permutation(12)
RHO = pytest.approx(stats.spearmanr(*COUNTS.T[:2]).statistic)


def test_whole_numbers_as_ids():
    left, right = (FRAME[[name]].set_axis(range(100, 112)) for name in GENES[:2])
    right = right.iloc[ORDER]
    assert list(rho(left, other=right)["spearman"]) == [RHO]
    assert gpudep.score(left["ACT"], right["BRX"], "spearman") == RHO
    left, right = (side.reset_index(names="Plot") for side in (left, right))
    assert list(rho(left, other=right)["spearman"]) == [RHO]

    with pytest.raises(InputError, match="sample IDs or measurements"):
        rho(left.assign(place=range(12)), other=right.assign(place=range(12)))


def test_ids_that_begin_alike():
    left = FRAME[["ACT"]].set_axis([f"{name}-01A" for name in SAMPLES])
    right = FRAME[["BRX"]].iloc[ORDER]
    assert list(rho(left, other=right, align="prefix")["spearman"]) == [RHO]
    with pytest.raises(InputError, match="align='prefix'"):
        rho(left, other=right)


def test_commas_in_names_and_targets_that_the_table_lacks(tmp_path):
    FRAME.assign(a=[0, 1] * 6, b=[0] * 6 + [1] * 5 + [None]).to_csv("t.csv")
    (tmp_path / "list.txt").write_text("ZNF1\nACT\n")
    flags = ["--covariates", "a,b", "--targets", "list.txt"]
    done = invoke("pairwise", "t.csv", "-m", "spearman", *flags, "-o", "o.csv")
    assert "'ZNF1'" in done.stderr
    assert list(gpudep.load("o.csv").table["n"]) == [11] * 3


def test_a_sheet_that_fits_neither_way_is_described_both_ways():
    FRAME.T.to_csv("genes.csv")
    FRAME[:10].add_prefix("lab ").rename(index="patient {}".format).to_csv("sheet.csv")
    done = invoke("pairwise", "genes.csv", "--rows", "--other", "sheet.csv", code=2)
    assert "has 10 if its rows are samples" in done.stderr


def test_tuples_name_columns_everywhere():
    frame = FRAME.set_axis(pd.MultiIndex.from_product([["a", "b"], ["x", "y"]]), axis=1)
    first, second, third, _ = frame.columns
    assert list(rho(frame, pairs=[(first, second)])["spearman"]) == [RHO]
    for names in (third, [third]):
        assert len(rho(frame, targets=names)) == 3
        assert rho(frame, exclude=names).equals(rho(frame.drop(columns=[third])))
        assert third not in set(rho(frame, covariates=names)["y"])


def test_exclude_spares_a_column_from_being_read():
    FRAME.assign(dirty=[*range(11), "oops"]).to_csv("t.csv")
    assert len(rho("t.csv", exclude=["dirty", "ACT"])) == 3
    with pytest.raises(InputError, match="did you mean 'ACT'"):
        rho(FRAME, exclude="ACTT")


@st.composite
def narrow_tables(draw):
    kind = np.dtype(draw(st.sampled_from(list("bBhHiIqQefd"))))
    about = np.finfo(kind) if kind.kind == "f" else np.iinfo(kind)
    # The least int32 is R's NA.
    ends = [about.min + (kind == np.int32), about.max, about.max - 1, 0, 1]
    return draw(arrays.arrays(kind, (130, 3), elements=st.sampled_from(ends), fill=st.nothing()))


@settings(max_examples=40)
@given(narrow_tables())
def test_no_arithmetic_is_done_in_a_narrow_type(table):
    np.save("t.npy", table)
    ranks = stats.rankdata([np.unique(own, return_inverse=True)[1] for own in table.T], axis=1)
    if np.ptp(ranks, axis=1).all():
        expected = np.corrcoef(ranks)[np.triu_indices(3, 1)]
        np.testing.assert_allclose(rho("t.npy")["spearman"], expected, atol=1e-9)

    if table.itemsize < 8:
        twice = pd.DataFrame(table.T, ["a", "a", "b"]).add_prefix("s")
        twice.astype(np.float32 if table.dtype == np.float16 else table.dtype).to_parquet(
            "t.parquet"
        )
        summed = gpudep.read_table("t.parquet", variables="rows", duplicates="sum")["a"]
        np.testing.assert_array_equal(summed, table[:, :2].astype(float).sum(axis=1))


def test_copies_that_do_not_fit_are_refused_beforehand(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 10**7)
    frame = pd.DataFrame(np.random.default_rng(0).random((6000, 4)))
    with pytest.raises(InputError, match="fewer lags"):
        rho(frame, lags=range(-100, 100))
    with pytest.raises(InputError, match="give 'code' to exclude"):
        rho(frame.assign(code=[f"c{at // 3}" for at in range(6000)]), categories="levels")


def test_a_limit_is_checked_from_the_header(tmp_path):
    (tmp_path / "t.mtx").write_text("%%MatrixMarket matrix coordinate real general\n9 5000001 7\n")
    with pytest.raises(InputError, match="5,000,001 variables"):
        gpudep.read_table("t.mtx")


def test_a_wide_file_is_read_as_a_narrow_one_is():
    wide = pd.concat([FRAME.assign(word=["no", "yes"] * 6, half=0.5)] * 400, axis=1)
    wide.columns = [f"v, {at}" for at in range(wide.shape[1])]
    wide.to_csv("t.csv")
    pd.testing.assert_frame_equal(gpudep.read_table("t.csv"), wide, check_dtype=False)


def test_any_name_gives_well_formed_graph_files(tmp_path):
    edges = pd.DataFrame({"x": ["a\ufffe"], "y": ["<b\uffff\x01"], "weight": [1.0]})
    write_graphml(edges, tmp_path / "t.graphml")
    gpudep.plotting.save(network.plot(edges), tmp_path / "t.svg")
    assert len(minidom.parse("t.graphml").getElementsByTagName("node")) == 2
    assert minidom.parse("t.svg").documentElement.tagName == "svg"
