"""What the engine knows of a measure."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from gpudep.caller import option
from gpudep.data.sparse import SparseVariables
from gpudep.data.table import Table
from gpudep.errors import InputError
from gpudep.text import listing


@dataclass(frozen=True)
class Measure:
    """A measure and its parameters.

    Its package holds a module for each backend. `definition` has `score(measures, x, y)` for one
    complete sample. `cpu` and `cuda` each have a class `Kernel`. `explanation`, where there is one,
    has `explain`.
    """

    name: ClassVar[str]
    signed: ClassVar[bool] = False
    """Whether the sign is a direction, so that strength is the absolute value."""
    rank_based: ClassVar[bool] = True
    """Whether the score depends on the order of the values alone."""
    min_samples: ClassVar[int] = 2
    takes_vectors: ClassVar[bool] = False
    """Whether x and y may each have several columns, which `of_vectors` then scores."""

    fits_design: ClassVar[bool] = False
    """Whether `measures.adjusted` gives its score under a design. Any other measure then scores
    the variables in their conditional order."""

    takes_categories: ClassVar[bool] = False
    """Whether it has a form for an unordered category."""
    in_blocks: ClassVar[bool] = False
    """Whether it is only for the pairs that a table's `blocks` hold."""

    likes_few_levels: ClassVar[bool] = False
    """Whether its sparse kernel repays turning a dense table into a sparse one."""

    breaks_ties: ClassVar[bool] = False
    """Whether it orders equal values by a hash. Under a given matching, their positions do."""
    revision: ClassVar[int] = 1
    """Goes up when a correction changes its scores, so that stored ones are not used."""
    has_shared_null: ClassVar[bool] = True
    """Whether pairs of like size, ties and shape have roughly the same null."""
    rounding: ClassVar[tuple[float, float]] = (4e-6, 1e-12)
    """How far two equal scores may lie apart: relatively, and absolutely."""
    null_power: ClassVar[float] = 0.5
    """Under the null, scores shrink roughly as n to this power."""

    @property
    def shares_heavy_ties(self) -> bool:
        """Whether pairs with heavy but well-filled ties have been shown to have nearly one null."""
        return False

    @property
    def parts(self) -> tuple["Measure", ...]:
        """The measures whose kernels give its score, through `combine`."""
        return (self,)

    def combine(self, scores: np.ndarray) -> np.ndarray:
        return scores[0]

    def pass_key(self) -> Hashable:
        """Measures with equal keys are computed together."""
        return self

    def package(self) -> str:
        return next(k.__module__ for k in type(self).__mro__ if k.__module__.startswith("gpudep."))

    def module(self, backend: str) -> ModuleType:
        return _backend_module(self.package(), backend)

    def adjusted_module(self, backend: str) -> ModuleType:
        """Of a measure that `fits_design`, for a table that has one."""
        return _backend_module(".".join([*self.package().split(".")[:2], "adjusted"]), backend)

    def define(self, measures: Sequence["Measure"], x: np.ndarray, y: np.ndarray) -> list[float]:
        """The plain definition of the measures that share this one's pass."""
        return self.module("numpy").score(measures, x, y)

    def of_vectors(self, x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], float]:
        """The score as a function of the order of y's rows."""
        raise NotImplementedError

    def runs_on(self, backend: str) -> bool:
        """Whether it has a kernel there. Otherwise its definition runs."""
        return True

    def suits_sparse(self, variables: SparseVariables) -> bool:
        """Whether its `cpu` module has a `SparseKernel` that is the quicker for these."""
        return False

    def first_pass_gain(self, table: Table) -> float:
        """How many times as fast the cores screen with a first pass, which a GPU lacks."""
        return 1

    def proved_p(self, n: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """An upper bound on the permutation p-value that holds for any ties, and takes no draws."""
        return np.ones(len(n))

    def bytes_per_pair(self, rows: int) -> int:
        """Working memory for one pair in flight."""
        return 96 * rows + 4096

    def seconds_per_pair(self, rows: int) -> float:
        """A rough cost on one CPU core, to size the first batch and to choose a backend."""
        return 2e-7 + 2e-9 * rows * math.log2(rows + 2)

    def seconds_by_definition(self, rows: int) -> float:
        """The same for the `numpy` backend."""
        return 1e-4 + 1000 * self.seconds_per_pair(rows)

    def check(self, table: Table) -> None:
        """Refuse, or warn of, a table that this measure cannot score well."""
        if table.blocks is not None and table.blocks.categories.any() and not self.takes_categories:
            raise InputError(
                f"{self.name} has no form for a whole category; test with smooth and rank with "
                f"maxcor, which have, or use {option('categories', 'levels')}"
            )
        if not self.rank_based and table.infinite.any():
            names = [table.names[at] for at in np.flatnonzero(table.infinite)]
            raise InputError(
                f"{self.name} cannot score the infinite values in {listing(names)}; "
                "make them missing, or use a measure of ranks"
            )

    def check_test(self, table: Table) -> None:
        """Refuse a table on which its p-values would not hold."""
        if self.breaks_ties and table.strata is not None and (table.distinct < table.count).any():
            raise InputError(
                f"{self.name} cannot test variables with ties within strata or covariates; "
                "test with smooth or tice"
            )

    @property
    def same_on_gpu(self) -> bool:
        """Whether a GPU and the CPU give the same bits, so that they can share its pairs."""
        return False

    def strength(self, scores: Any) -> Any:
        return np.abs(scores) if self.signed else scores

    def tie_floor(self, scores: Any) -> Any:
        """The least strength at which a draw counts: equal scores can differ by rounding."""
        strengths, (relative, absolute) = self.strength(scores), self.rounding
        return strengths - (relative * np.abs(strengths) + absolute)

    def __str__(self) -> str:
        """The measure as the command line writes it."""
        changed = [
            f"{field.name}={str(value).lower().removesuffix('.0')}"
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name


def _backend_module(package: str, backend: str) -> ModuleType:
    return import_module(f"{package}.{'definition' if backend == 'numpy' else backend}")
