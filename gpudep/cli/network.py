"""`gpudep network`."""

from pathlib import Path
from typing import Annotated

from gpudep.cli.display import checked_output, checked_picture, emit
from gpudep.cli.failures import say
from gpudep.cli.flags import (
    File,
    MinSamples,
    Picture,
    Reading,
    Running,
    Seed,
    Top,
    option,
    with_flag_groups,
)
from gpudep.errors import one_of, whole_number
from gpudep.text import counted


@with_flag_groups
def network(
    file: File,
    reading: Reading,
    running: Running,
    measure: Annotated[str, option("-m", "--measure", help="The measure.", metavar="M")] = "mice",
    method: Annotated[str, option(help="mrnet, aracne or significant.", metavar="NAME")] = "mrnet",
    output: Annotated[
        Path | None,
        option(
            "-o", "--output", help="A .csv, .tsv, .parquet, .xlsx or .graphml file.", metavar="OUT"
        ),
    ] = None,
    plot: Picture = None,
    modules: Annotated[
        Path | None,
        option(help="Also write the groups of variables that go together.", metavar="OUT"),
    ] = None,
    top: Top = None,
    tolerance: Annotated[float, option(help="ARACNe's margin.", metavar="X")] = 0,
    test: Annotated[str, option(help="For significant: the test.", metavar="M")] = "tice",
    fdr: Annotated[float, option(help="For significant: the largest q.", metavar="Q")] = 0.05,
    seed: Seed = 0,
    min_samples: MinSamples = 4,
) -> None:
    """Find the direct links between variables."""
    import gpudep
    from gpudep import network, plotting
    from gpudep.measures import as_measure
    from gpudep.network.graphs import write_graphml
    from gpudep.network.inference import checked_tolerance
    from gpudep.results.files import SUFFIXES
    from gpudep.results.rows import Rows

    one_of("method", method, ("mrnet", "aracne", "significant"))
    chosen = as_measure(measure)
    checked_tolerance(tolerance)
    top = None if top is None else whole_number("top", top, 1)
    output = checked_output(output, [file], (*SUFFIXES, ".graphml"))
    plot = checked_picture(plot, [file])
    modules = checked_output(modules, [file])
    with running.options() as run:
        data, run = reading.read(file), run | {"min_samples": min_samples}
        if method == "significant":
            scores = gpudep.screen(data, test=test, rank=chosen, fdr=fdr, seed=seed, **run)
            edges = network.significant(scores)
        else:
            scores = gpudep.pairwise(data, chosen, **run)
            edges = (
                network.mrnet(scores)
                if method == "mrnet"
                else network.aracne(scores, tolerance=tolerance)
            )
    edges = edges[:top]
    if output is not None and output.suffix.lower() == ".graphml":
        write_graphml(edges, output)
    else:
        emit(Rows.of(edges, {}), output, top)
    if modules is not None:
        emit(Rows.of(network.modules(scores), {}), modules)
    if plot is not None:
        plotting.save(network.plot(edges), plot)
    say(f"{counted(len(edges), 'edge')} by {method}")
