"""The `gpudep` command. Heavy imports wait inside the commands, so that --help is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from gpudep._version import __version__
from gpudep.cli import machine, mictools, network, sldp, study, tables
from gpudep.cli.failures import guarded
from gpudep.cli.help import CommandsInSections, FlagsInSections

app = typer.Typer(
    cls=CommandsInSections,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpudep {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find which pairs of variables in a table are related, how strongly, and how surely."""


for _command in (tables.screen, tables.pairwise, tables.explain, network.network):
    app.command(cls=FlagsInSections)(guarded(_command))
for _command in (sldp.sldp, tables.demo, machine.info, machine.selftest, machine.bench):
    app.command()(guarded(_command))
for _name, _group in (("study", study), ("mictools", mictools)):
    _commands = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help=_group.__doc__)
    for _command in _group.COMMANDS:
        _commands.command()(guarded(_command))
    app.add_typer(_commands, name=_name)


def main() -> None:
    # gpudep runs its own threads, and idle ones of BLAS would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "Agg"  # Figures only go to files.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects and no garbage, and at the end none is worth collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    app(prog_name="gpudep")
