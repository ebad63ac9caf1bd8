"""Holds every available backend to the reference values."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from gpudep.api.permutation import permutation_test
from gpudep.api.scoring import pairwise
from gpudep.api.screening import screen
from gpudep.backends.cpu.backend import cpu_fault
from gpudep.backends.cuda import probe
from gpudep.data.columns import Column
from gpudep.data.demo import awkward_table
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.data.variables import NARROW_ROWS
from gpudep.diagnostics import reference
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.draws import Sources
from gpudep.inference.tails.splitting import Splitting
from gpudep.measures import as_measure
from gpudep.text import Json

_BASELINES = ("pearson", "spearman", "kendall", "dcor", "xi", "ksg", "smooth")
_WIDE = NARROW_ROWS + 1
_OF_FLOAT32 = 3e-3
"""How far a strength or a p that comes from sums in float32 may be from the CPU's."""
_VARIANT_ROWS = {
    "tice": (45, 1000),
    "mice": (45, 1000, 2000),
    "tice:normalize=false": (45, 300),
    **dict.fromkeys(["mic", "cim:msi=1/8", "fastmi", "midi", "kendall"], (45, 300, _WIDE)),
    **dict.fromkeys(["spearman", "xi", "ksg", "smooth", "maxcor"], (45, 300, _WIDE)),
    # The middle two ask for more shared memory, and overflow it.
    "dcor": (45, 1200, 5000, _WIDE),
}


class Check(NamedTuple):
    backend: str
    subject: str
    passed: bool
    detail: str

    def __str__(self) -> str:
        verdict = "ok" if self.passed else "FAILED"
        return f"{verdict:<7}{self.backend:<6}{self.subject:<14}{self.detail}"


def available_backends() -> list[str]:
    return (
        ["numpy"] + ["cpu"] * (not cpu_fault()) + ["cuda"] * (not cpu_fault() and not probe.fault())
    )


def checks() -> Iterator[Check]:
    for backend in available_backends():
        subjects: dict[str, Callable[[str], Iterator[tuple[float, float]]]] = {
            family: functools.partial(_reference_errors, family, cases)
            for family, cases in reference.cases().items()
        }
        if backend != "numpy":
            subjects |= {"ties and gaps": _table_errors, "draws": _draw_errors}
        if backend == "cuda":
            subjects |= {"reducers": _reducer_errors, "designs": _design_errors}
            subjects |= {"tails": _tail_errors, "splitting": _splitting_errors}
        for subject, errors in subjects.items():
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "midi is|.*beat all")
                    found, allowed = np.array(list(errors(backend))).T
            except Exception as error:  # Whatever breaks belongs in the report.
                yield Check(backend, subject, False, f"{type(error).__name__}: {error}")
                continue
            detail = f"{len(found)} values, largest difference {found.max():.1e}"
            yield Check(backend, subject, bool((found <= allowed).all()), detail)
        if backend == "cuda":
            for gpu in probe.usable_gpus():
                yield from _kernel_checks(gpu)


def _kernel_checks(gpu: probe.Gpu) -> Iterator[Check]:
    """Every variant of every kernel, on each card, against the CPU."""
    from gpudep.backends.cuda.backend import CudaBackend

    for name, sizes in _VARIANT_ROWS.items():
        measure, subject = as_measure(name), name.partition(":")[0]
        try:
            with closing(CudaBackend(gpu, None)) as backend:
                for rows in sizes:
                    backend.verify([measure], rows, 300 if rows > NARROW_ROWS else None)
        except Exception as error:
            yield Check("cuda", subject, False, f"gpu {gpu.index}: {error}")
        else:
            lengths = ", ".join(map(str, sizes))
            yield Check("cuda", subject, True, f"gpu {gpu.index}: kernels for {lengths} samples")


def _reducer_errors(backend: str) -> Iterator[tuple[float, float]]:
    table = np.hstack([np.roll(awkward_table(45), shift, axis=0) for shift in range(6)])
    options: Json = {"permutations": 9, "correction": "none", "fdr": 0.1, "rank": "tice"}
    jobs: list[Callable[..., Any]] = [
        lambda **on: pairwise(table, "tice", threshold=0.2, **on).table["tice"],
        lambda **on: screen(table, **options, **on).table["p"],
    ]
    for job in jobs:
        found, expected = (job(backend=b, progress=False).to_numpy() for b in (backend, "cpu"))
        yield from ((abs(one - other), 0) for one, other in zip(found, expected, strict=True))


def _design_errors(backend: str) -> Iterator[tuple[float, float]]:
    """The adjusted kernels and their guards, and shuffles within strata."""
    for rows in (70, 300):
        design: Json = {"strata": np.arange(rows) % 3, "covariates": np.cos(np.arange(rows))}
        tests: list[Json] = [{"test": "smooth"}, {"test": "pearson"}, {"permutations": 19}]
        for test in tests:
            options: Json = {"rank": "maxcor", "keep": "all", "progress": False, **design, **test}
            results = [screen(awkward_table(rows), backend=b, **options) for b in (backend, "cpu")]
            for column in ("maxcor", "p"):
                found, expected = (result.matrix(column).to_numpy() for result in results)
                errors = np.nan_to_num(np.abs(found - expected), nan=0)
                yield from ((error, _OF_FLOAT32) for error in errors.flat)


def _tail_errors(backend: str) -> Iterator[tuple[float, float]]:
    table = awkward_table(300)
    for test in ("pearson", "kendall"):
        options: Json = {"test": test, "rank": test, "keep": "all", "progress": False}
        results = [screen(table, backend=b, **options) for b in (backend, "cpu")]
        found, expected = (np.log(result.matrix("p").to_numpy()) for result in results)
        yield from ((error, _OF_FLOAT32) for error in np.nan_to_num(np.abs(found - expected)).flat)


def _splitting_errors(backend: str) -> Iterator[tuple[float, float]]:
    """TICe has the same bits on both, so the two take the same steps."""
    measure, rows, population, reach = as_measure("tice"), 45, 32, 1e-2
    table = Table("xy", [Column(np.arange(rows))] * 2, rows, with_values=False)
    pair, null = PairSet.within(2), np.zeros(1, np.int64)
    sources = Sources(*pair.span(0, 1), np.arange(2), null)
    strengths = np.linspace(0.1, 0.3, 5)
    splitting = Splitting(sources, null.repeat(len(strengths)), strengths, population, reach)

    def tails(name: str) -> np.ndarray:
        with Runner(
            table, pair, (measure,), RunOptions(backend=name, progress=False), {}
        ) as runner:
            return runner.reduce("", Task((measure,)), sources.first_pairs(null), splitting)["p"]

    yield from ((error, 0) for error in np.abs(tails(backend) - tails("cpu")))


def _reference_errors(
    family: str, cases: list[Json], backend: str
) -> Iterator[tuple[float, float]]:
    for case in cases:
        expected = reference.expectations(family, case, backend)
        data, measures = {"x": case["x"], "y": case["y"]}, [e.measure for e in expected]
        row = pairwise(data, measures, min_samples=1, backend=backend).table.iloc[0, 3:]
        for (_, value, tolerance), found in zip(expected, row, strict=True):
            yield abs(found - value), tolerance


@functools.cache
def _table_scores(backend: str, rows: int) -> np.ndarray:
    measures = [
        "mice",
        "tice",
        "cim:msi=1/8",
        "tau_kl",
        "fastmi",
        "midi",
        "nonlinearity",
        *_BASELINES,
    ]
    return pairwise(awkward_table(rows), measures, backend=backend).table.iloc[:, 3:].to_numpy()


def _table_errors(backend: str) -> Iterator[tuple[float, float]]:
    # On a GPU, the first size takes a warp for each pair and the second a block.
    for rows in (70, 300):
        found, expected = _table_scores(backend, rows), _table_scores("numpy", rows)
        for error in (np.abs(found - expected) / np.maximum(np.abs(expected), 1)).flat:
            yield error, 2e-5


def _draw_errors(backend: str) -> Iterator[tuple[float, float]]:
    x, y = awkward_table(70)[:, 2:].T
    for name in ("tice", "cim", "fastmi", "midi", *_BASELINES):
        found, expected = (
            permutation_test(x, y, name, permutations=4, backend=b).null_distribution
            for b in (backend, "numpy")
        )
        for error in np.abs(found - expected):
            yield error, 1e-5
