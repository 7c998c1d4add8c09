"""The command line. Each command imports its own work, so that --help answers at once."""

import logging
import sys
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from motorway.errors import InputError
from rampctl.commands import (
    check,
    field,
    networks,
    options,
    recorded_data,
    report,
    serve,
    strategies,
    studies,
    sumo,
)
from rampctl.commands.simulating import run_and_report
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


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the report.")] = Path("out/demo"),
    seed: options.Seed = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Instead, show the console on the simulated ring.")
    ] = False,
    port: serve.Port = 8000,
    speed: Annotated[float, typer.Option(min=0.1, help="Of --live, times real time.")] = 15,
) -> None:
    """Compare three strategies on the bundled, synthetic ring."""
    if live:
        from rampctl.commands.live_demo import run_live

        run_live(port, speed, seed)
        return
    run_and_report("ring", ["none", "alinea", "hierarchical"], {}, seed, out, as_json=False)


@app.command()
def simulate(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or a bundled one like 'ring'.")],
    strategy: options.Strategy = "hierarchical",
    plant: options.Plant = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only one JSON object.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the report.", show_default="out/simulate; none with --json"
        ),
    ] = None,
    seed: options.Seed = 0,
    horizon_min: options.Horizon = None,
    renew_min: options.Renewal = None,
    assignments: options.Assignments = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the readings, as a recording.")
    ] = None,
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="To record another day."),
    ] = None,
) -> None:
    """Close the loop on a simulated road with noisy detectors."""
    settings = options.chosen_settings(assignments, horizon_min=horizon_min, renew_min=renew_min)
    out = out or (None if as_json else Path("out/simulate"))
    day = date.date() if date else None
    run_and_report(scenario, [strategy], settings, seed, out, as_json, plant, record, day)


serve.add_to(app)
studies.add_to(app)
strategies.add_to(app)
field.add_to(app)
sumo.add_to(app)
recorded_data.add_to(app)
report.add_to(app)
networks.add_to(app)
check.add_to(app)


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
