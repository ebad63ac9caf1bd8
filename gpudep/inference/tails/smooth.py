"""The tail of the smooth test, from tables that `tools/smooth_tails.py` makes.

Pairs without heavy ties use the null of untied ranks for their n. All others use the null for
normal z, with a score that `SmoothGuard` has lowered where a few rows carry the evidence.
"""

import functools
import json
from importlib.resources import files

import numpy as np

from gpudep.backends.sift import LIGHT_RUNS
from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.tails.formula import Pairs, Tails
from gpudep.measures.smooth import MOST_TERMS, SIGNAL, Smooth, guard_parts, most_terms

_FAR_SLOPE = (SIGNAL + 1) / SIGNAL
"""Beyond the tables, log p falls by this for each unit of the score: the slope of the first block,
which has the heaviest tail. Splitting down to 1e-58 found untied ranks to fall faster."""
_FEWEST_TABULATED = 20
"""The tables of untied ranks begin at this n."""
_PRODUCTS_OF_FEW_LEVELS = 4
"""Of two variables of three levels, which have two terms each."""


class SmoothFormula:
    identity = Identity("smooth's tail", 1, ("measure",))
    has_last_word = False

    def __init__(self, measure: Smooth) -> None:
        self.measure = measure

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: np.ndarray) -> Tails:
        found = Tails.blank(len(strengths))
        tabulated = self._tabulated(pairs)
        for n in np.unique(pairs.n[tabulated]):
            own = np.flatnonzero(tabulated & (pairs.n == n))
            found.log_p[own] = log_p_on(strengths[own], _untied_line(int(n)))
        found.log_p[tabulated] = _for_light_ties(scorer.table, pairs, found.log_p)[tabulated]

        if len(others := np.flatnonzero(~tabulated)):
            task = Task(guard_parts(self.measure))
            score, x_terms, y_terms, coincidences = scorer(task, pairs.take(others).batch)
            trusted = is_trusted(coincidences, x_terms * y_terms)
            found.fill(others, Tails(normal_log_p(score, x_terms, y_terms), trusted))
        return found

    def plain_strengths(self, table: Table, pairs: Pairs, p: np.ndarray) -> np.ndarray:
        facts = table.count, table.longest_run, table.distinct
        lines = []
        for x, y, n, tabulated in zip(*pairs[:3], self._tabulated(pairs), strict=True):
            terms = (most_terms(self.measure.terms, *(int(f[v]) for f in facts)) for v in (x, y))
            line = _untied_line(int(n)) if tabulated else _normal_line(*terms)
            lines.append(_strengths(p, line))
        return np.reshape(lines, (len(pairs.n), len(p)))

    def _tabulated(self, pairs: Pairs) -> np.ndarray:
        return pairs.light & (pairs.n >= _FEWEST_TABULATED) & (self.measure.terms == MOST_TERMS)


def _for_light_ties(table: Table, pairs: Pairs, log_p: np.ndarray) -> np.ndarray:
    """Ties make the far tail a little heavier. The longest runs that count as light take the whole
    margin, and shorter ones their part of it."""
    margins = policy.MARGINS
    longest = np.maximum(table.longest_run[pairs.x], table.longest_run[pairs.y])
    part = np.where(longest > 1, longest / (pairs.n / LIGHT_RUNS), 0)
    beyond = np.maximum(np.log(margins.light_depth) - log_p, 0)
    return log_p + part * (1 - margins.light_share) * beyond


def is_trusted(coincidences: np.ndarray, products: np.ndarray) -> np.ndarray:
    margins = policy.MARGINS
    few_levels = products <= _PRODUCTS_OF_FEW_LEVELS
    fewest = np.where(few_levels, margins.coincidences_of_few_levels, margins.fewest_coincidences)
    return coincidences >= fewest


def normal_log_p(scores: np.ndarray, x_terms: np.ndarray, y_terms: np.ndarray) -> np.ndarray:
    """Where every z is a standard normal variable. A variable without terms gives p = 1."""
    log_p = np.zeros(len(scores))
    shapes = (x_terms * (MOST_TERMS + 1) + y_terms) * (np.minimum(x_terms, y_terms) > 0)
    for shape in np.unique(shapes[shapes > 0]):
        line = _normal_line(*divmod(int(shape), MOST_TERMS + 1))
        log_p[shapes == shape] = log_p_on(scores[shapes == shape], line)
    return log_p


def normal_strengths(x_terms: int, y_terms: int, p: np.ndarray) -> np.ndarray:
    return _strengths(p, _normal_line(x_terms, y_terms))


def _strengths(p: np.ndarray, line: np.ndarray) -> np.ndarray:
    return np.interp(-np.log(p), depths(), line)


def log_p_on(scores: np.ndarray, line: np.ndarray) -> np.ndarray:
    beyond = np.maximum(scores - line[-1], 0)
    return -np.interp(scores, line, depths(), left=0) - _FAR_SLOPE * beyond


def depths() -> np.ndarray:
    """A *line* holds the scores that are reached with a chance of exp(-depth)."""
    return _tables()["depths"]


def _normal_line(x_terms: int, y_terms: int) -> np.ndarray:
    fewer, more = sorted([max(x_terms, 1), max(y_terms, 1)])
    return _tables()[f"normal {fewer} {more}"]


@functools.lru_cache(maxsize=1024)
def _untied_line(n: int) -> np.ndarray:
    """Between two tabulated sizes a line moves in step with 1 / n, and ends as the normal one."""
    lines = {0.0: _normal_line(MOST_TERMS, MOST_TERMS)}
    for name, line in _tables().items():
        if name.startswith("untied"):
            lines[1 / int(name.split()[1])] = line
    knots = sorted(lines)
    at_each_depth = np.transpose([lines[knot] for knot in knots])
    return np.array([np.interp(1 / n, knots, scores) for scores in at_each_depth])


@functools.cache
def _tables() -> dict[str, np.ndarray]:
    stored = json.loads((files(__package__) / "smooth_tails.json").read_bytes())
    return {name: np.array(line) for name, line in stored.items()}
