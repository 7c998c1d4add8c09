"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from motorway.errors import InputError

Network = Annotated[str, typer.Argument(help="A network file, or 'ring'.")]
History = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A recording of other days, for the forecast. Repeatable."),
]
Strategy = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="none, alinea, hierarchical, hierarchical-paper or hierarchical-direct. "
        "`simulate` also has optimal.",
    ),
]
Horizon = Annotated[int | None, typer.Option(help="How far a plan looks ahead.", show_default="60")]
Renewal = Annotated[
    float | None, typer.Option(help="How often the plan is renewed.", show_default="10")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Any other setting. Repeatable."),
]
Seed = Annotated[int, typer.Option(min=0, help="Of the detectors' noise.")]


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
