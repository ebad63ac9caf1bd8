"""Scores simulated samples on the engine."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudep.data.columns import Column
from gpudep.data.draws import checked_seed, first_draws, seed_key
from gpudep.data.pairs import Batch, PairSet
from gpudep.data.table import Table
from gpudep.engine.options import RunOptions
from gpudep.engine.progress import Progress
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.errors import InputError, optional, whole_number
from gpudep.limits import MAX_SAMPLES, require_memory
from gpudep.measure import Measure
from gpudep.measures import as_measures, column_names


@dataclass(frozen=True)
class FunctionMeasure(Measure):
    """A user's function of two arrays, where larger means more dependent."""

    function: Callable[[np.ndarray, np.ndarray], float]

    rank_based = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return getattr(self.function, "__name__", type(self.function).__name__)

    def runs_on(self, backend: str) -> bool:
        return False

    def define(self, measures: Sequence[Measure], x: np.ndarray, y: np.ndarray) -> list[float]:
        value = self.function(x, y)
        if np.ndim(value) or not np.isfinite(value):
            raise InputError(f"measure {self.name!r} must give one finite number, not {value!r}")
        return [float(value)]

    def seconds_per_pair(self, rows: int) -> float:
        return 1e-3

    def __str__(self) -> str:
        return self.name


_HYPPO = {"hsic": "Hsic", "hhg": "HHG"}


def _wrapped(given: Any) -> Any:
    """A function, or one of hyppo's tests as an object or by name, as a measure."""
    if isinstance(given, str) and given.lower() in _HYPPO:
        tests = optional("hyppo.independence", "studies", given)
        given = getattr(tests, _HYPPO[given.lower()])()
    if type(given).__module__.startswith("hyppo."):

        def statistic(x: np.ndarray, y: np.ndarray) -> float:
            return given.statistic(x[:, None], y[:, None])

        statistic.__name__ = type(given).__name__.lower()
        return FunctionMeasure(statistic)
    return FunctionMeasure(given) if callable(given) and not isinstance(given, type) else given


class Simulation:
    """What a study's batches of replicates share."""

    def __init__(
        self, measures: Any, samples: int, replicates: int, seed: int, run: dict[str, Any]
    ) -> None:
        several = isinstance(measures, Iterable) and not isinstance(measures, str)
        self.measures = as_measures(map(_wrapped, measures if several else [measures]))
        self.names = column_names(self.measures)
        if len(set(self.names)) < len(self.names):
            raise InputError(f"measures must have distinct names, not {self.names}")
        fewest = max(4, *(measure.min_samples for measure in self.measures))
        self.samples = whole_number("samples", samples, fewest, MAX_SAMPLES)
        self.replicates = whole_number("replicates", replicates, 2)
        require_memory(
            "the samples", 100 * self.samples * self.replicates, "lower replicates or samples"
        )
        self.seed = checked_seed(seed)
        self._options = RunOptions.checked(**run)
        if any(isinstance(measure, FunctionMeasure) for measure in self.measures):
            self._options = dataclasses.replace(
                self._options, threads=1
            )  # It may not be safe in more.
        self._done = 0
        self._progress = Progress("simulating", "settings", 0, False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.replicates, self.samples

    def expect(self, settings: int) -> Progress:
        """The progress over this many calls of `scores`, for the caller to close."""
        self._progress = Progress("simulating", "settings", settings, self._options.progress)
        return self._progress

    def random(self, *labels: Any) -> np.random.Generator:
        """A stream for one setting, which does not depend on what else is studied."""
        digest = hashlib.sha256(repr((self.seed, *map(str, labels))).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def scores(
        self, x: np.ndarray, y: np.ndarray, permuted: Sequence[bool] = (False,)
    ) -> list[np.ndarray]:
        """The strengths, as (measure, replicate), of the rows of x against those of y: for each of
        `permuted`, as they stand or shuffled."""
        count, measures = len(y), self.measures
        columns = [Column(row) for row in (*x, *y)]
        with_values = not all(measure.rank_based for measure in measures)
        table = Table(range(len(columns)), columns, x.shape[1], with_values)
        first, second = np.arange(count) % len(x), len(x) + np.arange(count)
        pairs, task = PairSet(first, second), Task(tuple(measures), key=seed_key(self.seed))
        draws = Batch.of(first, second, draw=first_draws(self._done * count + np.arange(count)))
        folder = self._options.checkpoint and self._options.checkpoint / f"setting-{self._done}"
        options = dataclasses.replace(self._options, progress=False, checkpoint=folder)
        identity = {"command": "study", "measures": list(map(str, measures)), "seed": self.seed}
        with Runner(
            table, pairs, measures, options, identity, count * (len(permuted) - 1)
        ) as runner:
            found = [
                runner.scores("", task, draws if shuffled else pairs, settled=True)
                for shuffled in permuted
            ]
        self._done += 1
        self._progress.update(self._done)
        return [
            np.array([m.strength(row) for m, row in zip(measures, rows, strict=True)])
            for rows in found
        ]
