"""The commands about this machine."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from gpudep.cli.display import checked_output, checked_picture, print_table
from gpudep.cli.failures import say
from gpudep.cli.flags import Picture, option
from gpudep.engine.options import RunOptions
from gpudep.errors import InputError, real_number, whole_number
from gpudep.output import replacing
from gpudep.text import Json

BENCH_FORMAT = 1

_SECONDS, _JOBS_SECONDS = 50, 240
"""With the self-test, the second makes about five minutes."""
_JOBS_FILE = Path("gpudep-bench.json")


def info() -> None:
    """Show the versions, the hardware and the backends that work here."""
    from gpudep.diagnostics.machine import describe

    for label, text in describe().items():
        print(f"{label:<10} {text}")


def selftest() -> None:
    """Check every backend that works here against reference values."""
    info()
    if not all(check["passed"] for check in _run_checks()):
        raise typer.Exit(1)


def _run_checks() -> list[Json]:
    from gpudep.diagnostics.selftest import checks

    print()
    done = []
    for check in checks():
        print(check, flush=True)
        done.append(check._asdict())
    passed = sum(check["passed"] for check in done)
    print(f"\n{passed} passed, {len(done) - passed} failed")
    return done


def bench(
    jobs: Annotated[
        bool, option("--jobs", help="Run the self-test, and then time whole screens.")
    ] = False,
    measure: Annotated[
        list[str] | None, option("-m", "--measure", help="Only this one. Repeatable.", metavar="M")
    ] = None,
    samples: Annotated[
        list[int] | None, option(help="A sample size. Repeatable.", metavar="N")
    ] = None,
    seconds: Annotated[
        float | None,
        option(
            help=f"About how long, beside compiling: {_SECONDS}, or {_JOBS_SECONDS} with --jobs.",
            metavar="S",
        ),
    ] = None,
    threads: Annotated[int | None, option(help="By default, all cores.", metavar="N")] = None,
    json: Annotated[
        Path | None,
        option(
            "--json",
            help=f"Write the figures here. With --jobs, the default is {_JOBS_FILE}.",
            metavar="OUT",
        ),
    ] = None,
    plot: Picture = None,
) -> None:
    """Compare the speed of the backends on this machine."""
    from gpudep import plotting
    from gpudep.diagnostics import benchmark
    from gpudep.diagnostics import jobs as whole_jobs
    from gpudep.diagnostics.machine import describe
    from gpudep.measures import as_measures

    if jobs and (measure or samples):
        raise InputError("--jobs has its own screens; leave out --measure and --samples")
    usual = _JOBS_SECONDS if jobs else _SECONDS
    seconds = real_number("seconds", usual if seconds is None else seconds, 0)
    measures = as_measures(measure or benchmark.MEASURES)
    sizes = [whole_number("samples", n, 8, 1_000_000) for n in samples or benchmark.SAMPLES]
    threads = RunOptions.checked(threads=threads).threads
    json = checked_output(json or (_JOBS_FILE if jobs else None), [], [".json"])
    plot = checked_picture(plot, [])

    info()
    machine = describe()
    stored: Json = {"format": BENCH_FORMAT, "machine": machine, "threads": threads}
    if jobs:
        stored |= {"selftest": _run_checks(), "jobs": []}
    say(f"timing for about {seconds:.0f} s")
    if jobs:
        rows = stored["jobs"]
        for row in whole_jobs.compare(seconds, threads):
            rows.append(row)
            _save(stored, json)  # A driver can take the whole process down.
        _print_jobs(rows)
    else:
        rows = list(benchmark.compare(measures, sizes, seconds, threads))
        _print_rates(rows)
        _save(stored | {"results": rows}, json)

    if plot is not None:
        parts = (text for key, text in machine.items() if key.startswith(("processor", "gpu ")))
        title = f"gpudep {machine['gpudep']}: {'; '.join(parts)}"
        plotting.save((whole_jobs if jobs else benchmark).plot(rows, title), plot)
    if jobs:
        say(f"wrote {json}")
        passed = all(check["passed"] for check in stored["selftest"])
        if not passed or any(row["error"] or row["agrees"] is False for row in rows):
            raise typer.Exit(1)


def _save(stored: Json, path: Path | None) -> None:
    if path is not None:
        with replacing(path) as file:
            file.write(dumps(stored, indent=1).encode())


def _print_rates(rows: list[Json]) -> None:
    columns = {
        "measure": ("measure", "{}"),
        "n": ("samples", "{:,}"),
        "backend": ("backend", "{}"),
        "pairs/s": ("pairs_per_second", "{:,.1f}"),
        "in kernels": ("kernel_pairs_per_second", "{:,.0f}"),
        "vs numpy": ("speed_up", "{:,.0f}x"),
        "difference": ("difference", "{:.0e}"),
        "warm-up": ("warm_up_seconds", "{:.1f} s"),
        "shuffles/s": ("draws_per_second", "{:,.0f}"),
    }
    if not any(row["kernel_pairs_per_second"] for row in rows):
        del columns["in kernels"]
    _print_rows(rows, columns)


def _print_jobs(rows: list[Json]) -> None:
    columns = {
        "job": ("job", "{}"),
        "backend": ("backend", "{}"),
        "n": ("samples", "{:,}"),
        "variables": ("variables", "{:,}"),
        "found": ("found", "{:,}"),
        "seconds": ("seconds", "{:.1f}"),
        "pairs/s": ("pairs_per_second", "{:,.0f}"),
        "as on cpu": ("agrees", "{}"),
    }
    _print_rows(rows, columns)
    for row in rows:
        if row["error"]:
            say(f"{row['job']} on {row['backend']}: {row['error']}", "error")


def _print_rows(rows: list[Json], columns: dict[str, tuple[str, str]]) -> None:
    """Each heading has a key and a format."""
    lines = [
        ["" if row.get(key) is None else form.format(row[key]) for key, form in columns.values()]
        for row in rows
    ]
    print()
    print_table(list(columns), lines, formatted=columns.keys() - {"job", "measure", "backend"})
