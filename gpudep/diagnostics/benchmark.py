"""The backends side by side on this machine: their pairs and shuffles in a second."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.api.scoring import pairwise
from gpudep.data.pairs import Batch
from gpudep.diagnostics.selftest import available_backends
from gpudep.engine.options import RunOptions
from gpudep.engine.reducers import Discarding
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.measure import Measure
from gpudep.prepare.options import Inputs
from gpudep.prepare.steps import make_job
from gpudep.text import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = (
    *("tice", "mice", "mic", "cim", "fastmi", "midi"),
    *("kendall", "dcor", "xi", "ksg", "smooth", "pearson"),
)
SAMPLES = (100, 1000)

_MOST_VARIABLES, _MOST_CELLS, _MOST_DRAWS = 50_000, 20_000_000, 1 << 32
"""They keep the fastest card busy for about a second."""
_COMPARED_VARIABLES = 3
_MOST_GROWTH = 16
"""Of the work, from one timing to the next."""


def compare(
    measures: Sequence[Measure], sizes: Sequence[int], seconds: float, threads: int | None
) -> Iterator[Json]:
    """A row for each measure, size and backend. `seconds` is shared among them."""
    backends = available_backends()
    share = seconds / (len(measures) * len(sizes) * len(backends))
    for n in sizes:
        for measure in measures:
            rows = [_timed(n, measure, backend, share, threads) for backend in backends]
            scores = [row.pop("scores") for row in rows]
            for row, own in zip(rows, scores, strict=True):
                yield row | {
                    "speed_up": row["pairs_per_second"] / rows[0]["pairs_per_second"],
                    "difference": float(np.abs(own - scores[0]).max()),
                }


class _Timing(NamedTuple):
    items: int
    seconds: float
    in_kernels: float


def _timed(n: int, measure: Measure, backend: str, share: float, threads: int | None) -> Json:
    options = RunOptions(backend, threads, progress=False)
    task, began = Task((measure,)), time.perf_counter()
    compared = pairwise(_columns(n, _COMPARED_VARIABLES), measure, backend=backend, progress=False)
    warm_up = time.perf_counter() - began

    def run(variables: int, draws: int) -> _Timing:
        """Of the scoring alone, without ranking the table or starting a device."""
        job = make_job(Inputs(_columns(n, variables)), [measure])
        work = Batch.of(*np.array([[0], [2], [draws], [0]])) if draws else job.pairs
        with Runner(job.table, job.pairs, [measure], options, {}) as runner:
            runner.reduce("loading", task, work.batch(0, 1), Discarding())
            kernels, began = _kernel_seconds(backend), time.perf_counter()
            runner.reduce("timing", task, work, Discarding())
            seconds = time.perf_counter() - began
        return _Timing(len(work), seconds, _kernel_seconds(backend) - kernels)

    def of_pairs(count: int) -> _Timing:
        return run(max(math.isqrt(2 * count) + 1, _COMPARED_VARIABLES), 0)

    widest = max(min(_MOST_VARIABLES, _MOST_CELLS // n), _COMPARED_VARIABLES)
    pairs = _grown(of_pairs, math.comb(widest, 2), share / 2)
    draws = _grown(functools.partial(run, _COMPARED_VARIABLES), _MOST_DRAWS, share / 4)
    return {
        "measure": str(measure),
        "samples": n,
        "backend": backend,
        "pairs": pairs.items,
        "pairs_per_second": pairs.items / pairs.seconds,
        "kernel_pairs_per_second": pairs.items / pairs.in_kernels if pairs.in_kernels else None,
        "draws_per_second": draws.items / draws.seconds,
        "warm_up_seconds": warm_up,
        "scores": compared.table.iloc[:, 3].to_numpy(),
    }


def _columns(n: int, variables: int) -> np.ndarray:
    data = np.random.default_rng(n).random((variables, n)).T
    data[:, 1] += np.cos(7 * data[:, 0])
    return data


def _grown(run: Callable[[int], _Timing], most: int, seconds: float) -> _Timing:
    """Ever more work, until a run takes about so long. A GPU has a cost for each launch, so a run
    that was not much slower than the last says nothing yet of its speed."""
    count, last = 1, math.inf
    while True:
        found = run(count)
        if count >= most or found.seconds > seconds or found.seconds > max(seconds / 2, 2 * last):
            return found
        growth = min(max(seconds / found.seconds, 2), _MOST_GROWTH)
        count, last = min(math.ceil(count * growth), most), found.seconds


def _kernel_seconds(backend: str) -> float:
    if backend != "cuda":
        return 0.0
    from gpudep.backends.cuda.device import Device

    return Device.kernel_seconds


def plot(rows: list[Json], hardware: str) -> "Figure":
    groups = pd.DataFrame(rows).groupby("samples")
    drawn, panels = plotting.figure(
        5.2 * len(groups), 4, columns=len(groups), squeeze=False, sharey=True
    )
    for axes, (n, own) in zip(panels.flat, groups, strict=True):
        rates = own.pivot_table("pairs_per_second", "measure", "backend", sort=False)
        colours = [plotting.MUTED, plotting.INK, plotting.ACCENT]
        rates.plot.bar(ax=axes, logy=True, rot=45, color=colours, legend=False)
        axes.set(title=f"{n:,} samples", xlabel="", ylabel="pairs per second")
    drawn.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    drawn.suptitle(plotting.label(hardware, 110), fontsize=10)
    return drawn
