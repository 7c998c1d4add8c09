"""Recognises an inventory by its content, and builds the chosen corridor's network."""

from pathlib import Path

from pydantic import ValidationError

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import describe_error
from recordings.grids import grids_of
from recordings.inventories import iris, pems
from recordings.inventories.assembly import assemble
from recordings.inventories.corridor import Choice, Notes
from recordings.table import find_headers
from recordings.xml_stream import is_xml, root_of


def import_network(path: Path, choice: Choice) -> tuple[Network, Notes]:
    notes = Notes()
    if is_xml(path) and root_of(path).tag == "tms_config":
        corridor = iris.read_corridor(path, choice, notes)
    elif not is_xml(path) and find_headers(grids_of(path), ["Fwy", "Abs_PM"]):
        corridor = pems.read_corridor(path, choice, notes)
    else:
        raise InputError(
            f"{path}: neither PeMS station metadata, with the columns {', '.join(pems.COLUMNS)}, "
            "nor an IRIS metro_config. Give one of these."
        )
    try:
        return assemble(corridor, notes), notes
    except ValidationError as invalid:
        location, problem = describe_error(invalid.errors()[0])
        raise InputError(
            f"{path}: {corridor.name} gives no valid network. In its {location[0]}: {problem}"
        ) from None
