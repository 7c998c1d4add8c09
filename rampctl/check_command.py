"""The command that checks a network file, and recordings against it."""

from pathlib import Path
from typing import Annotated

import typer

from rampctl import options


def add_to(app: typer.Typer) -> None:
    app.command()(check)


def check(
    network: options.Network,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For the drawing: PNG, SVG or PDF.", show_default="out/NAME.png"
        ),
    ] = None,
) -> None:
    """Validate a network file, sum it up and draw it."""
    from control_loop.settings import Settings
    from evaluation.reports.network_diagram import draw_network
    from evaluation.scenarios.scenario import load_network
    from recordings.inventories.summary import summary_lines

    road = load_network(network)
    Settings().assignments(road)  # checks the strategies that its meters name
    print(*summary_lines(road), sep="\n")
    out = out or Path("out") / f"{road.network.name}.png"
    draw_network(road, out)
    print(f"Drawing: {out}")
