"""Recognises an inventory, map or model by its content, and builds the chosen road's network."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from motorway.errors import InputError
from motorway.files.network import Network, ZoneName
from motorway.files.yaml_file import describe_error
from motorway.importers import iris, pems
from motorway.importers.corridor import Corridor, ImportOptions, Notes
from motorway.importers.network_builder import build_network
from motorway.importers.osm.map_file import map_format
from motorway.importers.osm.reader import read_corridor as read_map_corridor
from motorway.importers.probe_segments import is_segment_table
from motorway.importers.sections import with_sections
from motorway.importers.summary import missing_ramps
from motorway.importers.sumo.configuration import ROOTS as SUMO_ROOTS
from motorway.importers.sumo.reader import SumoImport
from motorway.io.grids import grids_of
from motorway.io.table import find_headers
from motorway.io.xml_stream import is_xml, root_of
from motorway.layout.road import load_road

NETWORK_SUFFIXES = (".yaml", ".yml", ".json")


class Imported(NamedTuple):
    network: Network
    notes: Notes
    bridge: dict[str, Any] | None = None  # of a SUMO model


def import_network(path: Path, options: ImportOptions) -> Imported:
    if (table := options.detectors) and is_segment_table(table):
        _refuse(table, options, "--detectors names a table of segments already", "sections")
        options = replace(options, detectors=None, sections=table)
    if path.suffix.lower() in NETWORK_SUFFIXES:
        if not options.sections or options != ImportOptions(sections=options.sections):
            raise InputError(
                f"{path}: a network file can only be given sections. Give it --sections and --out, "
                "and no other option."
            )
        found = Imported(load_road(path).network, Notes())
    else:
        found = _import_road(path, options)
    if options.sections:
        return found._replace(
            network=with_sections(found.network, path, options.sections, found.notes)
        )
    return found


def _import_road(path: Path, options: ImportOptions) -> Imported:
    notes = Notes()
    if file_format := map_format(path):
        corridor = read_map_corridor(path, file_format, options, notes)
        return Imported(_network(path, corridor, options, notes), notes)
    root = root_of(path).tag if is_xml(path) else None
    _refuse(path, options, "--detectors goes with a map", "detectors")
    if root in SUMO_ROOTS:
        cure = "this is a SUMO model, whose road is chosen only by --from and --to"
        _refuse(path, options, cure, "freeway", "direction", "corridor")
        model = SumoImport(path, options, notes)
        network, bridge = model.bridged(_network(path, model.corridor, options, notes))
        return Imported(network, notes, bridge)
    if root == "tms_config":
        corridor = iris.read_corridor(path, options, notes)
    elif root == "net":
        raise InputError(f"{path}: this is only a SUMO net. Give the .sumocfg that names it.")
    elif root is None and find_headers(grids_of(path), ["Fwy", "Abs_PM"]):
        corridor = pems.read_corridor(path, options, notes)
    elif is_segment_table(path):
        raise InputError(f"{path}: it lists segments, but no road. Give it as --sections.")
    else:
        raise InputError(
            f"{path}: neither PeMS station metadata, with the columns {', '.join(pems.COLUMNS)}, "
            "nor an IRIS metro_config, an OpenStreetMap file or a .sumocfg. Give one of these."
        )
    return Imported(_network(path, corridor, options, notes), notes)


def _refuse(path: Path, options: ImportOptions, reason: str, *flags: str) -> None:
    for flag in flags:
        if getattr(options, flag):
            raise InputError(f"{path}: {reason}. Leave out --{flag}.")


def _network(path: Path, corridor: Corridor, options: ImportOptions, notes: Notes) -> Network:
    try:
        zone = TypeAdapter(ZoneName).validate_python(options.timezone or corridor.timezone)
    except ValidationError as invalid:
        raise InputError(f"--timezone: {describe_error(invalid.errors()[0])[1]}") from None
    if zone == "UTC" and not options.timezone:
        notes.add("The time zone is UTC. Give the road's own with --timezone")
    try:
        network = build_network(replace(corridor, timezone=zone), notes)
    except ValidationError as invalid:
        location, problem = describe_error(invalid.errors()[0])
        raise InputError(
            f"{path}: {corridor.name} gives no valid network. In its {location[0]}: {problem}"
        ) from None
    for line in missing_ramps(network):
        notes.add(line)
    return network
