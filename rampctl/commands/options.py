"""The options that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from motorway.errors import InputError

Network = Annotated[str, typer.Argument(help="A network file, or 'ring'.")]
History = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A recording of other days, for the forecast. Repeatable."),
]
Strategy = Annotated[str, typer.Option(metavar="NAME", help="See `rampctl strategies`.")]
Plant = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="metanet, ctm or sumo.", show_default="the scenario's"),
]
Scenarios = Annotated[
    list[str], typer.Argument(help="Scenario files, or bundled ones like ring, or 'ring-*'.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes.", show_default="cores")]
Horizon = Annotated[int | None, typer.Option(help="How far a plan looks ahead.", show_default="60")]
Renewal = Annotated[
    float | None, typer.Option(help="How often the plan is renewed.", show_default="10")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Any other setting. Repeatable."),
]
Recordings = Annotated[
    list[Path], typer.Argument(help="Detector data, in any format that we read.")
]
Map = Annotated[
    Path | None, typer.Option("--map", metavar="FILE", help="A column map, for other tables.")
]
Seed = Annotated[int, typer.Option(min=0, help="Of the detectors' noise, and of SUMO's drivers.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]

# For the commands that call a running service.
Key = Annotated[
    str | None, typer.Option(envvar="RAMPCTL_KEY", help="An API key with the role feed.")
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="SSL_CERT_FILE",
        help="The authorities that may sign an https service's certificate, as PEM.",
        show_default="the system's",
    ),
]


def chosen_settings(assignments: list[str] | None, **flags: object) -> dict[str, object]:
    settings = {name: value for name, value in flags.items() if value is not None}
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write NAME=VALUE, like alinea_gain=70.")
        if name == "strategy":
            raise InputError(f"--set {assignment}: use --strategy {value}.")
        settings[name.strip()] = value
    return settings


def hours_of(span: str) -> tuple[float, float]:
    if found := re.fullmatch(r"(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?", span.strip()):
        hour, minute, end_hour, end_minute = (int(it or 0) for it in found.groups())
        if (start := hour + minute / 60) < (end := end_hour + end_minute / 60) <= 24:
            return start, end
    raise InputError(f"--hours {span}: write a span within one day, like 05:00-11:30.")


def names_of(lists: list[str] | None) -> list[str]:
    """An option may be repeated, and each may list several names."""
    return [name.strip() for names in lists or () for name in names.split(",")]
