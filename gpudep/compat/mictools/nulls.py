"""MICtools' null files, and the stamp beside each that says how it was made."""

import hashlib
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpudep.compat.mictools import files
from gpudep.errors import InputError
from gpudep.output import replacing
from gpudep.text import Json

FORMAT = 1
BINS = 10_000
EDGES = np.linspace(0, 1, BINS + 1)


def histogram(scores: np.ndarray) -> np.ndarray:
    return np.histogram(scores[scores == scores], EDGES)[0]


def at_or_above(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[::-1])[::-1]


def write_distribution(path: Path, counts: dict[str, np.ndarray], kind: str) -> None:
    parts = [
        pd.DataFrame(
            {
                "Class": name,
                "BinStart": EDGES[:-1],
                "BinEnd": EDGES[1:],
                f"{kind}Count": own,
                f"{kind}CountCum": at_or_above(own),
            }
        )
        for name, own in counts.items()
    ]
    formats = dict(zip(parts[0].columns[1:], ("%.6f", "%.6f", "%d", "%d"), strict=True))
    files.write(path, pd.concat(parts), formats)


@dataclass
class Null:
    counts: dict[str, np.ndarray]
    """For each class, the draws in each bin."""
    made_with: Json | None
    """-b, -c and each class's samples. None for a file without a stamp, such as MICtools' own."""
    seeds: list[int]

    def write(self, path: Path) -> None:
        write_distribution(path, self.counts, "Null")
        if self.made_with is None:
            _stamp_of(path).unlink(missing_ok=True)
            return
        stamp = {"format": FORMAT, "counts": self._digest(), "seeds": self.seeds, **self.made_with}
        with replacing(_stamp_of(path)) as file:
            file.write(json.dumps(stamp, indent=1).encode())

    @classmethod
    def read(cls, path: Path) -> "Null":
        table = files.read_steps_file(path, ("Class", "BinStart", "BinEnd", "NullCount"), 1)
        counts = {}
        for name, own in table.groupby("Class", sort=False)["NullCount"]:
            if len(own) != BINS or not (own >= 0).all() or not 0 < own.sum() < np.inf:
                raise InputError(f"{str(path)!r}: class {name!r} does not have {BINS:,} counts")
            counts[name] = own.to_numpy(np.int64)
        null = cls(counts, None, [])
        try:
            stamp = json.loads(_stamp_of(path).read_bytes())
            if stamp["format"] != FORMAT:
                raise InputError(
                    f"{str(path)!r} has format {stamp['format']!r}, which needs a newer gpudep"
                )
            if stamp["counts"] == null._digest():
                return cls(
                    counts, {key: stamp[key] for key in ("-b", "-c", "samples")}, stamp["seeds"]
                )
        except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            pass
        warnings.warn(
            f"{str(path)!r} has no matching {_stamp_of(path).name!r} beside it, so its -b, -c and "
            "sample sizes cannot be checked; they must be those of this run",
            stacklevel=2,
        )
        return null

    def require(self, made_with: Json | None, path: Path) -> None:
        for key, value in (made_with or {}).items():
            if self.made_with is not None and self.made_with[key] != value:
                raise InputError(
                    f"{str(path)!r} was made with {key} {self.made_with[key]}, not {value}"
                )

    def _digest(self) -> str:
        return hashlib.sha256(
            np.concatenate(list(self.counts.values())).astype("<i8").data
        ).hexdigest()


def _stamp_of(path: Path) -> Path:
    """MICtools' format has no room for it, and other programs read that."""
    return path.with_name(f"{path.name}.json")
