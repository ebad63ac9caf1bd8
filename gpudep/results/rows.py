"""A result as it is being made."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpudep.text import Json


@dataclass
class Source:
    """What a screen's rows were made from, for its report."""

    job: Any
    bounds: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The p-values that are only upper bounds."""


@dataclass
class Rows:
    empty: pd.DataFrame
    """The columns and their types, with no rows."""
    frames: Generator[pd.DataFrame, None, None]
    """Reading these does the work. Closing them stops it."""
    info: Json
    """Complete once the frames have been read."""
    expected: int | None = None
    """How many rows there will be at most, where that is known beforehand."""
    source: "Source | None" = None

    @classmethod
    def of(cls, table: pd.DataFrame, info: Json) -> "Rows":
        return cls(table.iloc[:0], (frame for frame in [table]), info, len(table))

    def blocks(self, size: int) -> Iterator[pd.DataFrame]:
        """Blocks of a fixed size, so that a file does not depend on how the work was batched."""
        held: list[pd.DataFrame] = []
        count = 0
        for frame in self.frames:
            if len(frame):
                held.append(frame)
                count += len(frame)
            if count >= size:
                joined = held[0] if len(held) == 1 else pd.concat(held, ignore_index=True)
                count %= size
                for start in range(0, len(joined) - count, size):
                    yield joined.iloc[start : start + size]
                held = [joined.iloc[len(joined) - count :]] if count else []
        if held:
            yield pd.concat(held, ignore_index=True)
