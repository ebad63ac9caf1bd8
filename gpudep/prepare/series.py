"""What a series' own past leaves unexplained of it."""

import numpy as np

from gpudep.data.atoms import observe
from gpudep.data.columns import AnyColumn, Column
from gpudep.data.fits import shifted_rows
from gpudep.prepare.study import Study

_MOST_PAST = 12
"""A year of months."""
_ROWS_PER_PAST = 10
_DIGITS = 12
"""Of the largest value. Rounding keeps equal residuals equal, and a perfect fit constant."""


def innovations(column: AnyColumn, study: Study) -> Column:
    """The residuals of a regression on earlier values and the design, at the rows that have them.

    It takes the values and not their ranks, since ranks bend all drifting series alike. Schwarz's
    criterion chooses how much of the past counts.
    """
    model = study.model
    atoms = observe([column], model)
    values = _finite(atoms.at_places(atoms.values)[0], atoms.present[0])
    usable = atoms.present[0] & study.known[model.rows]

    before = shifted_rows(study.strata, -1)[model.rows]
    before = np.append(np.where(before < 0, -1, model.places[before]), -1)
    lines, with_past = _pasts(np.append(values, np.nan), before, usable)

    def residuals(order: int, used: np.ndarray) -> np.ndarray:
        now, *pasts = model.residuals(lines[: order + 1], np.tile(used, (order + 1, 1)))
        return now - np.linalg.lstsq(np.transpose(pasts), now)[0] @ pasts

    # All orders are compared on the same rows. The last column of a triangular factor holds what
    # each further past explains.
    n = max(int(with_past.sum()), 1)
    adjusted = model.residuals(lines, np.tile(with_past, (len(lines), 1)))
    explained = np.linalg.qr(np.roll(adjusted, -1, axis=0).T).R[:, -1] ** 2
    left = np.cumsum(explained[::-1])[::-1][1:] + 10.0 ** (-2 * _DIGITS)
    order = 1 + int(np.argmin(n * np.log(left) + np.arange(len(left)) * np.log(n)))

    used = usable & ~np.isnan(lines[: order + 1]).any(axis=0)
    found = residuals(order, used).round(_DIGITS)
    return Column(found[model.places], ~used[model.places])


def _finite(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Between 0 and 1, with NaN where missing. An infinite value counts as the nearest finite."""
    finite = values[present & np.isfinite(values)] / 2
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    return np.where(present, (np.clip(values / 2, low, high) - low) / ((high - low) or 1), np.nan)


def _pasts(
    values: np.ndarray, before: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and then their pasts, for as long as half of the rows have them all; and those
    rows. `values` and `before` end in an entry for a row that does not exist."""
    lines, earlier, with_past = [values[:-1]], before[:-1], usable
    while len(lines) <= min(_MOST_PAST, max(usable.sum() // _ROWS_PER_PAST, 1)):
        further = with_past & ~np.isnan(values[earlier])
        if len(lines) > 1 and further.sum() < usable.sum() / 2:
            break
        lines.append(values[earlier])
        earlier, with_past = before[earlier], further
    return np.array(lines), with_past
