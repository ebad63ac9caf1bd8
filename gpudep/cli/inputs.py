"""The flags that say which tables, variables and design a job has."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gpudep.cli.flags import Reading, option
from gpudep.errors import InputError

if TYPE_CHECKING:
    from gpudep.api.request import Request

_MOST_LAGS = 1000


def _names(help: str, *flags: str) -> Any:
    return option(*flags, help=f"{help} Repeatable.", metavar="NAME")


@dataclass
class InputFlags:
    other: Annotated[
        str | None, option(help="Pair each variable with each of this table.", metavar="FILE")
    ] = None
    other_rows: Annotated[
        bool | None,
        option("--other-rows/--other-columns", help="Where the other table has its variables."),
    ] = None
    target: Annotated[list[str] | None, _names("Pair only this variable with the rest.")] = None
    targets: Annotated[
        Path | None, option(help="Pair the names listed with all variables.", metavar="FILE")
    ] = None
    pairs: Annotated[
        Path | None, option(help="Only the pairs listed, two names to a line.", metavar="FILE")
    ] = None
    metadata: Annotated[
        str | None, option(help="Facts about the samples, which are not screened.", metavar="FILE")
    ] = None
    strata: Annotated[
        list[str] | None, _names("Compare samples only within this column's groups.")
    ] = None
    covariates: Annotated[list[str] | None, _names("Allow for this column's influence.")] = None
    by: Annotated[list[str] | None, _names("Take each of this column's groups on its own.")] = None
    depth: Annotated[bool, option("--depth", help="Allow for each sample's total count.")] = False
    series: Annotated[bool, option("--series", help="The rows are in time order.")] = False
    lags: Annotated[
        list[str] | None,
        option(
            help="Pair x with y this many rows later: 2, 0,1,2 or -3:3. Repeatable.", metavar="K"
        ),
    ] = None
    categories: Annotated[
        str, option(help="Score an unordered category: whole, or its levels.", metavar="HOW")
    ] = "skip"
    min_nonzero: Annotated[
        float,
        option(help="Skip variables with fewer non-zero values: a count or a share.", metavar="X"),
    ] = 0
    align: Annotated[str, option(help="Join tables by id, prefix or position.", metavar="HOW")] = (
        "auto"
    )
    shapes: Annotated[bool, option("--shapes", help="Add the shape of each pair.")] = False

    @property
    def paths(self) -> list[str | Path | None]:
        return [self.other, self.pairs, self.targets, self.metadata]

    def read(self, path: str, reading: Reading, differs: list[str] | None = None) -> "Request":
        from gpudep.api.request import Request
        from gpudep.files.pair_list import read_names, read_pair_list
        from gpudep.files.settings import Optionally
        from gpudep.prepare.options import Design, Inputs, Selection

        if (
            len(chosen := [name for name in ("target", "targets", "pairs") if getattr(self, name)])
            > 1
        ):
            raise InputError(
                f"--{chosen[0]} and --{chosen[1]} both choose the pairs; give one of them"
            )
        if self.other_rows is not None and self.other is None:
            raise InputError("--other-rows and --other-columns need a table as --other")
        lags = _lags(self.lags) if self.lags else None
        design = Design(
            self.strata or None,
            self.covariates or None,
            self.depth,
            self.series,
            lags,
            self.by or None,
            differs or None,
        )
        selection = Selection(
            targets=read_names(self.targets) if self.targets else self.target or None,
            categories=self.categories,
            min_nonzero=self.min_nonzero,
            targets_apart=bool(self.target),
            targets_may_lack=bool(self.targets),
        )
        inputs = Inputs(None, align=self.align)

        # A name need only be in one of the files.
        excluded = [Optionally(name) if self.other else name for name in reading.exclude or ()]
        several_files = self.other or self.metadata
        unordered = [Optionally(own) if several_files else own for own in reading.unordered or ()]
        named = {"exclude": excluded, "unordered": unordered}

        data, obs = reading.load(path, **named)
        other = metadata = None
        if self.other is not None:
            other = _beside(self.other, data, reading, self.other_rows, reading.rows, **named)
        if self.metadata is not None:
            facts = Reading(
                missing=reading.missing, encoding=reading.encoding, decimal=reading.decimal
            )
            metadata = _beside(self.metadata, data, facts, None, False, unordered=unordered)
        for argument, names in named.items():
            for name in names:
                if isinstance(name, Optionally) and not name.found:
                    raise InputError(f"{argument} names no variable of either table: {str(name)!r}")
        if self.pairs is not None:
            left, right = list(data.columns), list((data if other is None else other).columns)
            selection = replace(selection, pairs=read_pair_list(self.pairs, left, right))
        inputs = replace(inputs, data=data, other=other, metadata=metadata, obs=obs)
        return Request(inputs, design, selection, self.shapes)


def _beside(
    path: str, data: Any, reading: Reading, in_rows: bool | None, usually: bool, **changes: Any
) -> Any:
    """A second table, to which the flags that pick from the first do not apply."""
    from gpudep.prepare.opening import read_to_match

    def read(way: str) -> Any:
        unpicked = {"select": (), "layer": None, "long": None, "feature_type": ()}
        return reading.read(path, variables=way, **unpicked, **changes)

    way = "rows" if (usually if in_rows is None else in_rows) else "columns"
    once = in_rows is not None or not Path(path).expanduser().is_file()
    return read(way) if once else read_to_match(read, data, way)


def _lags(given: list[str]) -> list[int]:
    lags: list[int] = []
    for part in ",".join(given).split(","):
        found = re.fullmatch(r"\s*([+-]?\d{1,9})(?::([+-]?\d{1,9}))?\s*", part)
        if not found or not 0 <= int(found[2] or found[1]) - int(found[1]) < _MOST_LAGS:
            raise InputError(
                f"--lags takes whole numbers or a short range such as -3:3, not {part!r}"
            )
        lags += range(int(found[1]), int(found[2] or found[1]) + 1)
    return lags
