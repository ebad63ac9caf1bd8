"""The statistics of the characteristic matrix (Reshef et al. 2011, 2016)."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpudep.data.sparse import SparseVariables
from gpudep.data.table import Table
from gpudep.errors import InputError, flag, real_number, settle
from gpudep.limits import MAX_CELLS, MAX_CLUMP_FACTOR
from gpudep.measure import Measure
from gpudep.measures.mine.grids import Grids, Squares, Statistic


@dataclass(frozen=True)
class MatrixMeasure(Measure):
    """`alpha` or `cells` bounds a grid's cells; `c` times its columns bounds the cuts tried."""

    alpha: float | None = None
    c: float = 15
    cells: float | None = None

    null_power = 1.0
    default_alpha: ClassVar[float | None] = 0.6
    default_cells: ClassVar[float | None] = None

    def __post_init__(self) -> None:
        if self.alpha is not None and self.cells is not None:
            raise InputError(f"{self.name} takes alpha or cells, not both")
        if self.alpha is not None:
            settle(self, alpha=real_number(f"{self.name}'s alpha", self.alpha, 0, 1))
        if self.cells is not None:
            settle(self, cells=real_number(f"{self.name}'s cells", self.cells))
            if self.cells < 4:
                raise InputError(f"{self.name}'s cells must be at least 4, not {self.cells:g}")
        settle(self, c=real_number(f"{self.name}'s c", self.c, 0, MAX_CLUMP_FACTOR))

    @property
    def squares(self) -> Squares:
        return Squares.EVERY_GRID_BOTH_WAYS

    @property
    def statistic(self) -> tuple[Statistic, float]:
        """Which statistic of the matrix this is, and its own parameter."""
        raise NotImplementedError

    @property
    def grids(self) -> Grids:
        given = self.alpha is not None or self.cells is not None
        alpha, cells = (
            (self.alpha, self.cells) if given else (self.default_alpha, self.default_cells)
        )
        # A sum of hundreds of entries gathers their rounding errors.
        return Grids(alpha, cells, self.c, self.squares, self.statistic[0] == Statistic.SUM)

    @property
    def same_on_gpu(self) -> bool:
        return self.statistic[0] in (Statistic.LARGEST, Statistic.MEAN, Statistic.SUM)

    def pass_key(self) -> Hashable:
        return self.grids

    def suits_sparse(self, variables: SparseVariables) -> bool:
        cells = variables.rows * len(variables.mode)
        few = 10 * len(variables.edges) < cells and 2 * len(variables.others) < cells
        return variables.rows >= 1000 and few

    def proved_p(self, n: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        from gpudep.measures.mine.tail_bound import tail_bound

        bounds, which = np.ones(len(n)), self.statistic[0]
        if which in (Statistic.CELLS, Statistic.CELLS_GENERAL):
            return bounds
        # Each other statistic is at most the largest entry, or for a sum, that times their number.
        order = np.argsort(n, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(n[order])) + 1) if len(n) else ():
            size = int(n[own[0]])
            share = self.grids.entries(size) if which == Statistic.SUM else 1
            bounds[own] = tail_bound(self.grids, size, strengths[own] / share)
        return bounds

    def bytes_per_pair(self, rows: int) -> int:
        return self.grids.working_bytes(rows)

    def seconds_per_pair(self, rows: int) -> float:
        budget = self.grids.largest_budget(rows)
        pieces = min(self.c * budget / 3, rows)
        return 3e-7 + 5e-10 * rows * budget + 3e-9 * pieces**2

    def check(self, table: Table) -> None:
        super().check(table)
        budget = self.grids.largest_budget(table.rows)
        if budget > MAX_CELLS:
            raise InputError(
                f"{self} allows grids of {budget:,.0f} cells on {table.rows:,} samples, and the "
                f"limit is {MAX_CELLS:,}; lower alpha, or give cells, as in {self.name}:cells=500"
            )


@dataclass(frozen=True)
class _Equicharacteristic(MatrixMeasure):
    c: float = 5
    symmetric: bool = False

    default_alpha = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, symmetric=flag(f"{self.name}'s symmetric", self.symmetric))

    @property
    def squares(self) -> Squares:
        return Squares.BOTH_WAYS if self.symmetric else Squares.ONE_WAY


@dataclass(frozen=True)
class MICe(_Equicharacteristic):
    """The largest entry of the equicharacteristic matrix. By default alpha follows n."""

    name = "mice"

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.LARGEST, 0


@dataclass(frozen=True)
class TICe(_Equicharacteristic):
    """The mean (or sum) of the equicharacteristic matrix. By default it has 9 cells."""

    normalize: bool = True

    name = "tice"
    default_cells: ClassVar[float | None] = 9

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, normalize=flag("tice's normalize", self.normalize))

    @property
    def shares_heavy_ties(self) -> bool:
        return (self.grids.cells or np.inf) <= 10

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.MEAN if self.normalize else Statistic.SUM, 0


class MICeSum(TICe):
    """TICe with the default grids of MICe. It has no name for users."""

    default_cells = None


@dataclass(frozen=True)
class MIC(MatrixMeasure):
    """Approx-MIC, the original maximal information coefficient. By default alpha is 0.6."""

    name = "mic"

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.LARGEST, 0


@dataclass(frozen=True)
class TIC(MatrixMeasure):
    """The mean (or sum) of the matrix of Approx-MIC, whose defaults it has."""

    normalize: bool = True

    name = "tic"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, normalize=flag("tic's normalize", self.normalize))

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.MEAN if self.normalize else Statistic.SUM, 0


@dataclass(frozen=True)
class MAS(MatrixMeasure):
    """Maximum asymmetry score: how far a relationship is from monotone."""

    name = "mas"

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.ASYMMETRY, 0


@dataclass(frozen=True)
class MEV(MatrixMeasure):
    """Maximum edge value: how near a relationship is to a function."""

    name = "mev"

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.EDGE, 0


@dataclass(frozen=True)
class MCN(MatrixMeasure):
    """Minimum cell number: log2 of the cells that reach (1 - eps) MIC. `None` is eps = 1 - MIC."""

    eps: float | None = 0

    name = "mcn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.eps is not None and not 0 <= real_number("mcn's eps", self.eps) <= 1:
            raise InputError(f"mcn's eps must lie between 0 and 1, not {self.eps!r}")

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return (Statistic.CELLS_GENERAL, 0) if self.eps is None else (Statistic.CELLS, self.eps)


@dataclass(frozen=True)
class GMIC(MatrixMeasure):
    """Generalised MIC (Luedtke and Tran 2013): a power mean with exponent `p`."""

    p: float = -1

    name = "gmic"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, p=real_number("gmic's p", self.p))

    @property
    def statistic(self) -> tuple[Statistic, float]:
        return Statistic.POWER_MEAN, self.p
