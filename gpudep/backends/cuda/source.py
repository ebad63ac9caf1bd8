"""The text of each kernel variant, and the parameters that it declares."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpudep.backends.sift import SHARING, Arguments

OPTIONS = ("--std=c++17", "--fmad=false")
"""Without fused multiply-adds, float64 results round as they do on the CPU."""

STATIC_SHARED = 256
"""Bytes of shared memory kept free for what the kernels declare themselves."""
SHARED_WITHOUT_ASKING = 48 * 1024 - STATIC_SHARED

_PACKAGE = Path(__file__).parents[2]
# A checkout keeps the sources beside the package, and the wheel inside it.
_IN_CHECKOUT = (_PACKAGE.parent / "kernels" / "backends" / "sample.cuh").exists()
FOLDER = (_PACKAGE.parent if _IN_CHECKOUT else _PACKAGE) / "kernels"

_TYPES = {
    "signed char": np.int8,
    "unsigned char": np.uint8,
    "short": np.int16,
    "int": np.int32,
    "u32": np.uint32,
    "i64": np.int64,
    "u64": np.uint64,
    "float": np.float32,
    "double": np.float64,
}


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype
    is_array: bool


class Variant(NamedTuple):
    file: str
    rank: str = "short"
    score: str = "int"
    team: str = "block"
    form: str = "0"
    """A number whose meaning is the kernel's own."""

    @property
    def name(self) -> str:
        return "_".join(self)

    def text(self) -> str:
        macros = {
            "KERNEL": self.name,
            "RANK": self.rank,
            "SCORE": self.score,
            "WARP_TEAMS": int(self.team == "warp"),
            "FORM": self.form,
            **SHARING,
        }
        defines = "".join(f"#define {name} {value}\n" for name, value in macros.items())
        return defines + with_includes(_paths(FOLDER)[self.file])

    def parameters(self) -> list[Parameter]:
        text = self.text().replace("\\\n", "")
        (declared,) = re.findall(r"\bKERNEL\(([^)]*)\)", text)
        for macro, common in re.findall(r"#define (\w+_PARAMETERS)(.*)", text):
            declared = declared.replace(macro, common)
        declared = declared.replace("RANK", self.rank).replace("SCORE", self.score)
        found = re.findall(r"\s*(?:const\s+)?([\w ]+?)\s+(\*?)(\w+)\s*(?:,|$)", declared)
        return [Parameter(name, np.dtype(_TYPES[kind]), bool(star)) for kind, star, name in found]

    def blank_arguments(self) -> Arguments:
        """Every parameter must have a value, though a launch may read only some."""
        return {p.name: np.zeros(0, p.dtype) if p.is_array else 0 for p in self.parameters()}


@functools.cache
def _paths(folder: Path) -> dict[str, Path]:
    """Each source by its name, which is unique."""
    return {path.stem: path.relative_to(folder) for path in folder.rglob("*.cu")}


def item_size(kind: str) -> int:
    return np.dtype(_TYPES[kind]).itemsize


def with_includes(name: str | Path, seen: set[str | Path] | None = None) -> str:
    """One text with each header in it once, so that CuPy's cache sees any change to them."""
    seen = set() if seen is None else seen
    if name in seen:
        return ""
    seen.add(name)
    text = (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"', lambda header: with_includes(header[1], seen), text)
