import math
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpudep
from devtools.places import external
from gpudep import GMIC, MAS, MCN, MEV, MIC, MICe, TICe
from gpudep.measures.mine import definition
from gpudep.measures.mine.cpu import bundles, lanes, single
from gpudep.measures.mine.cpu.choice import choose_kernel
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job
from tests.support import (
    awkward_tables,
    check_agreement,
    check_reference,
    reference_cases,
    related_table,
    scores_and_draws,
)

CASES = reference_cases("mine")
GRIDS = st.builds(
    lambda budget, c: budget | {"c": c},
    st.sampled_from([{}, {"alpha": 0.5}, {"alpha": 1}, {"cells": 4}, {"cells": 17.5}]),
    st.sampled_from([0.4, 1, 2.5, 15]),
)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_minepy_values(case, backend):
    check_reference("mine", case, backend)


@pytest.mark.parametrize(("name", "first"), [("who", 2), ("spellman", 0)])
def test_minepy_values_on_real_tables(name, first, backend):
    expected = pd.read_csv(external(f"reference/{name}_pairs.csv"))
    table = gpudep.read_table(external(f"data/{name}.csv")).iloc[:, first:]
    pairs = expected[["i", "j"]].to_numpy()
    found = gpudep.pairwise(table, ["mice", "tice"], pairs=pairs, backend=backend).table
    assert found["n"].tolist() == expected["n"].tolist()
    np.testing.assert_allclose(
        found[["mice", "tice"]], expected[["mice", "tice"]], atol=1e-6, rtol=0
    )


@settings(max_examples=120)
@given(awkward_tables(), GRIDS, st.booleans())
def test_cpu_equals_definition(table, grid, symmetric):
    measures = [MICe(**grid, symmetric=symmetric), TICe(**grid), MAS(**grid), MEV(**grid)]
    check_agreement(table, measures, "cpu", "numpy", 1e-6, draws=1)


@pytest.mark.parametrize("n", [63, 64, 65, 127, 128, 129, 700])
def test_cpu_equals_definition_at_word_edges(n):
    measures = ["mice", "tice", MIC(c=3), GMIC(c=3, p=0), GMIC(c=3, p=2), MCN(c=3, eps=0.1)]
    check_agreement(related_table(n, n), measures, "cpu", "numpy", 1e-6, draws=1)


@pytest.mark.parametrize(("n", "cells"), [(32_000, 12), (32_001, 12), (3000, 160), (400, 400)])
def test_cpu_equals_definition_where_types_widen(n, cells):
    table = related_table(n)[["t", "rounded", "gappy"]]
    measures = [MICe(cells=cells, c=2), TICe(cells=cells, c=2)]
    check_agreement(table, measures, "cpu", "numpy", 1e-6, draws=1)


@settings(max_examples=60)
@given(awkward_tables(300))
def test_skipping_passes_never_changes_the_largest_entry(table):
    alone = gpudep.pairwise(table, MICe(alpha=0.8)).table
    whole = gpudep.pairwise(table, [MICe(alpha=0.8), TICe(alpha=0.8)]).table
    pd.testing.assert_series_equal(alone["mice"], whole["mice"], check_exact=True)
    assert not (whole[["mice", "tice"]] > 1).any(axis=None)


def test_hand_worked_grid(backend):
    # The halves of x are 0 0 1 0 | 1 1 0 1 along y. Cutting y after two points is best.
    y = [1, 2, 4, 7, 3, 5, 6, 8]
    entropy = -(1 / 3 * math.log2(1 / 3) + 2 / 3 * math.log2(2 / 3))
    found = gpudep.score(range(8), y, MICe(cells=4), backend=backend)
    assert found == pytest.approx(1 - 6 / 8 * entropy, abs=1e-7)


def test_gmic_at_zero_is_the_geometric_mean():
    entries = {(2, 2): 0.1, (2, 3): 0.4, (3, 2): 0.2}
    found = definition.statistic(entries, *GMIC(p=0).statistic)
    assert found == pytest.approx((0.1 * 0.4 * 0.4) ** (1 / 3))


def test_symmetric_ignores_the_order(backend):
    table = related_table(60, gaps=False)
    one_way, other_way = (
        [gpudep.score(x, y, TICe(symmetric=s), backend=backend) for s in (True, False)]
        for x, y in ((table.t, table.wave), (table.wave, table.t))
    )
    assert one_way[0] == pytest.approx(other_way[0], abs=1e-12)
    assert one_way[1] != pytest.approx(other_way[1], abs=1e-3)


def test_budget_table_equals_the_scalar_power():
    for measure in (MICe(), MIC(), MIC(alpha=0.5), MIC(alpha=1), TICe()):
        grids = measure.grids
        assert grids.budgets(3000).tolist() == [grids.budget(n) for n in range(3001)]
    assert MIC().grids.budget(32) == 7


def test_long_sorted_and_two_valued_columns():
    line = np.arange(100_000)
    assert gpudep.score(line, line) == pytest.approx(1, abs=1e-9)
    assert gpudep.score(line % 2, line % 2) == pytest.approx(1, abs=1e-9)
    assert gpudep.score(line, line % 2, "tice") < 1e-3


def by_packer(packer, table, measures, draws=7):
    with mock.patch("gpudep.measures.mine.cpu.choose_kernel", return_value=packer):
        return scores_and_draws(table, measures, "cpu", draws=draws)


@pytest.mark.parametrize(("packer", "most_rows"), [(lanes, 48), (bundles, 140)])
@settings(max_examples=60)
@given(data=st.data(), grid=GRIDS)
def test_pairs_in_step_give_the_bits_of_the_general_kernel(packer, most_rows, data, grid):
    table = data.draw(awkward_tables(most_rows))
    measures = [TICe(**grid), MICe(**grid, symmetric=True), GMIC(**grid), MIC(**grid)]
    np.testing.assert_array_equal(
        by_packer(packer, table, measures), by_packer(single, table, measures)
    )


@pytest.mark.parametrize("n", [31, 32, 33, 255, 256, 511, 513, 1000])
@pytest.mark.parametrize("gaps", [False, True])
def test_bundles_at_the_edges_of_words_and_tables(n, gaps):
    table = related_table(n, gaps=gaps)
    np.testing.assert_array_equal(
        by_packer(bundles, table, ["tice", "mice"]), by_packer(single, table, ["tice", "mice"])
    )


@pytest.mark.parametrize(
    ("measure", "n", "gaps", "packer"),
    [
        (TICe(), 20, False, lanes),
        (TICe(), 300, True, bundles),
        (MICe(), 300, False, bundles),
        (MICe(), 300, True, bundles),
        (MICe(), 40, True, bundles),
        (MICe(alpha=1, c=0.5), 300, False, single),
        (MIC(), 300, False, single),
        (TICe(), 5000, False, single),
    ],
)
def test_the_choice_of_kernel(measure, n, gaps, packer):
    table = make_job(Inputs(related_table(n, gaps=gaps)), [measure]).table
    assert choose_kernel(measure.grids, table.resident) is packer


def test_a_perfect_grid_scores_exactly_1():
    assert {
        gpudep.score(range(n), range(n), name) for n in range(4, 200, 2) for name in ("mice", "mic")
    } == {1}
