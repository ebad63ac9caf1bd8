"""The measures, and their names."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from gpudep.errors import InputError, one_of
from gpudep.measure import Measure
from gpudep.measures import (
    cim,
    correlation,
    dcor,
    fastmi,
    kendall,
    ksg,
    maxcor,
    midi,
    mine,
    nonlinearity,
    smooth,
    xi,
)

BY_NAME: dict[str, type[Measure]] = {
    kind.name: kind
    for kind in (
        *(mine.MICe, mine.TICe, mine.MIC, mine.MAS, mine.MEV, mine.MCN, mine.GMIC),
        *(cim.CIM, kendall.TauKL, fastmi.FastMI, midi.MIDI),
        *(correlation.Pearson, correlation.Spearman, kendall.Kendall, dcor.DistanceCorrelation),
        *(smooth.Smooth, nonlinearity.Nonlinearity, xi.Xi, ksg.KSG, mine.TIC),
        maxcor.MaxCor,
    )
}

_WORDS = {"true": True, "false": False, "none": None}


def as_measure(given: Any) -> Measure:
    """A measure from an object, a name, or text such as "mice:alpha=0.6,c=15"."""
    if isinstance(given, Measure):
        return given
    if isinstance(given, type) and given in BY_NAME.values():
        return given()
    if not isinstance(given, str):
        raise InputError(f"a measure is a name such as 'mice' or an object, not {given!r}")
    return _parsed(given)


@functools.lru_cache(maxsize=64)
def _parsed(given: str) -> Measure:
    name, _, settings = given.partition(":")
    kind = BY_NAME[one_of("measure", name.strip().lower(), BY_NAME)]
    known = [field.name for field in dataclasses.fields(kind)]
    parameters = {}
    for setting in filter(str.strip, settings.split(",")):
        key, _, text = (part.strip() for part in setting.partition("="))
        if not known:
            raise InputError(f"{kind.name} takes no parameters, but was given {setting!r}")
        parameters[one_of(f"{kind.name} parameter", key, known)] = _value(kind.name, key, text)
    return kind(**parameters)


def as_measures(given: Any) -> list[Measure]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    measures = [as_measure(one) for one in (given if several else [given])]
    if not measures:
        raise InputError("measures is empty; name at least one, such as 'mice'")
    return list(dict.fromkeys(measures))


def column_names(measures: Sequence[Measure]) -> list[str]:
    """Each measure's name, with its parameters where the name alone would repeat."""
    uses = Counter(measure.name for measure in measures)
    return [m.name if uses[m.name] == 1 else str(m) for m in measures]


def _value(measure: str, key: str, text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        top, slash, bottom = text.partition("/")
        return float(top) / float(bottom) if slash else int(text) if text.isdigit() else float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{measure} parameter {key} needs a value, not {text!r}") from None
