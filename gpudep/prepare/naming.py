"""Which pairs of a job's variables are scored."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from gpudep.caller import is_shell, option
from gpudep.data.columns import Columns, Data
from gpudep.errors import InputError, nearest
from gpudep.notes import note
from gpudep.text import counted, listing


def target_places(
    targets: list[Any],
    names: list[Hashable],
    family: dict[Hashable, Hashable],
    sides: list[Columns],
    may_lack: bool,
) -> np.ndarray:
    """The variables that the targets name. A category names all its levels."""
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        for known in {name, family.get(name, name)}:
            places.setdefault(str(known), []).append(at)
    reasons = {str(n): why for side in sides for n, why in (side.skipped | side.aside).items()}
    if str(tuple(targets)) in places:  # One name of a MultiIndex.
        targets = [tuple(targets)]
    lacking = [own for own in targets if str(own) not in places and str(own) not in reasons]
    if may_lack and 0 < len(lacking) < len(targets):
        note(
            f"passed over {counted(len(lacking), 'target')} that the table lacks: "
            f"{listing(lacking)}"
        )
        targets = [own for own in targets if str(own) in places or str(own) in reasons]
    for target in targets:
        if str(target) not in places:
            if why := reasons.get(str(target)):
                raise InputError(f"the target {target!r} cannot be scored: it is {why}")
            raise InputError(
                f"{option('target' if is_shell() else 'targets')} names no variable: "
                f"{target!r}{nearest(target, places)}"
            )
    return np.array(list(dict.fromkeys(at for target in targets for at in places[str(target)])))


def listed_pairs(pairs: Data, left: Columns, right: Columns) -> np.ndarray:
    """Each listed pair's places among the usable variables of its side."""
    if np.iterable(pairs) and getattr(pairs, "ndim", 1) == 1:
        pairs = _as_array(list(pairs))
    listed = np.asarray(pairs)
    if listed.size == 0:
        return np.zeros((0, 2), np.int64)
    if listed.ndim != 2 or listed.shape[1] != 2:
        raise InputError(f"pairs must have shape (k, 2), not {listed.shape}")
    sides = list(zip(listed.T, (left, right), strict=True))
    # Names come first: in a frame with whole numbers for names, those are what a user sees.
    given = [
        pd.Index(side.given, tupleize_cols=False).get_indexer(pd.Index(wanted, tupleize_cols=False))
        for wanted, side in sides
    ]
    if min(places.min() for places in given) < 0:
        given = [_positions(wanted, side) for wanted, side in sides]
    usable = []
    for places, (_, side) in zip(given, sides, strict=True):
        kept = np.array([name in side.usable for name in side.given])
        if not kept[places].all():
            name = side.given[places[~kept[places]][0]]
            why = (side.skipped | side.aside)[name]
            raise InputError(f"pairs names {name!r}, which cannot be scored: {why}")
        usable.append(np.cumsum(kept)[places] - 1)
    return np.stack(usable, axis=1)


def _as_array(pairs: list[Any]) -> np.ndarray:
    """The names of a MultiIndex are tuples, which must stay whole."""
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        return np.array(pairs, dtype=object)
    return np.fromiter((name for pair in pairs for name in pair), object).reshape(-1, 2)


def _positions(wanted: np.ndarray, side: Columns) -> np.ndarray:
    by_name = {name: at for at, name in enumerate(side.given)}
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    places = []
    for entry in distinct.tolist():
        if isinstance(entry, numbers.Integral):
            if not 0 <= int(entry) < len(side.given):
                raise InputError(
                    f"pairs has position {entry}, but there are {len(side.given):,} variables"
                )
            places.append(int(entry))
        elif entry in by_name:
            places.append(by_name[entry])
        else:
            raise InputError(f"pairs names no variable: {entry!r}{nearest(entry, side.given)}")
    return np.array(places)[codes]
