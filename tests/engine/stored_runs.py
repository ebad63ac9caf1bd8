"""The runs whose checkpoints, as commit ea1aa86 wrote them, lie in `data/format2`."""

import numpy as np

import gpudep

_ROW = np.arange(40)
# Arithmetic, so that no release of NumPy's generators can change the table.
_NOISE = _ROW[:, None] ** 3 * np.arange(3, 11) % np.array([41, 47, 53, 59, 71, 83, 89, 101])
TABLE = _NOISE.astype(float)
TABLE[:, 1] += 6 * TABLE[:, 0]
TABLE[:, 3] = (TABLE[:, 2] + TABLE[:, 3] / 9) // 12
TABLE[::7, 5] = np.nan

RUNS = {
    "pairwise": lambda **run: gpudep.pairwise(TABLE, ["mice", "smooth"], shapes=True, **run),
    "top": lambda **run: gpudep.pairwise(TABLE, "spearman", top=5, **run),
    "threshold": lambda **run: gpudep.pairwise(TABLE, "dcor", threshold=0.3, **run),
    "tice": lambda **run: gpudep.screen(TABLE, **run),
    "counted": lambda **run: gpudep.screen(TABLE, test="smooth", permutations=999, top=1, **run),
    "smooth": lambda **run: gpudep.screen(TABLE, test="smooth", **run),
    "strata": lambda **run: gpudep.screen(TABLE, strata=_ROW % 2, **run),
}
