import json
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pyarrow import parquet

import gpudep
from gpudep import InputError
from gpudep.output import replacing
from tests.support import DATA, related_table

SUFFIXES = ["csv", "tsv", "parquet", "xlsx"]
ODD_NAMES = [
    ["001", "NA", "None", "1", "2.50"],
    ["=1+1", "'=1+1", "-x", "@a", "'plain"],
    ['a,"b"', "two\nlines", " padded ", "\x1b[31m<script>", "\u00b5\t\u4e2d"],
    [0, 1, 2, 3, 4],
    ["0", "1", "2", "3", "4"],
]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("names", ODD_NAMES, ids=lambda names: repr(names[0]))
def test_a_result_comes_back_as_it_was(tmp_path, suffix, names):
    result = gpudep.pairwise(related_table(30).set_axis(names, axis=1), min_samples=30)
    result.save(tmp_path / f"r.{suffix}")
    loaded = gpudep.load(tmp_path / f"r.{suffix}")
    pd.testing.assert_frame_equal(loaded.table, result.table, rtol=1e-15)
    pd.testing.assert_frame_equal(loaded.matrix("mice"), result.matrix("mice"))
    assert loaded.info == (result.info if suffix == "parquet" else {})


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_empty_result_comes_back(tmp_path, suffix):
    gpudep.pairwise(related_table(30), threshold=2).save(tmp_path / f"r.{suffix}")
    assert gpudep.load(tmp_path / f"r.{suffix}").table.shape == (0, 4)


def test_formulas_stay_text(tmp_path):
    result = gpudep.pairwise(related_table(30).set_axis(ODD_NAMES[1], axis=1))
    result.save(tmp_path / "r.csv")
    result.save(tmp_path / "r.xlsx")
    assert (tmp_path / "r.csv").read_text().splitlines()[1].startswith("'=1+1,''=1+1,")
    cell = openpyxl.load_workbook(tmp_path / "r.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_1_opens(suffix):
    result = gpudep.load(DATA / "format1" / f"result.{suffix}")
    assert result.table.shape == (3, 9)
    assert result.table.iloc[0, :5].tolist() == [
        "=a",
        "001",
        12,
        pytest.approx(1),
        pytest.approx(1, abs=0.2),
    ]
    if suffix == "parquet":
        assert result.info["parameters"]["test"] == "tice"


def test_load_refuses_what_it_cannot_read(tmp_path):
    table = parquet.read_table(DATA / "format1" / "result.parquet")
    newer = table.replace_schema_metadata({"gpudep": json.dumps({"format": 2})})
    parquet.write_table(newer, tmp_path / "newer.parquet")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    (tmp_path / "torn.xlsx").write_text("PK")
    for name, cause in {
        "newer.parquet": "needs a newer gpudep",
        "other.csv": "not a result",
        "torn.xlsx": "torn.xlsx",
        "absent.csv": "no such file",
    }.items():
        with pytest.raises(InputError, match=cause):
            gpudep.load(tmp_path / name)


@pytest.mark.parametrize("nameless", [True, False])
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, nameless):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    path = tmp_path / "r.csv"
    with replacing(path) as file:
        file.write(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["r.csv"]


def test_matrix_names_its_choices():
    with pytest.raises(InputError, match="did you mean 'mice'"):
        gpudep.pairwise(related_table(30)).matrix("mic")


def test_matrix_with_none_for_a_name():
    columns = {"a": [1, 2, 3, 4], None: [4, 3, 2, 1], 7: [1, 3, 2, 4]}
    matrix = gpudep.pairwise(columns, "spearman").matrix("spearman")
    assert matrix.loc["None", ["a", 7]].tolist() == pytest.approx([-1, -0.8])


def test_numpy_arguments_and_names_that_are_fractions(tmp_path):
    table = related_table(30).set_axis([0.5, 1.0, 2.0, 4.0, 8.0], axis=1)
    result = gpudep.screen(table, seed=np.int64(3), keep="all")
    for suffix in ("parquet", "csv"):
        result.save(tmp_path / f"r.{suffix}")
        assert gpudep.load(tmp_path / f"r.{suffix}").matrix("p").shape == (5, 5)
    assert gpudep.pairwise(table, min_samples=10**30).table.mice.isna().all()
