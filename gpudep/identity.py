"""What makes two stages of a run the same, so that a checkpoint's work can stand for either."""

from typing import NamedTuple


class Identity(NamedTuple):
    """A class declares one as its attribute `identity`, to be a part of a stage.

    Classes and attributes may be renamed freely, since only the values are stored.
    """

    kind: str
    """Stored in checkpoints, so it never changes."""
    version: int
    """Goes up when the same values no longer give the same summaries."""
    attributes: tuple[str, ...] = ()
    """All that decides the summaries, and nothing that only decides the speed."""
