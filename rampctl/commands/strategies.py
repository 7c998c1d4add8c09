"""The commands that list the strategies, train `armc`, and make timetables for `fixed-time`."""

import inspect
import json
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from motorway.errors import InputError
from rampctl.commands import options
from rampctl.commands.terminal import progress_bar

INDENT = " " * 23


def strategies(
    name: Annotated[str | None, typer.Argument(help="Explains this one's settings.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it as JSON.")] = False,
) -> None:
    """List the strategies, with their settings."""
    from direct_control import catalogue

    try:
        names = [catalogue.known_strategy(name)] if name else list(catalogue.strategies())
    except ValueError as error:
        raise InputError(str(error)) from None
    listed: dict[str, Any] = {}
    for strategy in names:
        kind = catalogue.strategies()[strategy]
        settings = {
            key: {"default": field.default, "description": field.description}
            for key, field in kind.Settings.model_fields.items()
        }
        summary = (inspect.getdoc(kind) or "").partition("\n")[0]
        listed[strategy] = {"level": kind.level, "summary": summary, "settings": settings}
    if as_json:
        print(json.dumps(listed, indent=2, default=str))
        return
    for strategy, about in listed.items():
        print(f"{strategy:<20} {about['summary']}")
        defaults = {
            key: f"{key}={own['default']}".removesuffix("=None")
            for key, own in about["settings"].items()
        }
        if name:
            for key, default in defaults.items():
                print(f"  {default:<26} {about['settings'][key]['description'] or ''}")
        elif defaults:
            line = " ".join(defaults.values())
            print(textwrap.fill(line, 110, initial_indent=INDENT, subsequent_indent=INDENT))
    if not name:
        print(
            f"\nA simulation also has {' and '.join(catalogue.OPEN_LOOP)}, with perfect foresight."
        )
        print("`rampctl strategies NAME` explains the settings. Give them as --set NAME=VALUE.")


def train(
    scenarios: options.Scenarios,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model file.")],
    days: Annotated[int, typer.Option(min=1, help="Drawn around each scenario's demands.")] = 5,
    epochs: Annotated[int, typer.Option(min=0, help="Of hybrid learning.")] = 40,
    assignments: options.Assignments = None,
    plant: options.Plant = None,
    workers: options.Workers = None,
) -> None:
    """Teach the strategy armc from ALINEA, HELPER and SWARM. Use it with --set armc_file=FILE."""
    from evaluation.scenarios.scenario import load_scenarios
    from evaluation.workflows.training import train_armc

    loaded, settings = load_scenarios(scenarios, plant), options.chosen_settings(assignments)
    with progress_bar("Simulating") as progress:
        summary = train_armc(loaded, settings, days, epochs, out, workers, progress)
    print(f"{summary}\nModel: {out}")


def timetable(
    network: options.Network,
    recordings: options.Recordings,
    out: Annotated[Path, typer.Option(metavar="NETWORK", help="The file with the tables.")],
    capacity_share: Annotated[
        float, typer.Option(min=0.1, max=2, help="The target flow, over the model's capacity.")
    ] = 1.0,
    map_file: options.Map = None,
) -> None:
    """Derive time-of-day rates from recorded days. They serve fixed-time, and as a fallback."""
    from evaluation.scenarios.scenario import load_network
    from evaluation.workflows.timetable import with_timetables
    from motorway.files.network_writer import write_network
    from recordings.recording import Recording

    road = load_network(network)
    tabled = with_timetables(road, Recording(recordings, road.network, map_file), capacity_share)
    write_network(out, tabled)
    count = sum(bool(origin.meter and origin.meter.time_of_day) for origin in tabled.origins)
    print(f"Wrote {out}. The usual traffic calls for {count} of its {len(road.metered)} meters.")
