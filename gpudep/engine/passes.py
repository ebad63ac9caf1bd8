"""Which measures are computed together."""

import functools
from collections.abc import Hashable, Sequence

from gpudep.measure import Measure


def parts_of(measures: Sequence[Measure]) -> tuple[Measure, ...]:
    if all(measure.parts == (measure,) for measure in measures):
        return tuple(measures)
    return tuple(dict.fromkeys(part for measure in measures for part in measure.parts))


def shared_passes(measures: Sequence[Measure]) -> list[tuple[tuple[Measure, ...], list[int]]]:
    """The measures that one kernel computes together, and their places among all parts."""
    return _shared_passes(tuple(measures))


@functools.lru_cache
def _shared_passes(measures: tuple[Measure, ...]) -> list[tuple[tuple[Measure, ...], list[int]]]:
    measures = parts_of(measures)
    places: dict[Hashable, list[int]] = {}
    for at, measure in enumerate(measures):
        places.setdefault(measure.pass_key(), []).append(at)
    return [(tuple(measures[at] for at in rows), rows) for rows in places.values()]


def seconds_per_pair(measures: Sequence[Measure], rows: int) -> float:
    return sum(shared[0].seconds_per_pair(rows) for shared, _ in shared_passes(measures))
