"""Notes on what a run is doing. They go to the `gpudep` logger, and so to stderr."""

import functools
import logging

logger = logging.getLogger("gpudep")


def note(message: str) -> None:
    logger.warning(message)


@functools.cache
def note_once(message: str) -> None:
    note(message)
