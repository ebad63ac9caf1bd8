"""Each place that a p-value can come from. A *tail* is how often unrelated variables reach a score.

`analytic` computes it for any pair. The other four each know a range of it for the candidates that
are left, as a `Tail`, and `reported.py` makes one p of those.
"""

from typing import Protocol

from gpudep.arrays import Floats


class Tail(Protocol):
    """Arrays have a value for each candidate."""

    @property
    def low(self) -> Floats:
        """The least that p can well be, or 0. It only steers the work."""

    @property
    def high(self) -> Floats:
        """A valid p-value whenever the work stops, or 1."""
