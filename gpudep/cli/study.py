"""Simulate how well measures detect and rank relationships."""

import sys
from pathlib import Path
from typing import Annotated, Any

from gpudep.cli.display import checked_output, checked_picture, emit, print_table
from gpudep.cli.failures import say
from gpudep.cli.flags import Output, Picture, Running, Seed, option, with_flag_groups

Measures = Annotated[
    list[str] | None, option("-m", "--measure", help="A measure. Repeatable.", metavar="M")
]
Samples = Annotated[int, option(help="The size of each sample.", metavar="N")]
Replicates = Annotated[int, option(help="Samples for each setting.", metavar="R")]
Relationships = Annotated[
    list[str] | None, option("--relationship", help="Only this one. Repeatable.", metavar="NAME")
]
Summary = Annotated[Path | None, option(help="Write the summary here too.", metavar="OUT")]


@with_flag_groups
def power(
    running: Running,
    measures: Measures = None,
    samples: Samples = 500,
    replicates: Replicates = 500,
    relationships: Relationships = None,
    levels: Annotated[int, option(help="Levels of noise.", metavar="K")] = 30,
    significance: Annotated[float, option(help="The level of the test.", metavar="P")] = 0.05,
    seed: Seed = 0,
    output: Output = None,
    summary: Summary = None,
    plot: Picture = None,
) -> None:
    """Power against independence, as noise grows."""
    from gpudep import studies

    outputs = _Outputs(output, plot, summary=summary)
    with running.options() as run:
        outputs.write(
            studies.power(
                measures or "tice",
                samples=samples,
                replicates=replicates,
                relationships=relationships or None,
                levels=levels,
                significance=significance,
                seed=seed,
                **run,
            )
        )


@with_flag_groups
def equitability(
    running: Running,
    measures: Measures = None,
    samples: Samples = 500,
    replicates: Replicates = 200,
    suite: Annotated[
        str, option(help="functions, or gp for random ones.", metavar="NAME")
    ] = "functions",
    relationships: Relationships = None,
    model: Annotated[
        str, option(help="{even,uniform}-{axis,curve}-{y,x,xy}.", metavar="NAME")
    ] = "even-curve-xy",
    levels: Annotated[int, option(help="Values of R^2.", metavar="K")] = 41,
    score: Annotated[
        list[float] | None,
        option(help="Tell the R^2 that fits this score. Repeatable.", metavar="X"),
    ] = None,
    seed: Seed = 0,
    output: Output = None,
    regions: Annotated[
        Path | None, option(help="Write the acceptance regions.", metavar="OUT")
    ] = None,
    intervals: Annotated[
        Path | None, option(help="Write each score's interval.", metavar="OUT")
    ] = None,
    summary: Summary = None,
    plot: Picture = None,
) -> None:
    """How closely a score tells R^2, whatever the shape."""
    from gpudep import studies
    from gpudep.errors import real_number

    scores = [real_number("--score", value) for value in score or ()]
    outputs = _Outputs(output, plot, summary=summary, regions=regions, intervals=intervals)
    with running.options() as run:
        study = studies.equitability(
            measures or "mice",
            samples=samples,
            replicates=replicates,
            suite=suite,
            relationships=relationships or None,
            model=model,
            levels=levels,
            seed=seed,
            **run,
        )
    outputs.write(study)
    for name in study.summary["measure"]:
        for value in scores:
            low, high = study.r2_range(value, name)
            say(
                f"{name} = {value:g} fits "
                + (f"R^2 from {low:.2f} to {high:.2f}" if low == low else "no R^2")
            )


@with_flag_groups
def bias(
    running: Running,
    measures: Measures = None,
    samples: Annotated[
        list[int] | None, option(help="A sample size. Repeatable.", metavar="N")
    ] = None,
    replicates: Replicates = 100,
    relationships: Relationships = None,
    r2: Annotated[
        list[float] | None, option("--r2", help="A strength. Repeatable.", metavar="X")
    ] = None,
    seed: Seed = 0,
    output: Output = None,
    summary: Summary = None,
    plot: Picture = None,
) -> None:
    """Bias and variance against the population value, MIC*."""
    from gpudep import studies

    outputs = _Outputs(output, plot, summary=summary)
    given: dict[str, Any] = {"samples": samples, "r2": r2, "relationships": relationships}
    with running.options() as run:
        run |= {name: value for name, value in given.items() if value}
        outputs.write(studies.bias(measures or "mice", replicates=replicates, seed=seed, **run))


class _Outputs:
    """The table goes to -o or a pipe, and the summary to whichever stream is left."""

    def __init__(self, output: Path | None, plot: Path | None, **tables: Path | None) -> None:
        self._output, self._plot = checked_output(output, []), checked_picture(plot, [])
        self._tables = {name: checked_output(path, []) for name, path in tables.items()}

    def write(self, study: Any) -> None:
        from gpudep import plotting
        from gpudep.results.rows import Rows

        piped = self._output is None and not sys.stdout.isatty()
        if piped or self._output is not None:
            emit(Rows.of(study.table, {}), self._output)
        for name, path in self._tables.items():
            if path is not None:
                emit(Rows.of(getattr(study, name), {}), path)
        if self._plot is not None:
            plotting.save(study.plot(), self._plot)
        summary = study.summary
        print_table(list(summary.columns), list(summary.itertuples(False, None)), to_stderr=piped)


COMMANDS = (power, equitability, bias)
