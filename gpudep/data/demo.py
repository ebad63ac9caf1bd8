"""A seeded table with known relationships among noise."""

from collections.abc import Callable

import numpy as np
import pandas as pd

SHAPES: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "line": lambda t: (t, 2 * t),
    "parabola": lambda t: (t, 8 * (t - 0.5) ** 2),
    "wave": lambda t: (t, np.cos(6 * np.pi * t)),
    "ring": lambda t: (2 * np.cos(2 * np.pi * t), 2 * np.sin(2 * np.pi * t)),
    "cross": lambda t: (t, (4 * t - 2) * np.resize([1, -1], len(t))),
    "step": lambda t: (t, 1.0 * (t > 0.5)),
}


def demo_table(seed: int = 0, samples: int = 300, noise_columns: int = 48) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    columns = {}
    for name, shape in SHAPES.items():
        columns[f"{name}_x"], y = shape(random.random(samples))
        columns[f"{name}_y"] = y + random.normal(0, 0.2, samples)
    for at in range(noise_columns):
        columns[f"noise_{at + 1}"] = random.normal(size=samples)
    return pd.DataFrame(columns)


def awkward_table(samples: int) -> np.ndarray:
    """Four related columns: smooth, smooth again, heavily tied, and tied with missing values."""
    t, a, b, c = np.random.default_rng(samples).random((4, samples))
    with_missing = np.where(c < 0.25, np.nan, np.round(t + b, 1))
    return np.column_stack([t, np.cos(7 * t) + a, np.floor(3 * t + 2 * a), with_missing])
