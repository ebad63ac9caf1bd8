"""The cells of a text file or a sheet, before any is given a type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from gpudep.caller import option, reading_option
from gpudep.errors import InputError
from gpudep.files.header import Record


@dataclass
class Cells:
    header: list[str] | None
    text: pa.Array
    """Every cell below the header, column after column."""
    width: int
    line_of: Callable[[int], int]
    """The line of the file that holds a row."""
    point_is_decimal: bool
    """Whether 1.234 is surely a fraction. With semicolons between the cells, it is not."""

    @property
    def rows(self) -> int:
        return len(self.text) // self.width

    @classmethod
    def from_records(
        cls, header: list[str] | None, body: Sequence[Record], width: int, point_is_decimal: bool
    ) -> "Cells":
        """Rows may differ in their empty cells at the end, but in nothing else."""
        needed = width if header is None else max(at + 1 for at, name in enumerate(header) if name)
        for record in body:
            if record.used > width or len(record.cells) < min(needed, width):
                raise InputError(
                    f"line {record.line} has {len(record.cells)} cells where the table has "
                    f"{width}; mend the line, or give {reading_option('separator')}, "
                    f"or the line of {option('header')}"
                )
        padded = [record.cells + [""] * (width - len(record.cells)) for record in body]
        text = pa.array([row[at] for at in range(width) for row in padded], pa.large_string())
        return cls(header, text, width, lambda row: body[row].line, point_is_decimal)
