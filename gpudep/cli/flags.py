"""The flags that several commands share, declared once."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gpudep.errors import InputError, optional


def option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


File = Annotated[str, typer.Argument(metavar="FILE", help="The table, or - for standard input.")]
Output = Annotated[
    Path | None,
    option("-o", "--output", help="A .csv, .tsv, .parquet or .xlsx file.", metavar="OUT"),
]
Picture = Annotated[Path | None, option(help="A .png, .pdf or .svg picture.", metavar="OUT")]
MinSamples = Annotated[int, option(help="The fewest complete rows of a pair.", metavar="N")]
Seed = Annotated[int, option(help="The same seed gives the same result.", metavar="N")]
Top = Annotated[int | None, option(help="Keep only the strongest pairs.", metavar="K")]
BackendName = Annotated[str, option(help="auto, cpu, cuda or numpy.", metavar="NAME")]


@dataclass
class Reading:
    rows: Annotated[bool, option("--rows", help="The file has a row for each variable.")] = False
    exclude: Annotated[
        list[str] | None, option(help="Leave a variable out. Repeatable.", metavar="NAME")
    ] = None
    separator: Annotated[
        str | None, option(help="A character, tab or space. Detected.", metavar="CHAR")
    ] = None
    decimal: Annotated[str | None, option(help="'.' or ','. Detected.", metavar="CHAR")] = None
    encoding: Annotated[str | None, option(help="Such as cp1250. Detected.", metavar="NAME")] = None
    header: Annotated[
        int | None, option(help="The header's line, or 0 for none. Detected.", metavar="LINE")
    ] = None
    missing: Annotated[
        list[str] | None, option(help="A further word for missing. Repeatable.", metavar="WORD")
    ] = None
    sheet: Annotated[str | None, option(help="The sheet of a workbook.", metavar="NAME")] = None
    select: Annotated[
        list[str] | None,
        option(
            help="Read only the columns that match, as in 'LFQ *'. Repeatable.", metavar="PATTERN"
        ),
    ] = None
    below_limit: Annotated[
        str, option(help="lowest ties cells such as <0.01 below all values.", metavar="HOW")
    ] = "refuse"
    layer: Annotated[
        str | None, option(help="A layer of AnnData, or raw, in place of X.", metavar="NAME")
    ] = None
    long: Annotated[
        str | None,
        option(help="The file has a row for each value.", metavar="SAMPLE,VARIABLE,VALUE"),
    ] = None
    duplicates: Annotated[
        str, option(help="For variables of one name: first, sum or rename.", metavar="HOW")
    ] = "refuse"
    feature_type: Annotated[
        list[str] | None,
        option(help="Read only this type of a 10x matrix. Repeatable.", metavar="TYPE"),
    ] = None
    unordered: Annotated[
        list[str] | None,
        option(help="This column's numbers are categories. Repeatable.", metavar="NAME"),
    ] = None

    def read(self, path: str, **changes: Any) -> Any:
        return self.load(path, **changes).frame

    def load(self, path: str, **changes: Any) -> Any:
        from gpudep.files import read_file
        from gpudep.files.settings import ReadSettings

        given = {name: value for name, value in vars(self).items() if value is not None}
        given["variables"] = "rows" if given.pop("rows") else "columns"
        return read_file(path, ReadSettings(**given | changes))


@dataclass
class Running:
    backend: BackendName = "auto"
    threads: Annotated[int | None, option(help="By default, all cores.", metavar="N")] = None
    memory: Annotated[str | None, option(help="Working memory, such as 2GB.", metavar="SIZE")] = (
        None
    )
    checkpoint: Annotated[
        Path | None, option(help="Save finished work here, and resume from it.", metavar="DIR")
    ] = None
    cluster: Annotated[
        str | None, option(help="Run on this Dask scheduler's workers.", metavar="ADDRESS")
    ] = None
    progress: Annotated[bool, option(help="Show the rate and the time left.")] = True

    @contextmanager
    def options(self) -> Iterator[dict[str, Any]]:
        """The `run` arguments of the functions."""
        from gpudep.engine.options import RunOptions

        run = {name: value for name, value in vars(self).items() if name != "cluster"}
        RunOptions.checked(**run)
        if self.cluster is None:
            yield run
            return
        distributed = optional("distributed", "dask", "--cluster")
        try:
            client = distributed.Client(self.cluster, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the cluster at {self.cluster!r}: {error}") from None
        with client:
            yield run | {"client": client}


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass parameter of a command into a flag for each field."""
    own = inspect.signature(command).parameters
    groups = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [parameter for name, parameter in own.items() if name not in groups]
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()  # type: ignore[arg-type]

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: flags.pop(field.name) for field in dataclasses.fields(group)}
            flags[name] = group(**fields)  # type: ignore[operator]
        command(**flags)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return run
