"""Find which pairs of variables in a table are related, how strongly, and how surely."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpudep._version import __version__
from gpudep.errors import InputError

if TYPE_CHECKING:
    from gpudep.api.explaining import explain
    from gpudep.api.permutation import permutation_test
    from gpudep.api.scoring import pairwise, score
    from gpudep.api.screening import screen
    from gpudep.files import read_table
    from gpudep.measures.cim import CIM
    from gpudep.measures.fastmi import FastMI
    from gpudep.measures.kendall import TauKL
    from gpudep.measures.ksg import KSG
    from gpudep.measures.maxcor import MaxCor
    from gpudep.measures.midi import MIDI
    from gpudep.measures.mine import GMIC, MAS, MCN, MEV, MIC, TIC, MICe, TICe
    from gpudep.measures.smooth import Smooth
    from gpudep.measures.xi import Xi
    from gpudep.results.result import Result, load

# Names load on first use, so that importing gpudep costs nothing and never touches a GPU.
_HOMES = {
    "files": ["read_table"],
    "api.explaining": ["explain"],
    "api.scoring": ["pairwise", "score"],
    "api.permutation": ["permutation_test"],
    "api.screening": ["screen"],
    "measures.cim": ["CIM"],
    "measures.fastmi": ["FastMI"],
    "measures.kendall": ["TauKL"],
    "measures.maxcor": ["MaxCor"],
    "measures.midi": ["MIDI"],
    "measures.mine": ["GMIC", "MAS", "MCN", "MEV", "MIC", "MICe", "TIC", "TICe"],
    "measures.ksg": ["KSG"],
    "measures.xi": ["Xi"],
    "measures.smooth": ["Smooth"],
    "results.result": ["Result", "load"],
}

__all__ = [
    "CIM",
    "GMIC",
    "KSG",
    "MAS",
    "MCN",
    "MEV",
    "MIC",
    "MIDI",
    "TIC",
    "FastMI",
    "InputError",
    "MICe",
    "MaxCor",
    "Result",
    "Smooth",
    "TICe",
    "TauKL",
    "Xi",
    "__version__",
    "explain",
    "load",
    "pairwise",
    "permutation_test",
    "read_table",
    "score",
    "screen",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpudep.{module}"), name)
    if name in ("compat", "network", "sldp", "studies"):
        return import_module(f"gpudep.{name}")
    raise AttributeError(f"module 'gpudep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
