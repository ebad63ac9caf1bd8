"""A folder of Parquet parts, as Spark, Dask and Arrow write it."""

import re
from pathlib import Path

import pandas as pd
import pyarrow as pa

from gpudep.errors import InputError
from gpudep.files.binary import from_arrow
from gpudep.files.settings import ReadSettings

_NO_PARTS = ("_", ".")


def parquet_parts(folder: Path, settings: ReadSettings) -> pd.DataFrame:
    """A folder such as `year=2024` gives its parts a column."""
    from pyarrow import dataset

    if (folder / "_delta_log").is_dir():
        raise InputError("it is a Delta table, whose parts may be out of date; save it as Parquet")
    inside = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    names = [path for path in inside if not any(part.startswith(_NO_PARTS) for part in path.parts)]
    others = [name for name in names if not _is_parquet(folder / name)]
    if len(others) == len(names):
        raise InputError("it is a folder with neither Parquet parts nor a 10x matrix.mtx")
    if others:
        raise InputError(f"{str(others[0])!r} in it is no Parquet part; move it out of the folder")

    paths = [str(folder / name) for name in sorted(names, key=_in_order_of_numbers)]
    layout = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(folder)}
    try:
        first = dataset.dataset(paths, **layout)
        # Otherwise a column that the first part lacks would be lost.
        schemas = [first.schema, *(part.physical_schema for part in first.get_fragments())]
        whole = dataset.dataset(
            paths, pa.unify_schemas(schemas, promote_options="permissive"), **layout
        )
        settings.require_size(whole.count_rows(), len(whole.schema))
        return from_arrow(whole.to_table(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"its Parquet parts cannot be read as one table ({error})") from None


def _is_parquet(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"{path.name!r} in it cannot be read ({error.strerror})") from None


def _in_order_of_numbers(path: Path) -> list[str | int]:
    """Part 2 comes before part 10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]
