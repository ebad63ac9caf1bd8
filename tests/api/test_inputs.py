import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import gpudep
from gpudep import InputError, MICe
from tests.support import related_table

RANKS = np.random.default_rng(1).permutation(40)
Y = np.cos(RANKS / 5.0)
DAY = datetime.date(2020, 1, 1)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


SAME_ORDER = {
    "above 2^53": RANKS + 2**62,
    "unsigned": RANKS.astype(np.uint64) + np.uint64(2**63),
    "python integers": [2**80 + int(r) for r in RANKS],
    "tiny": RANKS * 1e-300,
    "huge": (RANKS - 20) * 8e306,
    "float16": RANKS.astype(np.float16),
    "big-endian": RANKS.astype(">f8"),
    "long double": 1 + RANKS.astype(np.longdouble) / 64,
    "list": RANKS.tolist(),
    "decimals": [decimal.Decimal(int(r)) / 8 for r in RANKS],
    "strided": np.repeat(RANKS, 3)[::3],
    "read-only": read_only(RANKS),
    "column": RANKS[:, None],
    "nanoseconds": np.datetime64("2024-01-01", "ns") + RANKS,
    "dates": [DAY + datetime.timedelta(int(r)) for r in RANKS],
    "zoned": pd.Series(pd.to_datetime(RANKS, unit="h", utc=True)),
    "nullable": pd.array(RANKS + 2**62, dtype="Int64"),
    "arrow": pd.Series(RANKS, dtype="int64[pyarrow]"),
    "ordered": pd.Categorical.from_codes(RANKS, [f"{99 - k}" for k in range(40)], ordered=True),
    "polars": pl.Series(RANKS + 2**62),
}


@pytest.mark.parametrize("kind", SAME_ORDER)
def test_values_keep_their_order_in_any_type(kind, backend):
    for measure in ("mice", "pearson"):
        expected = gpudep.score(RANKS.astype(float), Y, measure, backend="numpy")
        found = gpudep.score(SAME_ORDER[kind], Y, measure, backend=backend)
        assert found == pytest.approx(expected, abs=1e-6)


def test_booleans_and_two_level_text():
    expected = gpudep.score((RANKS > 9) * 1.0, Y)
    assert gpudep.score(RANKS > 9, Y) == expected
    assert gpudep.score(np.where(RANKS > 9, "yes", "no"), Y) == expected


GAP = RANKS % 4 == 0
WITH_GAPS = {
    "nan": np.where(GAP, np.nan, RANKS),
    "masked": np.ma.array(RANKS, mask=GAP),
    "none": [None if gap else 2**60 + int(r) for r, gap in zip(RANKS, GAP, strict=True)],
    "nullable": pd.Series(RANKS + 2**60, dtype="Int64").mask(GAP),
    "nullable floats": pd.Series(RANKS, dtype="Float64").mask(GAP),
    "not a time": pd.Series(pd.to_datetime(RANKS, unit="D")).mask(GAP),
    "polars": pl.Series([None if g else 2**60 + int(r) for r, g in zip(RANKS, GAP, strict=True)]),
}


@pytest.mark.parametrize("kind", WITH_GAPS)
def test_a_pair_uses_its_complete_rows(kind, backend):
    expected = gpudep.score(RANKS[~GAP], Y[~GAP], backend="numpy")
    assert gpudep.score(WITH_GAPS[kind], Y, backend=backend) == pytest.approx(expected, abs=1e-6)


def test_shared_gaps_are_no_relationship():
    data = np.random.default_rng(0).random((400, 2))
    data[:200] = np.nan
    row = gpudep.screen(data, keep="all").table.iloc[0]
    assert row["n"] == 200 and row["mice"] < 0.3 and row["p"] > 0.05


def test_every_kind_of_table_gives_the_same_scores(tmp_path):
    frame = related_table(50)
    frame.to_csv(tmp_path / "t.csv", index=False)
    array = frame.to_numpy()
    expected = gpudep.pairwise(frame, backend="numpy").table["mice"]
    for data in (
        array,
        np.asfortranarray(array),
        np.ma.masked_invalid(array),
        array.tolist(),
        frame.to_dict("list"),
        frame.to_records(index=False),
        pl.from_pandas(frame),
        sparse.csr_array(array),
        sparse.coo_matrix(array),
        tmp_path / "t.csv",
    ):
        np.testing.assert_allclose(gpudep.pairwise(data).table["mice"], expected, atol=1e-6)


def test_constants_score_zero_and_are_not_tested(backend):
    frame = related_table(30, gaps=False)[["t", "wave"]].assign(flat=3.0)
    scores = gpudep.pairwise(frame, ["mice", "tice", "mic", "pearson"], backend=backend).table
    assert (scores[scores.y == "flat"].iloc[:, 3:] == 0).all(axis=None)
    result = gpudep.screen(frame, keep="all", permutations=99, backend=backend)
    assert result.info["pairs_tested"] == 1
    assert result.info["skipped"] == {"flat": "constant"}


def test_unusable_columns_are_skipped_by_name(caplog):
    frame = related_table(30).assign(
        word=[f"w{k}" for k in range(30)], void=np.nan, kind=pd.Categorical(list("abc") * 10)
    )
    skipped = gpudep.pairwise(frame).info["skipped"]
    assert skipped == {"word": "text", "void": "empty", "kind": "unordered categories"}
    assert all(repr(name) in caplog.text for name in skipped)


FRAME = related_table(20)


@pytest.mark.parametrize(
    ("call", "culprit"),
    [
        (lambda: gpudep.pairwise(FRAME[["t", "wave", "t"]]), "duplicate variable names: 't'"),
        (lambda: gpudep.score([1, 2, 3], [1, 2]), "x has 3 values but y has 2"),
        (lambda: gpudep.score([1, None], [None, 2]), "at least 2 samples"),
        (lambda: gpudep.score(np.ones((4, 2)), range(4)), "x must be one variable"),
        (lambda: gpudep.score(list("abcd"), range(4)), "x cannot be scored: it is text"),
        (lambda: gpudep.score([1, 2, "<3", 4], range(4)), "holds '<3'"),
        (lambda: gpudep.score(range(4), [1j, 2, 3, 4j]), "y cannot be scored"),
        (lambda: gpudep.score([1, 2, np.inf], [1, 2, 3], "pearson"), "infinite values in 'x'"),
        (lambda: gpudep.pairwise({"a": [1, 2], "b": [1]}), "variable 'b'"),
        (lambda: gpudep.pairwise([[1, 2], [1]]), "equal length"),
        (lambda: gpudep.pairwise(FRAME, other=FRAME[:5]), "20 rows but other has 5"),
        (lambda: gpudep.pairwise(FRAME[["t"]]), "1 variable"),
        (lambda: gpudep.pairwise(FRAME[:0]), "no rows"),
        (lambda: gpudep.pairwise(FRAME, "mise"), "did you mean 'mice'"),
        (lambda: gpudep.pairwise(FRAME, "mice:alfa=.5"), "did you mean 'alpha'"),
        (lambda: gpudep.pairwise(FRAME, "mice:alpha"), "alpha needs a value"),
        (lambda: gpudep.pairwise(FRAME, []), "measures is empty"),
        (lambda: gpudep.pairwise(FRAME, pairs=[("t", "wav")]), "did you mean 'wave'"),
        (lambda: gpudep.pairwise(FRAME, pairs=[(0, 9)]), "position 9"),
        (lambda: gpudep.pairwise(FRAME, pairs=[0, 1]), "shape"),
        (lambda: gpudep.pairwise(FRAME, top=0), "top must be at least 1"),
        (lambda: gpudep.pairwise(FRAME, threshold=np.nan), "threshold"),
        (lambda: gpudep.pairwise(FRAME, thread=2), "did you mean 'threads'"),
        (lambda: gpudep.pairwise(FRAME, threads=1.5), "threads"),
        (lambda: gpudep.pairwise(FRAME, memory="lots"), "memory"),
        (lambda: gpudep.pairwise(FRAME, memory=10), "raise memory"),
        (lambda: gpudep.pairwise(FRAME, backend="gpu"), "unknown backend"),
        (lambda: gpudep.screen(FRAME, fdr=np.nan), "fdr"),
        (lambda: gpudep.screen(FRAME, fdr=5), "fdr"),
        (lambda: gpudep.screen(FRAME, seed=-1), "seed"),
        (lambda: gpudep.screen(FRAME, permutations=0), "permutations"),
        (lambda: gpudep.screen(FRAME, correction="fdr"), "unknown correction"),
        (lambda: MICe(alpha=np.nan), "alpha"),
        (lambda: MICe(alpha=1.5), "alpha"),
        (lambda: MICe(c=0), "mice's c"),
        (lambda: MICe(cells=3), "cells"),
        (lambda: MICe(alpha=0.5, cells=9), "not both"),
        (lambda: MICe(symmetric="no"), "symmetric"),
    ],
)
def test_bad_input_names_the_culprit(call, culprit):
    with pytest.raises(InputError, match=culprit):
        call()
