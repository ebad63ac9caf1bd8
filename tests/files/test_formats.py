"""The files of particular fields and programs, each written here as that program writes it."""

import gzip
import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import io, sparse

import gpudep
from gpudep import InputError, read_table

COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(1.5, (12, 3)),
    [f"c{at}" for at in range(12)],
    ["g1", "g2", "g3"],
)
TURNED = COUNTS.T.rename_axis("gene")


def read(tmp_path, text, **options):
    (tmp_path / "t.txt").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.txt", **options)


def assert_counts(frame, labels=True, stays_sparse=False):
    assert all(isinstance(kind, pd.SparseDtype) == stays_sparse for kind in frame.dtypes)
    np.testing.assert_array_equal(frame.to_numpy(float), COUNTS)
    assert list(frame) == list(COUNTS) and (not labels or list(frame.index) == list(COUNTS.index))


@pytest.mark.parametrize(
    "annotations",
    [
        {"Chr": 1, "Start": [5, 9, 30], "End": [8, 20, 31], "Strand": "+", "Length": [4, 12, 2]},
        {"start": [1500, 9000, 30_000], "end": [1800, 20_000, 31_000]},
        {"NCBI_tax_id": [2, 561, 9606], "taxonomy": ["k__a", "k__b", "k__c"]},
        {"row m/z": [101.2, 88.1, 340.9], "row retention time": [1.5, 2.5, 3.5]},
    ],
)
def test_annotation_columns_are_not_samples(tmp_path, annotations, caplog):
    table = pd.DataFrame(annotations, TURNED.index).join(TURNED)
    assert_counts(read(tmp_path, table.to_csv(sep="\t"), variables="rows"))
    assert all(repr(name) in caplog.text for name in annotations)
    table.reset_index().to_parquet(tmp_path / "t.parquet")
    assert_counts(read_table(tmp_path / "t.parquet", variables="rows"))


def test_bed_files_and_samples_called_start_and_end(tmp_path):
    bed = pd.DataFrame(
        {"#chrom": "chr1", "start": [5, 9, 30], "end": [8, 20, 31], "name": TURNED.index}
    )
    bed = bed.join(TURNED.reset_index(drop=True))
    assert_counts(read(tmp_path, bed.to_csv(sep="\t", index=False), variables="rows"))
    bare = bed.to_csv(sep="\t", index=False, header=False)
    assert_counts(read(tmp_path, bare, variables="rows"), labels=False)
    nameless = bed.drop(columns="name").to_csv(sep="\t", index=False)
    assert read(tmp_path, nameless, variables="rows").columns[0] == "chr1:5-8"
    times = TURNED.rename(columns={"c0": "start", "c11": "end"})
    assert_counts(read(tmp_path, times.to_csv(), variables="rows"), labels=False)


def test_select_keeps_the_labels(tmp_path):
    wide = TURNED.join(TURNED.add_prefix("raw ") * 7).to_csv()
    assert_counts(read(tmp_path, wide, variables="rows", select="c*"))
    plain = COUNTS.rename_axis("cell").assign(other=1).to_csv()
    assert_counts(read(tmp_path, plain, select=["g[12]", "g3"]))
    with pytest.raises(InputError, match="matches no column"):
        read(tmp_path, plain, select="x*")


def test_codes_for_gaps_in_any_spelling(tmp_path, caplog):
    text = "a;b\n" + "".join(
        f"{cell};{at},5\n" for at, cell in enumerate(["-999", "-999,0", "-9,99e2", *"1234567"])
    )
    assert read(tmp_path, text, missing="-999").a.count() == 7 and not caplog.text
    assert read(tmp_path, text).a.count() == 10
    assert "'a'" in caplog.text and "missing=['-999']" in caplog.text
    pd.DataFrame({"a": [1, -999, 3]}).to_parquet(tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet", missing=-999).a.count() == 2


def test_thousands_where_other_cells_have_decimal_commas(tmp_path):
    cells = pd.DataFrame({"a": ["2.676", "911", "1.395"], "b": ["10,9", "1.670,85", "3"]})
    cells.assign(typed=[1.234, 2.5, 3.125]).to_excel(tmp_path / "t.xlsx", index=False)
    for frame in (read(tmp_path, cells.to_csv(index=False)), read_table(tmp_path / "t.xlsx")):
        assert (frame.a.tolist(), frame.b.tolist()) == ([2676, 911, 1395], [10.9, 1670.85, 3])
    assert frame.typed.tolist() == [1.234, 2.5, 3.125]


def test_values_below_a_limit_and_one_message_for_all_faults(tmp_path):
    text = "a,b,c\n0.4,<LOD,1\n<0.01,-2.5,2\n0.2,n.d.,oops\n< 0.05,3.5,4\n"
    with pytest.raises(InputError, match=r"'a'.*'b'.*'c'.*below_limit"):
        read(tmp_path, text)
    frame = read(tmp_path, text, below_limit="lowest", missing="oops")
    assert frame.a.rank().tolist() == [4, 1.5, 3, 1.5] and frame.b.rank().tolist() == [
        1.5,
        3,
        1.5,
        4,
    ]


@pytest.mark.parametrize(
    ("low", "high"),
    [("No", "yes"), ("low", "HIGH"), ("-", "+"), ("control", "case"), ("None", "Statin")],
)
def test_two_levels_take_their_natural_order(tmp_path, low, high, caplog):
    frame = read(tmp_path, f"a,b\n1,{low}\n2,{low}\n3,{high}\n4,{high}\n")
    for table in (frame, frame.astype({"b": "category"})):
        assert gpudep.pairwise(table, "spearman").table.spearman[0] > 0.8
    assert f"{low!r} below {high!r} in 'b'" in caplog.text


def test_none_is_a_level_but_beside_yes_and_no(tmp_path):
    frame = read(tmp_path, "n,drug,smokes\n1,None,None\n2,Aspirin,yes\n3,Statin,no\n")
    assert (frame.drug.nunique(), frame.smokes.nunique()) == (3, 2)


@pytest.mark.parametrize(
    "under", ["", ",mg/L,%,NTU\n", "#q2:types,numeric,numeric,numeric\n,How many?,Why?,When?\n"]
)
@pytest.mark.parametrize(
    "below", ["", "Source: a survey\n", ",,,\nMade up,,,\nLast Updated: 1/2/2025,,,\n"]
)
def test_units_and_footers_are_not_samples(tmp_path, under, below):
    header, body = COUNTS.to_csv().split("\n", 1)
    assert_counts(read(tmp_path, f"{header}\n{under}{body}{below}"))


def test_a_counter_of_rows_gets_a_note(tmp_path, caplog):
    read(tmp_path, COUNTS.assign(number=range(1, 13)).to_csv())
    assert "'number' only counts the rows" in caplog.text


@pytest.mark.parametrize("rows", ["columns", "rows"])
def test_gct(tmp_path, rows):
    old = "#1.2\n3\t12\n" + TURNED.assign(Description=7).iloc[:, np.r_[12, :12]].to_csv(sep="\t")
    assert_counts(read(tmp_path, old, variables=rows))
    header, body = old.split("\n", 3)[2:]
    assert_counts(
        read(tmp_path, f"#1.3\n3\t12\t1\t1\n{header}\nage\tna" + "\t50" * 12 + f"\n{body}")
    )
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, old.rpartition("g3")[0])


def test_arff(tmp_path):
    head = "% a comment\n@RELATION r\n@attribute 'gr\u00f6\u00dfe x' real\n"
    head += "@attribute id string\n@attribute k {u,v}\n"
    frame = read(tmp_path, head + "@data\n1.5,'a b',u\n?,c,?\n")
    assert frame.fillna(0).to_dict("list") == {
        "gr\u00f6\u00dfe x": [1.5, 0],
        "id": ["a b", "c"],
        "k": ["u", 0],
    }


@pytest.mark.parametrize(("genes", "suffix"), [("features", ".gz"), ("genes", "")])
def test_matrix_market_and_a_tenx_folder(tmp_path, genes, suffix):
    opener = gzip.open if suffix else open
    with opener(tmp_path / f"matrix.mtx{suffix}", "wb") as file:
        io.mmwrite(file, sparse.coo_matrix(TURNED))
    for name, lines in ((genes, [f"ENS{g}\t{g}" for g in COUNTS]), ("barcodes", COUNTS.index)):
        with opener(tmp_path / f"{name}.tsv{suffix}", "wt") as file:
            file.write("\n".join(lines) + "\n")
    for rows in ("columns", "rows"):
        assert_counts(read_table(tmp_path, variables=rows), stays_sparse=True)
    alone = read_table(tmp_path / f"matrix.mtx{suffix}", variables="rows")
    assert_counts(alone.set_axis(COUNTS.columns, axis=1), labels=False, stays_sparse=True)
    matrix = tmp_path / f"matrix.mtx{suffix}"
    matrix.write_bytes(matrix.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_table(tmp_path)


@pytest.mark.parametrize("genes", ["matrix/features/name", "GRCh38/gene_names"])
def test_tenx_hdf5(tmp_path, genes):
    matrix, group = sparse.csc_matrix(TURNED), genes.partition("/")[0]
    with h5py.File(tmp_path / "t.h5", "w") as store:
        for part in ("data", "indices", "indptr", "shape"):
            store[f"{group}/{part}"] = getattr(matrix, part)
        store[genes], store[f"{group}/barcodes"] = (
            np.array(list(n), "S") for n in (COUNTS, COUNTS.index)
        )
    assert_counts(read_table(tmp_path / "t.h5"), stays_sparse=True)


def test_anndata_its_layers_and_its_old_layout(tmp_path):
    data = anndata.AnnData(-COUNTS.astype(float), layers={"counts": sparse.csr_matrix(COUNTS)})
    data.write_h5ad(tmp_path / "t.h5ad")
    assert_counts(read_table(tmp_path / "t.h5ad", layer="counts"), stays_sparse=True)
    assert gpudep.pairwise(data, layer="counts").table.equals(gpudep.pairwise(COUNTS).table)
    with pytest.raises(InputError, match="choose 'counts' with layer"):
        gpudep.pairwise(data, layer="raw")
    with h5py.File(tmp_path / "old.h5ad", "w") as store:
        store["X"] = COUNTS.to_numpy(np.float32)
        for key, names in (("obs", COUNTS.index), ("var", COUNTS.columns)):
            store[key] = np.array([(name,) for name in names], [("index", "S4")])
    assert_counts(read_table(tmp_path / "old.h5ad"))


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_stata_spss_and_sas(tmp_path, kind, monkeypatch):
    labels = {} if kind == "xport" else {"variable_value_labels": {"g1": {0: "z", 1: "a"}}}
    getattr(pyreadstat, f"write_{kind}")(COUNTS.astype(float), tmp_path / "t", **labels)
    assert_counts(read_table(tmp_path / "t"), labels=False)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install '.\[formats\]'"):
        read_table(tmp_path / "t")


def test_long_form(tmp_path):
    long = COUNTS.rename_axis("cell").reset_index().melt("cell")
    long.to_parquet(tmp_path / "t.parquet")
    columns = "cell,variable,value"
    assert_counts(read(tmp_path, long.to_csv(index=False), long=columns))
    assert_counts(read_table(tmp_path / "t.parquet", long=columns.split(",")))
    assert read(tmp_path, long[:-1].to_csv(), long=columns).g3.count() == 11
    twice = pd.concat([long, long[:1].assign(value=50)]).to_csv(index=False)
    with pytest.raises(InputError, match="line 38 gives 'g1' of sample 'c0' a second value"):
        read(tmp_path, twice, long=columns)
    summed = read(tmp_path, twice, long=columns, duplicates="sum")
    assert (summed.g1 - COUNTS.g1).tolist() == [50] + [0] * 11


def test_duplicate_names(tmp_path):
    text = "a,b,a,a.1,a\n1,2,3,4,5\n6,7,8,9,10\n"
    with pytest.raises(InputError, match=r"'a'; pass read_table's duplicates"):
        read(tmp_path, text)
    assert read(tmp_path, text, duplicates="first").a.tolist() == [1, 6]
    assert read(tmp_path, text, duplicates="sum").a.tolist() == [9, 24]
    assert list(read(tmp_path, text, duplicates="rename")) == ["a", "b", "a.2", "a.1", "a.3"]
