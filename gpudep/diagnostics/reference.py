"""Values that other programs gave for synthetic samples.

`mine` is from minepy 1.2.6, `cim` from the MATLAB code of CIM's authors, and `fastmi` and `midi`
from separate float64 implementations of the papers.
"""

import json
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple

from gpudep.measure import Measure
from gpudep.measures import cim, fastmi, kendall, midi, mine
from gpudep.text import Json

# The direct sum, gridding, and gridding in float32.
_FASTMI_TOLERANCES = {"numpy": 1e-9, "cpu": 1e-6, "cuda": 1e-5}


class Expected(NamedTuple):
    measure: Measure
    value: float
    tolerance: float


def cases() -> dict[str, list[Json]]:
    return json.loads(resources.files(__package__).joinpath("reference.json").read_text())


def expectations(family: str, case: Json, backend: str) -> list[Expected]:
    match family:
        case "cim":
            measure = cim.CIM(case["msi"], case["alpha"])
            return [
                Expected(measure, case["cim"], 1e-9),
                Expected(kendall.TauKL(), case["tau_kl"], 1e-9),
            ]
        case "fastmi":
            return [Expected(fastmi.FastMI(), case["mi"], _FASTMI_TOLERANCES[backend])]
        case "midi":
            return [Expected(midi.MIDI(), case["midi"], 1e-12)]
    return list(_mine(case))


def _mine(case: Json) -> Iterator[Expected]:
    grid = {"alpha" if case["alpha"] <= 1 else "cells": case["alpha"], "c": case["c"]}
    equi, approx = case["mic_e"], case["mic_approx"]
    for measure, value in (
        (mine.MICe(**grid), equi["mic"]),
        (mine.TICe(**grid), equi["tic_norm"]),
        (mine.TICe(**grid, normalize=False), equi["tic"]),
        (mine.MIC(**grid), approx["mic"]),
        (mine.TIC(**grid), approx["tic_norm"]),
        (mine.MAS(**grid), approx["mas"]),
        (mine.MEV(**grid), approx["mev"]),
        (mine.MCN(**grid), approx["mcn"]),
        (mine.MCN(**grid, eps=None), approx["mcn_general"]),
        (mine.GMIC(**grid), approx["gmic"]),
    ):
        yield Expected(measure, value, 1e-6)
