"""Two tables of the same samples."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import gpudep
from gpudep import InputError
from tests.support import invoke

VALUES = pd.DataFrame(np.random.default_rng(0).random((20, 4)).round(4), columns=list("abcd"))
LABELLED = VALUES.set_axis([f"S-{at}" for at in range(20)]).rename_axis("sample")
LEFT, RIGHT = LABELLED[["a", "b"]][:17], LABELLED[["c", "d"]][2:].sample(frac=1, random_state=0)


def check(table, rows=slice(2, 17)):
    expected = VALUES[rows].corr().loc[["a", "b"], ["c", "d"]].to_numpy().ravel()
    np.testing.assert_allclose(table.pearson, expected)
    assert set(table.n) == {len(VALUES[rows])}


def numbered(frame):
    return frame.rename(index=lambda label: 100 + int(label[2:])).rename_axis("id")


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (LEFT, RIGHT),
        (LEFT.reset_index(), RIGHT),
        (LEFT.reset_index(), RIGHT.reset_index(names="name").iloc[:, ::-1][["c", "d", "name"]]),
        (LEFT, RIGHT.rename(index=str.lower)),
        (LEFT, RIGHT.rename(index=lambda label: label.replace("-", "."))),
        (numbered(LEFT).reset_index(), numbered(RIGHT).reset_index().astype({"id": float})),
        (numbered(LEFT), numbered(RIGHT).rename(index="X{}".format)),
    ],
)
def test_rows_are_joined_by_id(left, right, caplog):
    check(gpudep.pairwise(left, "pearson", other=right).table)
    assert "matched 15 samples" in caplog.text and "data lost 2" in caplog.text
    assert "other lost 3" in caplog.text


@pytest.mark.parametrize("left_turned", [False, True])
@pytest.mark.parametrize("right_turned", [False, True])
def test_files_may_lie_either_way_round(tmp_path, left_turned, right_turned):
    for name, frame, turned in (("l.csv", LEFT, left_turned), ("r.csv", RIGHT, right_turned)):
        (frame.T if turned else frame).to_csv(tmp_path / name)
    line = ["pairwise", tmp_path / "l.csv", "--other", tmp_path / "r.csv", "-m", "pearson"]
    check(pd.read_csv(io.StringIO(invoke(*line, *["--rows"] * left_turned).stdout)))
    if left_turned and not right_turned:
        assert "--rows" in invoke(*line, "--other-columns", code=2).stderr


def test_plain_row_numbers_and_position_pair_rows_as_they_stand():
    left, right = VALUES[["a", "b"]], VALUES[["c", "d"]]
    for other, align in (
        (right.set_axis(range(5, 25)), "auto"),
        (right.set_axis(LABELLED.index[::-1]), "position"),
    ):
        data = left if align == "auto" else LABELLED[["a", "b"]]
        check(gpudep.pairwise(data, "pearson", other=other, align=align).table, slice(None))
    check(gpudep.pairwise(left[:17], "pearson", other=right[2:][::-1], align="id").table)


def test_two_series_are_joined_too():
    assert gpudep.score(LEFT.a, RIGHT.c, "pearson") == pytest.approx(LEFT.a.corr(RIGHT.c))


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (pd.concat([RIGHT, RIGHT.loc[["S-5"]]]), {}, "other repeats the sample IDs 'S-5'"),
        (RIGHT.T, {}, "with .T"),
        (RIGHT.rename(index="other {}".format), {}, "no sample IDs in common"),
        (RIGHT.to_numpy()[:17], {"align": "id"}, "no sample IDs in common"),
    ],
)
def test_what_cannot_be_joined_is_named(other, options, message):
    with pytest.raises(InputError, match=message):
        gpudep.pairwise(LEFT, other=other, **options)


def test_pairs_from_a_multi_index_and_results_for_clustering():
    index = pd.MultiIndex.from_tuples([("a", "c"), ("a", "d"), ("b", "c"), ("b", "d")])
    for pairs in (index, index.to_numpy()):
        check(gpudep.pairwise(VALUES, "pearson", pairs=pairs).table, slice(None))
    result = gpudep.pairwise(VALUES, "pearson")
    pd.testing.assert_frame_equal(result.matrix("pearson", diagonal=1), VALUES.corr())
    expected = 1 - np.abs(1 - pdist(VALUES.T, "correlation"))
    np.testing.assert_allclose(result.distances("pearson"), expected)
    few = gpudep.pairwise(VALUES, "pearson", top=2)
    assert (few.distances("pearson", missing=1) == 1).sum() == 4
    with pytest.raises(InputError, match="lacks 4 of the pairs"):
        few.distances("pearson")


def test_covariates_may_be_a_dict_of_columns_as_the_table_may():
    random = np.random.default_rng(0)
    table, columns = random.random((30, 3)), {"age": random.random(30), "sex": ["f", "m"] * 15}
    found, expected = (
        gpudep.pairwise(table, "spearman", covariates=given).table
        for given in (columns, pd.DataFrame(columns))
    )
    assert found.equals(expected)
    with pytest.raises(gpudep.InputError, match="differ in length"):
        gpudep.pairwise(table, "spearman", covariates=columns | {"site": [1, 2]})
