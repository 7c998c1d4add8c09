"""The command that connects a user's SUMO model to a running service."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rampctl.terminal import print_table, remarks

LABELS = {
    "tts_veh_h": "Total time spent, veh·h",
    "batches": "Batches",
    "batches_metered": "... with a meter running",
    "batches_resent": "... sent again",
    "teleports": "Teleports",
    "vehicles_at_end": "Vehicles at the end",
}


def add_to(app: typer.Typer) -> None:
    app.command()(bridge)


def bridge(
    file: Annotated[Path, typer.Argument(help="A bridge file: the model, and which id is which.")],
    url: Annotated[str, typer.Option(help="Of the service.")] = "http://127.0.0.1:8000",
    key: Annotated[
        str | None, typer.Option(envvar="RAMPCTL_KEY", help="An API key with the role feed.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="First have the service forget an earlier run.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="SUMO's.", show_default="the model's")
    ] = None,
    patience_s: Annotated[
        float, typer.Option(min=1, max=86400, help="For how long a batch is sent again.")
    ] = 120,
    as_json: Annotated[bool, typer.Option("--json", help="Print only one JSON object.")] = False,
) -> None:
    """Let a running service drive your own SUMO model's signals."""
    from evaluation.client import Client
    from evaluation.workflows.bridge import run_bridge
    from evaluation.workflows.bridge_file import BridgeFile
    from motorway.files.yaml_file import read_yaml

    stated = read_yaml(file, BridgeFile)
    client = Client(url, stated.network, key, patience_s, remarks.print)
    outcome = run_bridge(file, stated, client, remarks.print, seed, reset)
    if as_json:
        print(json.dumps(outcome))
    else:
        rows = [[LABELS[name], f"{round(value, 1):,}"] for name, value in outcome.items()]
        print_table([stated.network], rows)
