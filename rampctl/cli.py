"""The command line. Each command imports its own work, so that --help answers at once."""

import logging
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from motorway.errors import InputError
from rampctl.commands import (
    check,
    database,
    field,
    networks,
    recorded_data,
    report,
    serve,
    simulating,
    strategies,
    studies,
    sumo,
)
from rampctl.commands.terminal import remarks

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # the rich help shows flags as if they took a value
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rampctl {version('rampctl')}")
        raise typer.Exit


@app.callback()
def rampctl(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Coordinated motorway ramp metering: detector measurements in, metering rates out."""


COMMANDS: dict[str, Callable[..., None]] = {  # in the order of --help
    "demo": simulating.demo,
    "simulate": simulating.simulate,
    "serve": serve.serve,
    "export": database.export,
    "compare": studies.compare,
    "study": studies.study,
    "strategies": strategies.strategies,
    "train": strategies.train,
    "timetable": strategies.timetable,
    "field": field.field,
    "bridge": sumo.bridge,
    "replay": recorded_data.replay,
    "calibrate": recorded_data.calibrate,
    "what-if": recorded_data.what_if,
    "report": report.report,
    "example": networks.example,
    "import": networks.import_,
    "check": check.check,
}
for name, command in COMMANDS.items():
    app.command(name)(command)
app.add_typer(database.keys, name="keys")


def main() -> None:
    logging.basicConfig(format="%(levelname)s %(name)s: %(message)s")
    try:
        app(prog_name="rampctl")
    except InputError as error:
        remarks.print(f"Error: {error}")
        sys.exit(2)
    except OSError as error:  # such as a full disk
        remarks.print(f"Error: {error.filename or 'input or output'}: {error.strerror}.")
        sys.exit(1)
