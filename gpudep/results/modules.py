"""Groups of variables that go together."""

import numpy as np
import pandas as pd

FEWEST_MEMBERS = 3
_LEAST_HUB = 0.1
"""A variable that is tied to its module more weakly, as by one false discovery, is left out."""


def modules_of(edges: pd.DataFrame, resolution: float = 1, seed: int = 0) -> pd.DataFrame:
    """Louvain's communities (Blondel and others 2008) of edges `x`, `y` and `weight`."""
    import networkx

    edges = edges[(edges["weight"] > 0) & (edges["x"] != edges["y"])].sort_values("weight")
    # Numbers hash alike in every process, and names do not.
    ends, names = pd.factorize(edges[["x", "y"]].to_numpy(object).ravel())
    graph = networkx.Graph()
    # Squares let strong links count for more than many weak ones. Of a pair's edges, the last
    # stays.
    weights = edges["weight"].to_numpy() ** 2
    graph.add_weighted_edges_from(zip(*ends.reshape(-1, 2).T.tolist(), weights, strict=True))

    found = []
    for members in networkx.community.louvain_communities(graph, resolution=resolution, seed=seed):
        ties = pd.Series(dict(graph.subgraph(members).degree(weight="weight"))).sort_index()
        hubs = (ties / ties.max()).sort_values(ascending=False, kind="stable")
        if len(hubs := hubs[hubs >= _LEAST_HUB]) >= FEWEST_MEMBERS:
            found.append(hubs)

    found.sort(key=len, reverse=True)
    hubs = pd.concat(found) if found else pd.Series([], pd.Index([], int), float)
    return pd.DataFrame(
        {
            "variable": pd.Index(names, tupleize_cols=False).infer_objects().take(hubs.index),
            "module": np.repeat(np.arange(len(found)) + 1, np.array(list(map(len, found)), int)),
            "hub": hubs.to_numpy(),
        }
    )
