"""Tails that are computed and take no shuffles: what a formula is given, and what it gives."""

from typing import NamedTuple, Protocol

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer
from gpudep.identity import Identity


class Pairs(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    n: np.ndarray
    """The complete rows of each."""
    light: np.ndarray
    """Whether its ties are so light that its null is that of untied variables."""

    def take(self, places: np.ndarray) -> "Pairs":
        return Pairs(*(part[places] for part in self))

    @property
    def batch(self) -> Batch:
        return Batch.of(self.x, self.y)


class Tails(NamedTuple):
    log_p: np.ndarray
    trusted: np.ndarray
    """Where it is not, p can be far too large or a little too small, and shuffles must decide."""

    @classmethod
    def blank(cls, count: int) -> "Tails":
        return cls(np.zeros(count), np.ones(count, bool))

    def fill(self, places: np.ndarray, found: "Tails") -> None:
        self.log_p[places] = found.log_p
        self.trusted[places] = found.trusted


class Formula(Protocol):
    """The chance that shuffles of a pair reach a strength."""

    identity: Identity
    has_last_word: bool
    """Whether its p stands even where it is not trusted to be sharp."""

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: np.ndarray) -> Tails:
        """From all that is known of each pair's complete rows."""

    def plain_strengths(self, table: Table, pairs: Pairs, p: np.ndarray) -> np.ndarray:
        """For each pair, a line of the strengths that have about these p, by the textbook's
        approximation. They only pick the pairs that are worth `tails`."""
