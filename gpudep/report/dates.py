"""Dates as a plot shows them. They come as counts of a unit of time, in floats."""

import numpy as np

from gpudep.arrays import Floats
from gpudep.report.drawing import Axis

_PERIODS = "Y", "M", "D", "h", "m", "s"
_MOST_TICKS = 4
"""More dates would run into each other."""


def date_axis(values: Floats, unit: str) -> Axis:
    """Its ticks are the starts of the longest period that begins at least twice."""
    seconds = _moments(values, unit).astype(np.int64)
    low, high = seconds.min(), max(seconds.max(), seconds.min() + 1)
    ends = np.array([low - 1, high], "datetime64[s]")
    for period in _PERIODS:
        before, last = ends.astype(f"datetime64[{period}]")
        if (count := (last - before).astype(int)) >= 2:
            break
    ticks = np.arange(before + 1, last + 1, -(-count // _MOST_TICKS))

    labels = np.datetime_as_string(ticks, "m" if period == "h" else None)
    times_alone = [label.rpartition("T")[2] for label in labels.tolist()]
    at_ticks = ticks.astype("datetime64[s]").astype(np.int64)
    return Axis((seconds - low) / (high - low), (at_ticks - low) / (high - low), times_alone)


def date_labels(values: Floats, unit: str) -> list[str]:
    labels = np.datetime_as_string(_moments(values, unit), "auto")
    return [label.replace("T", " ") for label in labels.tolist()]


def _moments(values: Floats, unit: str) -> np.ndarray:
    # A float is some nanoseconds off, which must not put midnight into the day before.
    seconds_each = np.array(1, f"timedelta64[{unit}]").astype("timedelta64[ns]").astype(float) / 1e9
    if seconds_each < 1:
        values, unit = (values * seconds_each).round(), "s"
    return values.astype(np.int64).astype(f"datetime64[{unit}]").astype("datetime64[s]")
