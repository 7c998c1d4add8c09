"""The commands that make network files."""

import textwrap
from itertools import count, takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from motorway.errors import InputError

PLACES_ON_TERMINAL = 4  # the file lists them all
BRIDGE_REMARK = "Imported"


def example(
    name: Annotated[str, typer.Argument(help="Like corridor, ring or sumo-bridge.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", show_default="its name")] = None,
) -> None:
    """Copy a bundled, synthetic road into a folder, to try or edit."""
    from evaluation.scenarios.scenario_file import copy_bundled

    out = out or Path(name)
    print(*(out / it for it in copy_bundled(name, out)), sep="\n")


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            help="An OpenStreetMap file, a .sumocfg, PeMS station metadata or an IRIS metro_config."
            " With --sections, also a network file."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="NETWORK", help="The network file to write.")
    ] = None,
    freeway: Annotated[
        str | None,
        typer.Option("--freeway", "--motorway", metavar="N", help="Its number, like A2 or 405."),
    ] = None,
    direction: Annotated[str | None, typer.Option(metavar="D", help="N, S, E or W.")] = None,
    corridor: Annotated[
        str | None, typer.Option(metavar="NAME", help="IRIS: like 'I-35W NB'.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PLACE",
            help="A junction or LAT,LON on a map; a SUMO edge; a postmile; an IRIS station.",
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="PLACE", help="The other end of the range.")
    ] = None,
    detectors: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For a map: a table of id, lat and lon, or a DATEX II site table."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The road's, like Europe/Berlin.")
    ] = None,
    sections: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The segments of probe speeds, like TMC_Identification.csv."
        ),
    ] = None,
) -> None:
    """Build a network file from a map, a SUMO model or an agency's list of stations."""
    from motorway.files.network_writer import write_network
    from motorway.importers.corridor import ImportOptions
    from motorway.importers.importing import NETWORK_SUFFIXES, import_network
    from motorway.layout.road import Road

    choice = ImportOptions(freeway, direction, corridor, start, end, detectors, timezone, sections)
    network, notes, bridge = import_network(file, choice)
    given = file, detectors, sections
    if out is None or any(it and out.exists() and out.samefile(it) for it in given):
        raise InputError("give --out, with a new name for the network file, like road.yaml.")
    road = Road(network)
    source = f"Imported from {file.name}. Assumed:"
    if bridge:
        bridge_path = _write_bridge(bridge, file, out)
    earlier = _remarks(file) if file.suffix.lower() in NETWORK_SUFFIXES else []
    write_network(out, network, [*earlier, source, *map(_bullet, notes.lines())])
    section_count = sum(it.is_section for it in network.detectors)
    of_them = f" ({section_count} of them sections)" if section_count else ""
    print(source, *map(_bullet, notes.lines(PLACES_ON_TERMINAL)), sep="\n")
    print(
        f"Wrote {out}: {road.length_km.sum():.1f} km, {len(network.links)} links, "
        f"{len(road.metered)} meters and {len(network.detectors)} detectors{of_them}. "
        f"See it with: rampctl check {out}"
    )
    if bridge:
        print(f"Wrote {bridge_path}, for: rampctl bridge {bridge_path}")


def _remarks(network: Path) -> list[str]:
    """The comments at its top, which say what an earlier import assumed."""
    from motorway.io.streams import open_text

    with open_text(network) as text:
        comments = takewhile(lambda it: it.startswith("#"), text)
        return [it.removeprefix("#").removeprefix(" ") for it in comments]


def _write_bridge(bridge: dict[str, Any], model: Path, network: Path) -> Path:
    from motorway.files.network_writer import write_yaml

    path = network.parent / "bridge.yaml"
    if network.name == path.name:
        raise InputError(f"--out {network}: the bridge file gets that name. Give another.")
    folder, model = path.parent.resolve(), model.resolve()
    configuration = model.relative_to(folder) if model.is_relative_to(folder) else model
    if path.is_file() and not path.read_bytes().startswith(f"# {BRIDGE_REMARK}".encode()):
        names = (path.with_name(f"bridge.{n}.yaml") for n in count(1))
        kept = next(it for it in names if not it.exists())
        try:
            path.rename(kept)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give --out in another folder.") from None
        print(f"Your own {path} is kept as {kept}.")
    remark = f"{BRIDGE_REMARK}: which ids of {model.name} are which of {network.name}."
    write_yaml(path, {"configuration": configuration.as_posix(), **bridge}, [remark])
    return path


def _bullet(line: str) -> str:
    return textwrap.fill(
        line, 98, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )
