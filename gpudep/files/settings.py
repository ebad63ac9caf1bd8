"""What a user can say about a file."""

import codecs
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudep.caller import option
from gpudep.errors import InputError, as_names, nearest, one_of, several, whole_number
from gpudep.files.spelling import PLAIN
from gpudep.limits import require_size

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_WHOLE_IN_FLOAT = 2**53


def in_float32(codes: Iterable[float]) -> list[float]:
    largest = float(np.finfo(np.float32).max) * (1 + 2**-25)
    return [float(np.float32(code)) for code in codes if abs(code) < largest]


@dataclass
class ReadSettings:
    variables: str = "columns"
    exclude: Iterable[Any] = ()
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    missing: Iterable[str] = ()
    sheet: str | None = None
    select: Any = ()
    below_limit: str = "refuse"
    layer: str | None = None
    long: Any = None
    duplicates: str = "refuse"
    feature_type: Any = ()
    unordered: Any = ()

    def refuse_unfit(self, has_layers: bool, has_types: bool) -> None:
        if self.layer is not None and not has_layers:
            raise InputError(f"only AnnData has layers; leave out {option('layer')}")
        if self.feature_type and not has_types:
            raise InputError(f"it has no types of feature; leave out {option('feature_type')}")

    def require_size(self, rows: int, columns: int) -> None:
        """From a file's header, before anything is read."""
        if not (self.long or self.select):
            require_size(*((columns, rows) if self.variables == "rows" else (rows, columns)))

    @property
    def missing_numbers(self) -> list[float]:
        """The codes for a missing value that are numbers, which count in any spelling."""
        words = (word.strip().replace("\u2212", "-") for word in self.missing)
        codes = [float(w.replace(",", ".")) for w in words if re.match(PLAIN, w.replace(",", "."))]
        # A fraction or a vast fill value may have been through float32 on its way.
        inexact = [code for code in codes if code % 1 or abs(code) > _WHOLE_IN_FLOAT]
        return codes + in_float32(inexact)

    def __post_init__(self) -> None:
        one_of("variables", self.variables, ("columns", "rows"))
        one_of("below_limit", self.below_limit, ("refuse", "lowest"))
        one_of("duplicates", self.duplicates, ("refuse", "first", "sum", "rename"))
        self.feature_type = list(map(str, several(self.feature_type)))
        self.select = list(map(str, several(self.select)))
        if self.long is not None:
            self.long = self.long.split(",") if isinstance(self.long, str) else several(self.long)
            if len(set(self.long)) != 3 or len(self.long) != 3:
                raise InputError(f"{option('long')} takes three columns: SAMPLE,VARIABLE,VALUE")
            if self.variables == "rows" or self.select:
                raise InputError(
                    f"{option('long')} says how the file lies, "
                    f"so leave out {option('variables', 'rows')} "
                    f"and {option('select')}"
                )
        self.missing = list(map(str, several(self.missing)))
        if self.separator is not None:
            self.separator = _SEPARATOR_NAMES.get(self.separator, str(self.separator))
            if len(self.separator.encode()) != 1 or self.separator in '"\r\n\0':
                raise InputError(
                    f"separator must be one character, 'tab' or 'space', not {self.separator!r}"
                )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.header is not None:
            self.header = whole_number("header", self.header, 0)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"unknown encoding {self.encoding!r}") from None


class Optionally(str):
    """A name that one table may lack because another could have it."""

    found = False


def find_names(wanted: Iterable[Any], names: Sequence[Hashable], argument: str) -> list[Hashable]:
    """The variables with these names, which a command line can only give as text."""
    by_text = {str(name): name for name in names}
    found = []
    for name in as_names(wanted, by_text):
        if isinstance(name, Optionally):
            if name not in by_text:
                continue
            name.found = True
        if str(name) not in by_text:
            raise InputError(f"{argument} names no variable: {name!r}{nearest(name, names)}")
        found.append(by_text[str(name)])
    return list(dict.fromkeys(found))
