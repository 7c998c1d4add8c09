"""The command line. Each command imports its own work, so that --help answers at once."""

import logging
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from motorway.errors import InputError
from rampctl import data_commands, network_commands, options
from rampctl.simulating import run_and_report
from rampctl.terminal import remarks

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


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
) -> None:
    """Compare no control, ALINEA and hierarchical control on the bundled, synthetic ring."""
    run_and_report("ring", ["none", "alinea", "hierarchical"], {}, seed, out, as_json=False)


@app.command()
def serve(
    networks: Annotated[list[str], typer.Argument(help="Network files, or 'ring'.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="The API has no authentication.")] = "127.0.0.1",
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keeps the measurements, as history after a restart."),
    ] = None,
    history: options.History = None,
    map_file: options.Map = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Wait for each plan, so that answers repeat exactly.")
    ] = False,
    strategy: options.Strategy = "hierarchical",
    horizon_min: options.Horizon = None,
    renew_min: options.Renewal = None,
    assignments: options.Assignments = None,
) -> None:
    """Take measurements and return rates over HTTP."""
    from control_loop.settings import Settings
    from rampctl import serving

    settings = options.chosen_settings(
        assignments, strategy=strategy, horizon_min=horizon_min, renew_min=renew_min
    )
    serving.serve(
        networks, history or [], Settings.of(settings), host, port, lockstep, data, map_file
    )


@app.command()
def simulate(
    scenario: Annotated[str, typer.Argument(help="A scenario file, 'ring' or 'hegyi'.")],
    strategy: options.Strategy = "hierarchical",
    plant: Annotated[str, typer.Option(metavar="NAME", help="Only metanet.")] = "metanet",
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
) -> None:
    """Close the loop on a simulated road with noisy detectors."""
    if plant != "metanet":
        raise InputError(f"--plant {plant}: this release has only the plant 'metanet'.")
    settings = options.chosen_settings(assignments, horizon_min=horizon_min, renew_min=renew_min)
    out = out or (None if as_json else Path("out/simulate"))
    run_and_report(scenario, [strategy], settings, seed, out, as_json)


data_commands.add_to(app)
network_commands.add_to(app)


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
