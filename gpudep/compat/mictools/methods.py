"""The corrections that MICtools takes by statsmodels' names, with that package's values."""

from collections.abc import Callable

import numpy as np

from gpudep.arrays import Floats
from gpudep.inference.corrections import adjust

_LEVEL = 0.05
"""Of the first stage of the two-stage methods, which MICtools leaves at its default."""


def _sidak(p: Floats, tests: np.ndarray | int) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.expm1(tests * np.log1p(-p))


def _from_largest(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]


def _hommel(p: Floats) -> Floats:
    adjusted = p.copy()
    for size in range(len(p), 1, -1):
        simes = (size * p[-size:] / np.arange(1, size + 1)).min()
        adjusted[-size:] = np.maximum(adjusted[-size:], simes)
        adjusted[:-size] = np.maximum(adjusted[:-size], np.minimum(size * p[:-size], simes))
    return adjusted


def _two_stages(p: Floats, factor: float) -> Floats:
    """Benjamini, Krieger and Yekutieli (2006): the first stage counts the true nulls."""
    q = adjust(p, "bh") * factor
    found = np.count_nonzero(q <= _LEVEL)
    return q if found == len(p) else q * (1 - found / len(p))


def _step_down_odds(p: Floats) -> Floats:
    """Gavrilov, Benjamini and Sarkar (2009)."""
    with np.errstate(divide="ignore"):
        odds = _left(p) / np.arange(1, len(p) + 1) * p / (1 - p)
    return np.maximum.accumulate(odds)


def _left(p: Floats) -> np.ndarray:
    return np.arange(len(p), 0, -1)


# Each takes ascending p-values.
_METHODS: dict[str, Callable[[Floats], Floats]] = {
    "b bonf bonferroni": lambda p: adjust(p, "bonferroni"),
    "s sidak": lambda p: _sidak(p, len(p)),
    "h holm": lambda p: adjust(p, "holm"),
    "hs holm-sidak": lambda p: np.maximum.accumulate(_sidak(p, _left(p))),
    "sh simes-hochberg": lambda p: _from_largest(p * _left(p)),
    "ho hommel": _hommel,
    "fdr_bh fdr_i fdr_p fdri fdrp": lambda p: adjust(p, "bh"),
    "fdr_by fdr_n fdr_c fdrn fdrcorr": lambda p: adjust(p, "by"),
    "fdr_tsbh fdr_2sbh": lambda p: _two_stages(p, 1),
    "fdr_tsbky fdr_2sbky fdr_twostage": lambda p: _two_stages(p, 1 + _LEVEL),
    "fdr_gbs": _step_down_odds,
}
BY_NAME = {name: method for names, method in _METHODS.items() for name in names.split()}


def adjusted(p: Floats, name: str) -> Floats:
    order = np.argsort(p)
    return np.minimum(BY_NAME[name](p[order]), 1)[np.argsort(order)]
