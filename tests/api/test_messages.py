"""A message names an option as its reader would write it."""

import numpy as np
import pandas as pd
import pytest

import gpudep
from gpudep import InputError
from tests.support import invoke

TABLE = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=list("abc"))


@pytest.mark.parametrize(
    ("arguments", "flags", "in_python", "in_a_shell"),
    [
        ({"lags": 1}, ["--lags", 1], "series=True", "only with --series"),
        ({"min_samples": 0}, ["--min-samples", 0], "min_samples must", "--min-samples must"),
        ({"strata": "batch"}, ["--strata", "batch"], "strata names", "--strata names"),
        ({"depth": True}, ["--depth"], "(covariates)", "(--covariates)"),
    ],
)
def test_python_is_told_the_argument_and_a_shell_the_flag(
    arguments, flags, in_python, in_a_shell, tmp_path
):
    with pytest.raises(InputError) as refusal:
        gpudep.screen(TABLE, **arguments)
    assert in_python in str(refusal.value) and "--" not in str(refusal.value)
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    said = invoke("screen", tmp_path / "t.csv", *flags, code=2).stderr
    assert in_a_shell in said and "=True" not in said


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: gpudep.screen(TABLE, covariate="a"), "covariates"),
        (lambda: gpudep.pairwise(TABLE, thread=1), "threads"),
        (lambda: gpudep.permutation_test(TABLE.a, TABLE.b, permutation=9), "permutations"),
        (lambda: gpudep.read_table("t.csv", seperator=";"), "separator"),
    ],
)
def test_an_unknown_argument_gets_a_suggestion(call, meant):
    for kind in (InputError, TypeError):
        with pytest.raises(kind, match=f"did you mean '{meant}'"):
            call()


@pytest.mark.parametrize(("test", "advised"), [("tice", True), ("spearman", False)])
def test_no_advice_is_what_the_user_already_does(test, advised):
    (caution,) = gpudep.screen(np.random.default_rng(0).random((6, 60)), test=test).info["cautions"]
    assert ("spearman" in caution) == advised
