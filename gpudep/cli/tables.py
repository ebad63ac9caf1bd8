"""The commands that take a table: `screen`, `pairwise`, `explain` and `demo`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from gpudep.cli.display import checked_output, checked_picture, emit, show
from gpudep.cli.failures import say
from gpudep.cli.flags import (
    BackendName,
    File,
    MinSamples,
    Output,
    Reading,
    Running,
    Seed,
    Top,
    option,
    with_flag_groups,
)
from gpudep.cli.inputs import InputFlags
from gpudep.text import Json, counted


@with_flag_groups
def screen(
    file: File,
    inputs: InputFlags,
    reading: Reading,
    running: Running,
    output: Output = None,
    report: Annotated[
        Path | None, option(help="Also write a page to look at.", metavar="OUT.html")
    ] = None,
    test: Annotated[
        str, option(help="What tests each pair. We advise smooth.", metavar="M")
    ] = "tice",
    rank: Annotated[
        str, option(help="What sorts them, such as maxcor or mice:alpha=0.6.", metavar="M")
    ] = "mice",
    fdr: Annotated[float, option(help="Keep the pairs with q up to this.", metavar="Q")] = 0.05,
    everything: Annotated[bool, option("--all", help="Keep every pair tested.")] = False,
    top: Top = None,
    min_samples: MinSamples = 4,
    correction: Annotated[
        str, option(help="bh, by, storey, holm, bonferroni or none.", metavar="NAME")
    ] = "bh",
    null: Annotated[str, option(help="auto, pair or pooled.", metavar="NAME")] = "auto",
    permutations: Annotated[
        int | None, option(help="Draws for each null. By default, as needed.", metavar="N")
    ] = None,
    seed: Seed = 0,
    details: Annotated[
        bool, option("--details", help="Add log10_p, and p_kind, which marks bounds.")
    ] = False,
    min_strength: Annotated[
        float | None, option(help="Keep only the pairs whose rank is at least this.", metavar="S")
    ] = None,
    differs: Annotated[
        list[str] | None,
        option(help="Test what differs between this column's groups. Repeatable.", metavar="NAME"),
    ] = None,
) -> None:
    """Find the related pairs of a table, ranked, with q-values."""
    from gpudep.api.screening import screen_rows
    from gpudep.engine.options import RunOptions
    from gpudep.inference.options import Testing
    from gpudep.measures import as_measure

    began = time.perf_counter()
    testing = Testing(
        test=as_measure(test),
        rank=as_measure(rank),
        min_samples=min_samples,
        fdr=fdr,
        correction=correction,
        null=null,
        permutations=permutations,
        seed=seed,
        keep="all" if everything else "significant",
        top=top,
        details=details,
        min_strength=min_strength,
    )
    output = checked_output(output, [file, *inputs.paths])
    report = checked_output(report, [file, *inputs.paths], (".html", ".htm"))
    with running.options() as run:
        rows = screen_rows(inputs.read(file, reading, differs), testing, RunOptions.checked(**run))
        if report is None:
            emit(rows, output, top)
        else:
            from gpudep.report import Report

            assert rows.source is not None
            page = Report(rows.info, rows.source)
            rows.frames = page.watching(rows.frames)
            emit(rows, output, top)
            page.write(report, Path(file).name)
    _summarise(rows.info, began)


@with_flag_groups
def pairwise(
    file: File,
    inputs: InputFlags,
    reading: Reading,
    running: Running,
    measure: Annotated[
        list[str] | None,
        option("-m", "--measure", help="By default mice. Repeatable.", metavar="M"),
    ] = None,
    output: Output = None,
    matrix: Annotated[bool, option("--matrix", help="Write one measure as a matrix.")] = False,
    top: Top = None,
    threshold: Annotated[
        float | None, option(help="Keep only the pairs at least this strong.", metavar="X")
    ] = None,
    min_samples: MinSamples = 4,
    seed: Seed = 0,
) -> None:
    """Score pairs of variables, without testing them."""
    from gpudep.api.scoring import pairwise_rows
    from gpudep.engine.options import RunOptions
    from gpudep.errors import InputError
    from gpudep.measures import as_measures
    from gpudep.results.result import collect
    from gpudep.results.rows import Rows

    began, measures = time.perf_counter(), as_measures(measure or "mice")
    if matrix and len(measures) > 1:
        raise InputError(f"--matrix holds one measure, and {len(measures)} were given")
    output = checked_output(output, [file, *inputs.paths])
    with running.options() as run:
        rows = pairwise_rows(
            inputs.read(file, reading),
            measures,
            RunOptions.checked(**run),
            min_samples=min_samples,
            top=top,
            threshold=threshold,
            seed=seed,
        )
        if matrix:
            square = collect(rows).matrix(measures[0].name)
            rows = Rows.of(square.reset_index(names="", allow_duplicates=True), rows.info)
        emit(rows, output, top)
    _summarise(rows.info, began)


@with_flag_groups
def explain(
    file: File,
    x: Annotated[str, typer.Argument(metavar="X", help="The name of a variable.")],
    y: Annotated[str, typer.Argument(metavar="Y", help="The name of another.")],
    reading: Reading,
    measure: Annotated[str, option("-m", "--measure", help="The measure.", metavar="M")] = "mice",
    output: Annotated[
        Path | None, option("-o", "--output", help="A .png, .pdf or .svg picture.", metavar="OUT")
    ] = None,
) -> None:
    """Show why one pair scores as it does."""

    import gpudep
    from gpudep import plotting
    from gpudep.files.settings import find_names

    output = checked_picture(output, [file])
    data = reading.read(file)
    names = [
        find_names([name], list(data.columns), which)[0] for name, which in ((x, "X"), (y, "Y"))
    ]
    found = gpudep.explain(data[names[0]], data[names[1]], measure)
    print(found)
    if output is not None:
        plotting.save(found.plot(), output)


def demo(
    seed: Seed = 0,
    backend: BackendName = "auto",
    save: Annotated[Path | None, option(help="Also write the table itself.", metavar="OUT")] = None,
) -> None:
    """Screen a made-up table that hides a few shapes among noise."""
    from gpudep.api.screening import screen
    from gpudep.data.demo import SHAPES, demo_table
    from gpudep.data.draws import checked_seed
    from gpudep.results.rows import Rows

    began, table = time.perf_counter(), demo_table(checked_seed(seed))
    if save := checked_output(save, []):
        emit(Rows.of(table, {}), save)
    print(
        f"A table of {len(table)} samples and {table.shape[1]} variables hides {len(SHAPES)} "
        "related pairs among noise.\nMICe sees every shape, and Pearson's r only those that "
        "rise or fall.\n",
        flush=True,
    )
    result = screen(table, test="smooth", fdr=0.01, seed=seed, backend=backend)
    show(Rows.of(result.table[["x", "y", "mice", "pearson", "q"]], {}), len(result))
    print("\nNow try your own: gpudep screen FILE --test smooth", flush=True)
    _summarise(result.info, began)


def _summarise(info: Json, began: float) -> None:
    pairs, found = counted(info["pairs_tested"], "pair"), info.get("pairs_significant")
    how = f"in {time.perf_counter() - began:.1f} s on {info['backend']}"
    if found is None:
        say(f"scored {pairs} {how}")
    else:
        say(f"tested {pairs} {how}: {found:,} with q <= {info['parameters']['fdr']:g}")
    if short := info["pairs"] - info["pairs_tested"]:
        say(f"{counted(short, 'pair')} had too few complete rows (see --min-samples)", "note")
