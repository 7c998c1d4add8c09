"""The commands that make network files."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from motorway.errors import InputError

PLACES_ON_TERMINAL = 4  # the file lists them all


def add_to(app: typer.Typer) -> None:
    app.command()(example)
    app.command("import")(import_)


def example(
    name: Annotated[str, typer.Argument(help="Like corridor, ring or sumo-bridge.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", show_default="its name")] = None,
) -> None:
    """Copy a bundled, synthetic road into a folder, to try or edit."""
    from evaluation.scenarios.scenario_file import copy_bundled

    out = out or Path(name)
    print(*(out / it for it in copy_bundled(name, out)), sep="\n")


def import_(
    file: Annotated[Path, typer.Argument(help="PeMS station metadata, or an IRIS metro_config.")],
    out: Annotated[
        Path | None, typer.Option(metavar="NETWORK", help="The network file to write.")
    ] = None,
    freeway: Annotated[str | None, typer.Option(metavar="N", help="PeMS: like 405.")] = None,
    direction: Annotated[str | None, typer.Option(metavar="D", help="PeMS: N, S, E or W.")] = None,
    corridor: Annotated[
        str | None, typer.Option(metavar="NAME", help="IRIS: like 'I-35W NB'.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="PLACE", help="An absolute postmile, or an IRIS station."),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="PLACE", help="The other end of the range.")
    ] = None,
) -> None:
    """Build a network file from an agency's list of stations. With no choice, list its roads."""
    from motorway.files.network_writer import write_network
    from motorway.layout.road import Road
    from recordings.inventories.corridor import Choice
    from recordings.inventories.importing import import_network

    network, notes = import_network(file, Choice(freeway, direction, corridor, start, end))
    if out is None or (out.exists() and out.samefile(file)):
        raise InputError("give --out, with a new name for the network file, like road.yaml.")
    road = Road(network)
    source = f"Imported from {file.name}. Assumed:"
    write_network(out, network, [source, *map(_bullet, notes.lines())])
    print(source, *map(_bullet, notes.lines(PLACES_ON_TERMINAL)), sep="\n")
    print(
        f"Wrote {out}: {road.length_km.sum():.1f} km, {len(network.links)} links, "
        f"{len(road.metered)} meters and {len(network.detectors)} detectors. "
        f"See it with: rampctl check {out}"
    )


def _bullet(line: str) -> str:
    return textwrap.fill(
        line, 98, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )
