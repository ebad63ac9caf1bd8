"""Dependence networks: which links between variables are direct."""

from gpudep.network.graphs import plot, to_networkx
from gpudep.network.inference import aracne, modules, mrmr, mrnet, significant

__all__ = ["aracne", "modules", "mrmr", "mrnet", "plot", "significant", "to_networkx"]
