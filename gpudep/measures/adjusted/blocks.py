"""Measures of pairs whose bases the compiled kernels cannot hold: those with a whole category, and
those that are compared between groups. Their definitions run on every backend."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum

from gpudep.measures.smooth import Smooth

DIFFERING_TERMS = 4
"""Of each variable, where groups are compared. They hold a line, a U and a simple wave."""


class BlockPart(IntEnum):
    """A side's blocks are the usual ones of its terms, times its width."""

    GUARDED = 0
    X_TERMS = 1
    X_WIDTH = 2
    Y_TERMS = 3
    Y_WIDTH = 4


@dataclass(frozen=True)
class Differs(Smooth):
    """The smooth test of whether a pair's relationship differs between groups."""

    in_blocks = True

    def seconds_per_pair(self, rows: int) -> float:
        return 2e-4 + 4e-8 * rows


@dataclass(frozen=True)
class BlockGuard(Differs):
    """What the analytic tail must know of such a pair. It has no name for users."""

    part: int = 0

    name = "guard of blocks"

    def pass_key(self) -> Hashable:
        return BlockGuard, self.terms


def block_parts(test: Smooth) -> tuple[BlockGuard, ...]:
    return tuple(BlockGuard(test.terms, int(part)) for part in BlockPart)
