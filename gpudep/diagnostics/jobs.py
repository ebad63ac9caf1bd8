"""Whole screens on each compiled backend, timed and compared with one another."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.api.screening import screen
from gpudep.diagnostics.selftest import available_backends
from gpudep.notes import held_notes
from gpudep.text import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Job = Callable[[int], tuple[Any, Json]]
"""From a number of variables, a table and the arguments of its screen."""

_SAMPLES, _CELLS = 200, 1000
_NARROWEST, _WIDEST = 40, 40_960
"""Each run has twice the variables of the last."""
_LAST_SHARE = 1 / 5
"""Of a backend's time for a job. After a run so long, the next would take most of the rest."""
_KEPT = 1000

_OTHER_DISCOVERIES = 0.01
"""Rounding may move this share of the discoveries, and one more, across the threshold."""
_OTHER_STRENGTH, _OTHER_LOG_P = 2e-3, 0.1
"""The second is a share of the logarithm. Where shuffles decide, rounding can change their path."""


def _signals(width: int) -> np.ndarray:
    """Normal noise, in which a tenth of the variables form curved pairs of all strengths."""
    random = np.random.default_rng(0)
    table, pairs = random.normal(size=(_SAMPLES, width)), width // 20
    table[:, pairs : 2 * pairs] += random.uniform(0.2, 2, pairs) * np.cos(2 * table[:, :pairs])
    return table


def _with_missing(width: int) -> tuple[Any, Json]:
    table = _signals(width)
    table[np.random.default_rng(3).random(table.shape) < 0.05] = np.nan
    return table, {"test": "smooth"}


def _stratified(width: int) -> tuple[Any, Json]:
    batch = np.arange(_SAMPLES) % 4
    shifts = np.random.default_rng(1).normal(size=(4, width))
    return _signals(width) + shifts[batch], {"test": "smooth", "strata": batch}


def _counts(width: int) -> tuple[Any, Json]:
    """About 90% zeros, with uneven depth and a programme that drives a twentieth of the genes."""
    from scipy import sparse

    random = np.random.default_rng(2)
    rates = random.lognormal(0, 0.5, (_CELLS, 1)) * random.lognormal(-2.8, 1, width)
    rates[:, : width // 20] *= random.lognormal(0, 1, (_CELLS, 1))
    return sparse.csc_array(random.poisson(rates)), {"test": "smooth", "depth": True}


JOBS: dict[str, Job] = {
    "tice": lambda width: (_signals(width), {"test": "tice"}),
    "smooth": lambda width: (_signals(width), {"test": "smooth"}),
    "missing": _with_missing,
    "strata": _stratified,
    "counts": _counts,
}


def compare(seconds: float, threads: int | None) -> Iterator[Json]:
    """A row for each job and backend, about its widest table. `seconds` is shared among them."""
    backends = ["cpu", *available_backends()[2:]]
    share = seconds / (len(JOBS) * len(backends))
    for name, job in JOBS.items():
        of_cpu: dict[int, tuple[int, pd.DataFrame]] = {}
        for backend in backends:
            row: Json = {"job": name, "backend": backend, "runs": [], "agrees": None, "error": None}
            try:
                _climb(job, row, of_cpu, share, threads)
            except Exception as error:  # Whatever breaks belongs in the report.
                row["error"] = f"{type(error).__name__}: {error}"
            yield row | (row["runs"][-1] if row["runs"] else {})


def _climb(
    job: Job,
    row: Json,
    of_cpu: dict[int, tuple[int, pd.DataFrame]],
    share: float,
    threads: int | None,
) -> None:
    """Fills in the row. The CPU's results are noted, and another backend's compared with them."""
    how: Json = {"backend": row["backend"], "threads": threads, "progress": False, "top": _KEPT}

    def run(width: int) -> tuple[Json, pd.DataFrame]:
        table, options = job(width)
        began = time.perf_counter()
        with held_notes(), warnings.catch_warnings(action="ignore"):
            result = screen(table, **options, **how)
        seconds, pairs = time.perf_counter() - began, math.comb(width, 2)
        facts = {"samples": table.shape[0], "variables": width, "seconds": seconds}
        facts |= {"pairs_per_second": pairs / seconds, "found": result.info["pairs_significant"]}
        return facts, result.table.set_index(["x", "y"])

    row["warm_up_seconds"], width = run(_NARROWEST)[0]["seconds"], _NARROWEST
    while width <= _WIDEST:
        facts, table = run(width)
        if facts["seconds"] > share * _LAST_SHARE and _may_have_compiled(row["runs"], facts):
            facts, table = run(width)
        row["runs"].append(facts)
        if row["backend"] == "cpu":
            of_cpu[width] = facts["found"], table
        elif width in of_cpu:
            row["agrees"] = row["agrees"] is not False and _agree(
                of_cpu[width], (facts["found"], table)
            )
        if facts["seconds"] > share * _LAST_SHARE:
            return
        width *= 2


def _may_have_compiled(runs: list[Json], facts: Json) -> bool:
    """A wider table can need another kernel, and is otherwise no slower for each pair."""
    return bool(runs) and facts["pairs_per_second"] < runs[-1]["pairs_per_second"]


def _agree(expected: tuple[int, pd.DataFrame], found: tuple[int, pd.DataFrame]) -> bool:
    """Each is a count of discoveries, and the strongest of them."""
    allowed = 1 + _OTHER_DISCOVERIES * expected[0]
    one, other = expected[1].align(found[1], join="inner", axis=0)
    log_p = np.log(one["p"])
    return bool(
        abs(expected[0] - found[0]) <= allowed
        and len(expected[1]) - len(one) <= allowed
        and ((one["mice"] - other["mice"]).abs() <= _OTHER_STRENGTH).all()
        and ((log_p - np.log(other["p"])).abs() <= -_OTHER_LOG_P * log_p).all()
    )


def plot(rows: list[Json], hardware: str) -> "Figure":
    drawn, axes = plotting.figure(6.4, 4)
    timed = pd.DataFrame(rows, columns=["job", "backend", "pairs_per_second"]).dropna()
    if len(timed):
        rates = timed.pivot_table("pairs_per_second", "job", "backend", sort=False)
        rates.plot.bar(ax=axes, logy=True, rot=0, color=[plotting.INK, plotting.ACCENT])
    axes.set(xlabel="", ylabel="pairs per second, in a whole screen")
    drawn.suptitle(plotting.label(hardware, 80), fontsize=10)
    return drawn
