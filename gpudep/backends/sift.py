"""The part of a reducer that can run on a GPU, so that most scores never leave it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from gpudep.data.pairs import Batch
from gpudep.measure import Measure
from gpudep.threads import Watch

Arguments = dict[str, Any]
"""Of a CUDA kernel, by name: numbers, and arrays on the host or on the device."""

# The rule by which pairs share a null. `inference/sharing.py` applies it on the host, and the
# kernel gets these same numbers as macros.
BIN_BITS = 19
"""Of a score bin: the sign, the exponent and 10 digits of a float32."""
TIER_SHIFT, SIZE_SHIFT, KIND_SHIFT = 42, 16, 8
"""A group is its tier, then its n or range of n, and then a byte for each variable's kind."""
LIGHT_ROWS, LIGHT_RUNS, LIGHT_LEVELS = 20, 4, 16
"""Ties are light from so many rows on, if the longest run fits so many times, and there are so many
levels or half as many as rows. The audit finds such pairs within a third of their shared null."""
FILLED_POINTS = 10
"""Expected outside both variables' longest runs. It is twice the textbook's rule for a table."""
FEW_LEVELS = 3
"""As genotypes have. Such pairs' tables can mostly be listed."""

SHARING = {
    "BIN_BITS": BIN_BITS,
    "TIER_SHIFT": TIER_SHIFT,
    "SIZE_SHIFT": SIZE_SHIFT,
    "KIND_SHIFT": KIND_SHIFT,
    "LIGHT_ROWS": LIGHT_ROWS,
    "LIGHT_RUNS": LIGHT_RUNS,
    "LIGHT_LEVELS": LIGHT_LEVELS,
    "FILLED_POINTS": FILLED_POINTS,
    "FEW_LEVELS": FEW_LEVELS,
}


KEPT, DROPPED = -1, -2


class Rule(IntEnum):
    BY_BAR = 0
    """Keep the pairs that reach `bar`, and count the others."""
    BY_BIN = 1
    """Count each pair at the level of the first of its group's `edges` that its score bin does not
    exceed. Keep those above all."""
    BY_CANDIDATE = 2
    """Count each draw at the last of its null's `edges` that it reaches."""
    BY_SCORE = 3
    """Count each draw at its null's score bin, where that lies in one of two windows. These begin
    at the `edges`, and have `window` bins each. Keep the others."""


@dataclass(frozen=True)
class Sift:
    """It looks at the first measure. A pair without a score is neither kept nor counted."""

    rule: Rule
    measure: Measure
    of_launch: Callable[[Batch], tuple[range, Arguments]]
    """The counters that these pairs can reach, and the kernel's arguments that depend on them."""
    on_host: Callable[[Batch, np.ndarray], np.ndarray]
    """The rule itself, which judges the kernel: from pairs and their scores, the counter of each,
    or `KEPT` or `DROPPED`."""
    owner: object = None
    tables: Callable[[], Arguments] = field(default=dict)
    """The kernel's other arguments. They are uploaded once for each `owner`."""

    @classmethod
    def by_bar(cls, measure: Measure, bar: float) -> "Sift | None":
        if bar == -np.inf:
            return None

        def on_host(_: Batch, scores: np.ndarray) -> np.ndarray:
            return np.select([np.isnan(scores), measure.strength(scores) >= bar], [DROPPED, KEPT])

        return cls(Rule.BY_BAR, measure, lambda _: (range(1), {"bar": bar}), on_host)


class Sifted(NamedTuple):
    kept: Batch
    scores: np.ndarray
    """Of the pairs kept, a row for each measure."""
    counters: range
    counts: np.ndarray


@runtime_checkable
class Sifting(Protocol):
    """A kernel that can sift its scores."""

    def sifted(
        self, batch: Batch, key: int, least: int, watch: Watch, sift: Sift, room: int
    ) -> Iterator[Sifted]:
        """In the batch's order, in pieces that keep at most `room` pairs."""

    def left_there(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        """The scores of the first measure, as an array on the device."""
