import itertools

import networkx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpudep
from gpudep import InputError, network
from tests.support import invoke, related_table

BY_HAND = pd.DataFrame(
    [[1, 0.8, 0.5, 0.1], [0.8, 1, 0.6, 0], [0.5, 0.6, 1, 0.3], [0.1, 0, 0.3, 1]],
    index=list("abcd"),
    columns=list("abcd"),
)


def weights(edges):
    return {(x, y): weight for x, y, weight in edges.itertuples(index=False)}


def test_by_hand():
    # For a: b at 0.8; d at 0.1 - 0; c at 0.5 - (0.6 + 0.3) / 2.
    assert network.mrmr(BY_HAND, "a").to_dict() == pytest.approx({"b": 0.8, "d": 0.1, "c": 0.05})
    assert network.mrmr(BY_HAND, "d", count=2).to_dict() == pytest.approx({"c": 0.3, "a": -0.4})
    # For c: b at 0.6; d at 0.3 - 0; a at 0.5 - (0.8 + 0.1) / 2.
    expected = {
        ("a", "b"): 0.8,
        ("b", "c"): 0.6,
        ("c", "d"): 0.3,
        ("a", "d"): 0.1,
        ("a", "c"): 0.05,
    }
    assert weights(network.mrnet(BY_HAND)) == pytest.approx(expected)
    assert list(weights(network.aracne(BY_HAND))) == [("a", "b"), ("b", "c"), ("c", "d")]
    assert ("a", "c") in weights(network.aracne(BY_HAND, tolerance=0.15))


def plain_mrnet(s):
    found = {}
    for target in range(len(s)):
        picked, rest = [], [i for i in range(len(s)) if i != target]
        while rest:
            merit = {
                i: s[i, target] - sum(s[i, j] for j in picked) / max(len(picked), 1) for i in rest
            }
            best = max(rest, key=merit.get)
            if merit[best] <= 0:
                break
            edge = min(best, target), max(best, target)
            found[edge] = max(found.get(edge, 0), merit[best])
            picked.append(best)
            rest.remove(best)
    return found


def plain_aracne(s, tolerance):
    return {
        (i, j): s[i, j]
        for i, j in itertools.combinations(range(len(s)), 2)
        if s[i, j] > 0
        and not any(
            s[i, j] < min(s[i, k], s[j, k]) - tolerance for k in set(range(len(s))) - {i, j}
        )
    }


@given(st.integers(1, 12), st.integers(0, 999), st.sampled_from([1, 9]), st.sampled_from([0, 0.1]))
def test_equal_plain_implementations(size, seed, digits, tolerance):
    half = np.triu(np.random.default_rng(seed).random((size, size)).round(digits))
    s = half + half.T
    assert weights(network.mrnet(s)) == pytest.approx(plain_mrnet(s))
    assert weights(network.aracne(s, tolerance=tolerance)) == plain_aracne(s, tolerance)


@pytest.mark.parametrize("method", ["mrnet", "aracne", "significant"])
def test_cim_recovers_a_nonmonotonic_chain(tmp_path, method):
    random = np.random.default_rng(0)
    chain = {"X1": random.random(500)}
    for at in (2, 3, 4):
        chain[f"X{at}"] = 4 * (chain[f"X{at - 1}"] - 0.5) ** 2 + random.normal(0, 0.05, 500)
    pd.DataFrame(chain).assign(noise=random.random(500)).to_csv(tmp_path / "chain.csv")
    invoke(
        "network", tmp_path / "chain.csv", "-m", "cim", "--method", method, "-o", tmp_path / "e.csv"
    )
    edges = pd.read_csv(tmp_path / "e.csv")
    assert list(edges) == ["x", "y", "weight"]
    assert set(weights(edges.head(3))) == {("X1", "X2"), ("X2", "X3"), ("X3", "X4")}


def test_results_graphs_and_files(tmp_path):
    frame = related_table(80).set_axis(["<a&b>", "$x_$", "\x1b[2J", "d", "e"], axis=1)
    edges = network.mrnet(gpudep.pairwise(frame, "spearman"))
    assert weights(edges) == pytest.approx(weights(network.mrnet(frame.corr("spearman").abs())))
    assert network.to_networkx(edges).size("weight") == pytest.approx(edges.weight.sum())
    frame.to_csv(tmp_path / "t.csv")
    invoke(
        "network",
        tmp_path / "t.csv",
        "-m",
        "spearman",
        "-o",
        tmp_path / "n.graphml",
        "--plot",
        tmp_path / "n.png",
    )
    graph = networkx.read_graphml(tmp_path / "n.graphml")
    assert graph.number_of_edges() == len(edges) and "<a&b>" in graph
    assert (tmp_path / "n.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: network.mrnet(np.ones((2, 3))), "same variables"),
        (lambda: network.mrnet([[0, 1], [2, 0]]), "symmetric"),
        (lambda: network.aracne(BY_HAND, tolerance=-1), "tolerance"),
        (lambda: network.mrmr(BY_HAND, "z"), "target"),
        (lambda: network.significant(gpudep.pairwise(related_table(9))), "screen"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("rank", ["mice", "maxcor"])
def test_modules_whose_members_follow_by_a_line_or_a_u(rank):
    random, module = np.random.default_rng(0), np.repeat(np.arange(4), 10)
    factors = random.normal(size=(300, 4))[:, module]
    members = np.where(np.arange(40) % 2, factors, (factors**2 - 1) / np.sqrt(2))
    table = np.hstack([members, np.zeros((300, 30))]) + 0.5 * random.normal(size=(300, 70))
    found = network.modules(gpudep.screen(table, test="smooth", rank=rank))

    groups = {frozenset(own["variable"]) for _, own in found.groupby("module")}
    assert groups == {frozenset(np.flatnonzero(module == at)) for at in range(4)}
    assert (found.groupby("module")["hub"].max() == 1).all()
