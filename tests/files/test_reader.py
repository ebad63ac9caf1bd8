import bz2
import gzip
import io

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse

import gpudep
from gpudep import InputError, read_table
from tests.support import invoke, run

CLEAN = pd.DataFrame(
    {
        "001": [1.5, -2.25, 3.125, np.nan, 0.5, 1234.5, 7.75, 8.0],
        "NA": [1200, 35, 1_000_000, 4, 5, 6, 77, -8000],
        "None": [0.25, np.nan, 1e-7, 4.5, 5.5, 6.5, 7.5, 8.5],
        "gr\u00f6\u00dfe, \u00b5m": [8.5, 7.25, 6.5, 5.25, 4.5, 3.25, 2.5, 1.25],
    }
)


def written(
    separator=",",
    decimal=".",
    thousands="",
    gap="",
    labels=None,
    above="",
    trailing=False,
    spaced=False,
    quoted=False,
):
    def quote(cell):
        return (
            f'"{cell}"' if quoted or separator in cell or (separator == " " and not cell) else cell
        )

    def number(value):
        text = f"{value:_}".replace(".", decimal).replace("_", thousands)
        return gap if value != value else text

    lines = [list(CLEAN.columns)] + [
        [number(v) for v in row] for row in CLEAN.itertuples(index=False)
    ]
    if labels:
        lines = [[""] * (labels == "pandas") + lines[0]] + [
            [f"r{k}", *row] for k, row in enumerate(lines[1:])
        ]
    text = [separator.join(map(quote, line)) + separator * trailing for line in lines]
    if spaced:
        text[3:3] = ["", separator * (len(lines[1]) - 1)]
    return above + "\n".join(text) + "\n" * (1 + 2 * spaced)


def read(tmp_path, content, name="t.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / name, **options)


def assert_clean(frame):
    pd.testing.assert_frame_equal(
        frame.reset_index(drop=True), CLEAN, check_dtype=False, check_exact=True
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=400)
@given(
    separator=st.sampled_from(",\t; |"),
    marks=st.sampled_from(
        [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]
    ),
    gap=st.sampled_from(["", "NA", "#N/A", "NULL", ".", "nan", "n/a", "-"]),
    labels=st.sampled_from([None, "pandas", "R"]),
    above=st.sampled_from(
        ["", "Table 1\n\n", '# made, by; a "program\n# twice\n', "Results of 2024, part 2\n"]
    ),
    layout=st.fixed_dictionaries(dict.fromkeys(["trailing", "spaced", "quoted"], st.booleans())),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    compress=st.sampled_from([bytes, bytes, gzip.compress, bz2.compress]),
)
def test_any_combination_of_forms_gives_the_clean_table(
    folder, separator, marks, gap, labels, above, layout, ending, encoding, compress
):
    text = written(separator, *marks, gap, labels, above, **layout).replace("\n", ending)
    # Cut at its spaces, this title has as many cells as the table, so it takes the flag.
    header = 2 if separator == " " and above.startswith("Results") else None
    assert_clean(read(folder, compress(text.encode(encoding)), header=header))


@settings(max_examples=500)
@given(
    st.one_of(
        st.binary(max_size=60),
        st.text('ab01.,;\t "\n\r#-e%<\x00\u00e9', max_size=60).map(str.encode),
    ),
    st.booleans(),
)
@example(b"PAR1\x15torn", False)
@example(b"\x1f\x8btorn", False)
@example(b"PK\x03\x04torn", False)
@example(b"\x93NUMPYtorn", False)
@example(b"\x89HDFtorn", False)
def test_any_bytes_give_a_table_or_an_input_error(folder, content, in_rows):
    try:
        frame = read(folder, content, variables="rows" if in_rows else "columns")
        gpudep.pairwise(frame, "spearman")
    except InputError as error:
        assert str(error)
    else:
        assert frame.size


@settings(max_examples=300)
@given(st.integers(0, 10_000), st.integers(0, 3), st.text('x1.,"\n#', max_size=2))
def test_a_damaged_file_gives_a_table_or_an_input_error(folder, place, dropped, inserted):
    text = written()
    place %= len(text)
    try:
        frame = read(folder, text[:place] + inserted + text[place + dropped :])
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert len(frame) >= len(CLEAN) - 1


def test_binary_formats(tmp_path):
    CLEAN.rename(index=str).to_parquet(tmp_path / "t.parquet")
    CLEAN.to_feather(tmp_path / "t.feather")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="data", startrow=2, startcol=1)
        book.sheets["data"].write(0, 0, "A title")
        CLEAN[:3].to_excel(book, sheet_name="less")
    labels = {"obs": pd.DataFrame(index=list("abcdefgh")), "var": pd.DataFrame(index=CLEAN.columns)}
    anndata.AnnData(CLEAN.to_numpy(), **labels).write_h5ad(tmp_path / "t.h5ad")
    for suffix in ("parquet", "feather", "xlsx", "h5ad"):
        assert_clean(read_table(tmp_path / f"t.{suffix}"))
    assert len(read_table(tmp_path / "t.xlsx", sheet="less")) == 3
    np.save(tmp_path / "t.npy", CLEAN.to_numpy().T)
    assert_clean(read_table(tmp_path / "t.npy", variables="rows").set_axis(CLEAN.columns, axis=1))
    thinned = CLEAN.mask(CLEAN < 5, 0)
    anndata.AnnData(sparse.csr_matrix(thinned.to_numpy()), **labels).write_h5ad(tmp_path / "s.h5ad")
    assert isinstance(read_table(tmp_path / "s.h5ad").dtypes.iloc[0], pd.SparseDtype)
    assert gpudep.pairwise(tmp_path / "s.h5ad").table.equals(gpudep.pairwise(thinned).table)


def test_standard_input(tmp_path):
    CLEAN.to_csv(tmp_path / "t.csv", index=False)
    piped = run("pairwise", "-", input=written(";", ","), encoding="utf-8")
    assert piped.stdout == invoke("pairwise", tmp_path / "t.csv").stdout


def test_variables_in_rows(tmp_path, caplog):
    text = CLEAN.rename(index="sample_{}".format).T.rename_axis("gene").to_csv()
    assert_clean(read(tmp_path, text, variables="rows"))
    assert "variables='rows'" not in caplog.text
    read(tmp_path, "gene,S1,S2,S3\nYAL001C,1.5,2.5,3.5\nYAL002W,4.5,5.5,6.5\n")
    assert "variables='rows'" in caplog.text


def test_no_header_and_headers_of_numbers(tmp_path):
    bare = CLEAN.to_csv(index=False, header=False)
    assert_clean(read(tmp_path, bare).set_axis(CLEAN.columns, axis=1))
    assert list(read(tmp_path, "# a,b,c,d\n" + bare)) == list("abcd")
    fractions = pd.DataFrame(np.random.default_rng(0).random((9, 3)))
    assert list(read(tmp_path, fractions.to_csv(index=False))) == ["0", "1", "2"]
    years = "2001,2002,2003\n5,3,8\n1,9,2\n"
    with pytest.raises(InputError, match=r"header=1.*header=0"):
        read(tmp_path, years)
    assert (len(read(tmp_path, years, header=1)), len(read(tmp_path, years, header=0))) == (2, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,<0.01\n5,6\n", "line 4 of 'b' has '<0.01'"),
        ("a,b\n1,<1\n3,<1\n5,<1\n7,2.5\n", "line 2 of 'b' has '<1'"),
        ('t,b\n"x\ny",1\nz,2\nw,1O\n', "line 5 of 'b' has '1O'"),
        ("a;b\n1,5;1\n2.5;2\n3,5;3\n", "line 3 of 'a' has '2.5'"),
        ("a;b\n1.234;1\n2.500;2\n", "fraction or thousands; give the mark as read_table's decimal"),
        ("a\tb\n1,234\t1\n2,500\t2\n", "read_table's decimal"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8\n", "line 4 has 2 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3 opens a quote"),
        ("a,b,a\n1,2,3\n", "duplicate variable names: 'a'"),
        ("a,b\n", "no rows"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0", "cannot be read as an Excel workbook"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_each_flag_settles_its_case(tmp_path):
    assert read(tmp_path, "a;b\n1.234;1\n2.500;2\n", decimal=",").a.tolist() == [1234, 2500]
    assert read(tmp_path, "a;b\n1.234;1\n2.500;2\n", decimal=".").a.tolist() == [1.234, 2.5]
    assert read(tmp_path, "a,b\n1,ND\n2,-999\n3,4\n", missing=["nd", "-999"]).b.count() == 1
    assert list(read(tmp_path, "a,b\n1,2\n3,x1\n4,5\n", exclude="b")) == ["a"]
    assert list(
        read(tmp_path, "\u0159:b\n1:2\n".encode("cp1250"), encoding="cp1250", separator=":")
    ) == ["\u0159", "b"]


def test_types_of_columns(tmp_path):
    text = (
        "big,yes,sign,day,late,share,price,city\n"
        "9007199254740993,TRUE,+,2024-03-01,13/01/2024,12.5%,$5,Oslo\n"
        "9007199254740992,false,-,2024-01-02,02/02/2024,50%,-$7.25,Rome\n"
        ",NA,+,,,,,Lima\n"
    )
    frame = read(tmp_path, text)
    assert frame.big[0] - frame.big[1] == 1
    assert frame.iloc[1, 1:7].tolist() == [
        False,
        "-",
        pd.Timestamp(2024, 1, 2),
        pd.Timestamp(2024, 2, 2),
        0.5,
        -7.25,
    ]
    assert gpudep.pairwise(frame).info["skipped"] == {"city": "text"}


def test_an_empty_row_keeps_two_files_in_step(tmp_path):
    values = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
    for name, row in (("x.csv", 2), ("y.csv", 9)):
        values.drop(index=row).reindex(values.index).to_csv(tmp_path / name, index=False)
    done = invoke("pairwise", tmp_path / "x.csv", "--other", tmp_path / "y.csv", "-m", "spearman")
    first = pd.read_csv(io.StringIO(done.stdout)).iloc[0]
    assert (first.n, first.spearman) == (10, pytest.approx(1))


def test_a_row_of_totals_is_no_sample(tmp_path):
    text = "site,day,dose\nOslo,5 Mar 2024,1\nRome,15-Jan-2024,2\nTotal,,3\n"
    frame = read(tmp_path, text)
    assert frame.dose.tolist() == [1, 2] and frame.day[1] == pd.Timestamp(2024, 1, 15)
    assert len(read(tmp_path, text.replace("Oslo", "Total"))) == 3
