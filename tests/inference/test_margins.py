"""Each margin of safety has a case that is right with it, and wrong without it."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import gpudep
from devtools import design_trials, null_trials, tail_trials
from gpudep.inference import policy, refine
from gpudep.inference.tails.exact import Exact
from gpudep.measures.correlation import Pearson

CASES = {}


def margin(**removed):
    """The case says whether its p-values are right. These values remove the margin."""
    return lambda case: CASES.setdefault(case.__name__, (case, removed))


def p_of(x, y, test, **options):
    data = {"x": x, "y": y}
    return gpudep.screen(data, test=test, rank=test, keep="all", **options).table.p[0]


def two_by_two(n, x_ones, y_ones, both):
    """x, y, and the chance of at least so many rows with a 1 in both."""
    x, y = np.arange(n) < x_ones, np.roll(np.arange(n) < y_ones, x_ones - both)
    return x, y, stats.hypergeom.sf(both - 1, n, x_ones, y_ones)


@margin(fewest_coincidences=0)
def five_carriers_are_found():
    # The carriers have five of the 20 highest values.
    x, y = np.isin(np.arange(400), [380, 385, 390, 395, 399]), np.arange(400)
    return p_of(x, y, "smooth") < 1e-5


@margin(coincidences_of_few_levels=0)
def smooth_meets_fishers_test():
    x, y, tail = two_by_two(100, 50, 50, 33)
    return p_of(x, y, "smooth") >= 0.9 * 2 * tail


@margin(fewest_telling_rows=0)
def one_carrier_is_one_in_n():
    y = np.exp(stats.norm.ppf((np.arange(30) + 0.5) / 30) / 2)
    return p_of(np.arange(30) == 29, y, "pearson") >= 0.9 / 30


@margin(widest_step=np.inf)
def a_small_table_is_exact():
    x, y, tail = two_by_two(40, 20, 20, 17)
    return p_of(x, y, "spearman") == pytest.approx(2 * tail, rel=1e-6)


@margin(untrusted_factor=1)
def a_bound_is_above_the_exact_tail():
    x, y, tail = two_by_two(100, 50, 50, 35)
    with pytest.MonkeyPatch.context() as patch:
        # In a large screen, the budget for sharpening does not reach every pair.
        patch.setattr(refine, "sharpen", lambda *_: None)
        return p_of(x, y, "smooth") >= 2 * tail


@margin(continuity=0)
def a_large_table_meets_fishers_test():
    x, y, tail = two_by_two(400, 200, 200, 130)
    return all(0.9 < p_of(x, y, test) / (2 * tail) < 1.2 for test in ("pearson", "kendall"))


@margin(light_share=1)
def light_ties_stay_near_their_own_null():
    zeros = "a quarter zeros"
    return tail_trials.against_splitting(zeros, zeros, 50, "smooth")[1].min() > 0.6


@margin(splitting_errors=0)
def splitting_seldom_falls_short():
    x = np.arange(40.0)
    y = x + 10 * np.random.default_rng(0).normal(size=40)
    exact = stats.kendalltau(x, y, method="exact").pvalue
    found = np.array([p_of(x, y, "kendall", null="pair", seed=seed) for seed in range(12)])
    return (found < exact).sum() <= 1


@margin(stop_any_time=False)
def stopping_early_makes_no_discoveries():
    # 13 of 200 values are as far from the mean as the carrier's, so every true p is 0.065.
    random, y = np.random.default_rng(0), np.append(np.linspace(-0.5, 0.5, 187), np.ones(13))
    x = np.arange(200) == 199
    others = y[:, None] + 1e-3 * random.random((200, 200))
    others[199] = 0.999
    options = {"test": "pearson", "rank": "pearson", "null": "pair", "correction": "none"}
    return len(gpudep.screen(x[:, None], other=others, **options)) <= 0.1 * 200


@margin(rugged_share=1)
def splitting_among_rare_values_is_not_too_small():
    x, ys, tails = null_trials.exact_tails((190, 10), (180, 10, 6, 4), [1e-16], "smooth")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Exact, "enumerate", lambda *_: None)
        found = [p_of(x, ys[:, 0], "smooth", null="pair", seed=seed) for seed in range(2)]
    return (found / tails).min() >= 1 / 3


@margin(population_per_row=0)
def chance_meetings_of_outliers_are_no_discoveries():
    x, y = tail_trials.unrelated("cauchy", 700, 150, seed=1)
    return tail_trials.over_due(x, "pearson", 1e-4, other=y) <= 1.6


@margin(best_tables=0)
def a_shared_null_respects_its_most_tied_member():
    # Missing values put tied and untied pairs in one group.
    random, n = np.random.default_rng(0), 20
    table = np.round(random.normal(size=(n + 1, 30)), 1)
    tied = np.append(np.repeat([0, 1], 5), np.arange(2, 12))
    table[:n, 0] = table[:n, 1] = tied
    table[n] = np.nan
    exact = 2 * math.factorial(5) ** 2 / math.factorial(n)
    found = gpudep.screen(table, test="tau_kl", rank="tau_kl").table.p[0]
    return found >= exact


@margin(one_arrangement=False)
def ties_that_a_hash_breaks_make_no_discovery():
    table = (np.random.default_rng(0).random((20, 90)) < 0.06).astype(float)
    return not len(gpudep.screen(table, test="fastmi", rank="tice"))


@margin(predicted_variance=False)
def batches_of_different_spread_make_no_discoveries():
    table, options = design_trials.unrelated(design_trials.scaling_batches, 100)
    return tail_trials.over_due(table, "pearson", 0.01, **options) < 1.3


@margin(first_terms_factor=1)
def a_second_chance_does_not_raise_the_level():
    table, options = design_trials.unrelated(design_trials.curved_age, 200)
    return tail_trials.over_due(table, "smooth", 0.02, **options) < 1.15


@pytest.mark.parametrize("name", CASES)
def test_a_margin_is_needed(name, monkeypatch):
    case, removed = CASES[name]
    assert case()
    monkeypatch.setattr(policy, "MARGINS", dataclasses.replace(policy.MARGINS, **removed))
    assert not case()


def test_every_margin_has_a_case():
    removed = {name for _, changes in CASES.values() for name in changes}
    # These say where a margin begins.
    depths = {"light_depth", "rugged_depth"}
    assert removed | depths == {field.name for field in dataclasses.fields(policy.Margins)}


def test_scores_that_differ_by_rounding_count_as_equal(monkeypatch):
    # Each of the 2 x 5! x 5! arrangements that keep the halves apart has the same correlation.
    x, y = np.repeat([0.1, 0.7], 5), np.sqrt(np.arange(10))
    exact = 2 / math.comb(10, 5)
    found = gpudep.permutation_test(x, y, "pearson", permutations=50_000).pvalue
    monkeypatch.setattr(Pearson, "rounding", (0, 0))
    strict = gpudep.permutation_test(x, y, "pearson", permutations=50_000).pvalue
    assert strict < 0.8 * exact < found < 1.2 * exact
