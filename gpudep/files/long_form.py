"""A table with a row for each value."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpudep.caller import reading_option
from gpudep.errors import InputError, nearest
from gpudep.files.settings import ReadSettings
from gpudep.limits import require_memory


def long_columns(titles: Sequence[Hashable], settings: ReadSettings) -> list[int]:
    """The places of the columns of samples, variables and values."""
    texts = list(map(str, titles))
    for name in settings.long:
        if str(name).strip() not in texts:
            raise InputError(
                f"{reading_option('long')} names no column: {name!r}{nearest(name, texts)}"
            )
    return [texts.index(str(name).strip()) for name in settings.long]


def spread(
    samples: Any, variables: Any, settings: ReadSettings, where: Callable[[int], str]
) -> tuple[np.ndarray, list[Hashable], pd.Index]:
    """The row that holds each variable's value for each sample, or -1; and the names of both.

    A second value for one sample goes to a second variable of the same name.
    """
    (sample, labels), (variable, names) = (pd.factorize(pd.Series(c)) for c in (samples, variables))
    unnamed = (
        (sample < 0) | (variable < 0) | (pd.Series(samples) == "") | (pd.Series(variables) == "")
    )
    if unnamed.any():
        raise InputError(f"{where(int(unnamed.argmax()))} lacks its sample or its variable")
    repeat = pd.Series(sample).groupby([sample, variable]).cumcount().to_numpy()
    if repeat.any() and settings.duplicates == "refuse":
        at = int((repeat > 0).argmax())
        raise InputError(
            f"{where(at)} gives {names[variable[at]]!r} of sample {labels[sample[at]]!r} a second "
            f"value; pass {reading_option('duplicates')} first, sum or rename"
        )
    slots, slot = np.unique(variable * (repeat.max() + 1) + repeat, return_inverse=True)
    require_memory("the table in wide form", 100 * len(slots) * len(labels), "keep fewer variables")
    rows = np.full((len(slots), len(labels)), -1)
    rows[slot, sample] = np.arange(len(sample))
    return rows, list(names[slots // (repeat.max() + 1)]), labels.rename(settings.long[0])
