"""Edges as a graph, a GraphML file or a picture."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx
import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.errors import InputError, whole_number
from gpudep.output import replacing
from gpudep.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _checked(edges: Any) -> pd.DataFrame:
    if not isinstance(edges, pd.DataFrame) or not {"x", "y", "weight"} <= set(edges.columns):
        raise InputError("edges must be a frame with the columns x, y and weight")
    return edges


def to_networkx(edges: pd.DataFrame) -> networkx.Graph:
    """An undirected graph whose edges have a `weight`."""
    edges = _checked(edges)
    graph = networkx.Graph()
    graph.add_weighted_edges_from(
        zip(*(edges[name].tolist() for name in ("x", "y", "weight")), strict=True)
    )
    return graph


def write_graphml(edges: pd.DataFrame, path: Path) -> None:
    graph = networkx.relabel_nodes(to_networkx(edges), printable)  # XML has no control characters.
    networkx.set_node_attributes(graph, {node: node for node in graph}, "name")
    with replacing(path) as file:
        networkx.write_graphml(graph, file, named_key_ids=True)


def plot(edges: pd.DataFrame, top: int = 100) -> "Figure":
    """A matplotlib figure of the `top` heaviest edges. A thicker line is a heavier edge."""
    graph = to_networkx(_checked(edges).nlargest(whole_number("top", top, 1), "weight"))
    size = min(5 + math.sqrt(len(graph)) * 0.8, 16)
    drawn, axes = plotting.figure(size, 0.8 * size)
    axes.set_axis_off()
    shown = graph.number_of_edges()
    axes.set_title(f"The {shown:,} heaviest of {len(edges):,} edges" if shown < len(edges) else "")
    if shown:
        places = _layout(graph)
        weights = np.array([weight for *_, weight in graph.edges(data="weight")])
        widths = 0.3 + 3.5 * weights / (weights.max() or 1)
        networkx.draw_networkx_edges(
            graph, places, ax=axes, width=widths, edge_color=plotting.MUTED
        )
        networkx.draw_networkx_nodes(graph, places, ax=axes, node_size=45, node_color=plotting.INK)
        for node, place in places.items():
            beside = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
            axes.annotate(
                plotting.label(node, 26), place, fontsize=10 if len(graph) < 30 else 7, **beside
            )
    return drawn


def _layout(graph: networkx.Graph) -> dict[Any, np.ndarray]:
    """Each component on its own, in rows. Laid out together, they would fly apart."""
    parts = sorted(networkx.connected_components(graph), key=len, reverse=True)
    sides = [math.sqrt(len(part)) for part in parts]
    width = max(1.15 * math.hypot(*sides), sides[0])
    places: dict[Any, np.ndarray] = {}
    left, top, height = 0.0, 0.0, sides[0]
    for part, side in zip(parts, sides, strict=True):
        if left + side > width:
            left, top, height = 0.0, top - height, side
        own = networkx.Graph()
        own.add_edges_from(edge for edge in graph.edges if edge[0] in part)
        places |= networkx.kamada_kawai_layout(
            own, scale=side / 2 - 0.3, center=(left + side / 2, top - side / 2)
        )
        left += side
    return places
