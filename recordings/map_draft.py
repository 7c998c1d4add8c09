"""Drafts the map file for unknown tables: finds their headers, and the parts that they need."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import UNDECODED
from motorway.io.grids import ROW, grids_of
from motorway.io.table import BLANKS, Header, read_pieces
from recordings import column_words as words
from recordings.column_map import (
    MAX_HEADER_ROWS,
    ColumnMap,
)
from recordings.formats.recognition import read_files
from recordings.formats.table_columns import with_tall_header
from recordings.formats.table_stamps import BARE_NUMBER
from recordings.rows import ReadContext, UnknownTableError
from recordings.stamp_draft import is_time
from recordings.table_draft import (
    COUNTED,
    TableDraft,
    labels_of,
    plainest_of,
    quoted,
    refuse_directions,
    undraftable,
)

SAMPLE_ROWS = 20_000


def draft_map(path: Path, network: Network, others: Iterable[Path] = ()) -> str:
    """The text of a map file for a table, and for those of the `others` that need one too.

    Each guess has a comment that starts with CHECK.
    """
    alike: dict[object, list[Path]] = defaultdict(list)
    unknown = (other for other in others if other != path and _needs_map(other, network))
    for table in (path, *unknown):
        header, _ = _header_of(table)
        names = re.sub(r"\d+", "", " ".join(header.names))
        alike[names, *_said_by(_stem(table)).items()].append(table)
    drafts: list[tuple[list[str], TableDraft]] = []
    for tables in alike.values():
        # A name like "trucks.csv" tells a file from others. Alone, it may be that of a place.
        said = _said_by(_stem(tables[0])) if len(alike) > 1 else {}
        files = [f"file: {quoted([table.name for table in tables])}"] * (len(alike) > 1)
        drafts += [(files, draft) for draft in _drafts(tables[0], network, said)]
    for _, draft in drafts:
        draft.share_units([other for _, other in drafts])
    parts = [[*files, *draft.lines()] for files, draft in drafts]
    lines = parts[0]
    if len(parts) > 1:
        listed = (f"{'   ' if n else '  -'} {line}" for own in parts for n, line in enumerate(own))
        lines = ["parts:", *listed]
    lines = [f"# A draft for {path.name}. Correct what is marked CHECK.", *lines]
    printable = ("".join(sign if sign.isprintable() else " " for sign in line) for line in lines)
    return "".join(f"{line.replace(UNDECODED, '?')}\n" for line in printable)


def _needs_map(path: Path, network: Network) -> bool:
    try:
        next(read_files([path], ReadContext(network, ColumnMap(), logs=False)), None)
    except InputError as error:  # any other is raised when the file is read
        return isinstance(error, UnknownTableError)
    return False


def _stem(path: Path) -> str:
    return path.name.partition(".")[0]


def _said_by(name: str) -> dict[str, object]:
    """The quantity, lane and vehicle class in the name of a file, or in the label of a row."""
    said: dict[str, object] = {}
    if (meaning := words.meaning_of(name)) in COUNTED:
        said["quantity"] = meaning
    if lane := words.LANE_NUMBER.search(name):
        said["lane"] = int(lane[0].removeprefix(lane[1]))
    if vehicle_class := words.class_in(name):
        said["vehicle_class"] = vehicle_class
    return said


def _map_keys(said: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in said.items() if key != "quantity"}


def _drafts(path: Path, network: Network, said: dict[str, object]) -> list[TableDraft]:
    """One for the table, or one for each label if a column names the quantity of each row."""
    header, header_keys = _header_of(path)
    first = next(read_pieces(path, header, too_long={}), None)
    if first is None:
        raise undraftable(path, "it has no rows")
    cells = first.cells.drop(ROW).head(SAMPLE_ROWS)
    stated = header_keys | _map_keys(said)
    for name in cells.columns:
        if (labels := labels_of(cells[name])) and words.kind_of_labels(name, labels) == "quantity":
            return [
                TableDraft(
                    path,
                    network,
                    cells.filter(cells[name] == label).drop(name),
                    stated | {"only": {name: label}} | _map_keys(_said_by(label)),
                    label,
                )
                for label in _measuring(path, labels)
            ]
    return [TableDraft(path, network, cells, stated, path.stem)]


def _measuring(path: Path, labels: list[str]) -> list[str]:
    """One label for each quantity, lane and vehicle class."""
    rivals: dict[object, list[str]] = defaultdict(list)
    for label in labels:
        quantity = words.quantity_of(label)
        if quantity in COUNTED and words.is_measured(label):
            rivals[quantity, *_map_keys(_said_by(label)).items()].append(label)
    if not rivals:
        raise undraftable(path, f"its rows of '{labels[0]}' and the like hold no measurements")
    refuse_directions(path, [label for own in rivals.values() for label in own])
    return [
        plainest_of(path, [label for label in own if words.says(label, words.TOTAL)] or own)
        for own in rivals.values()
    ]


def _header_of(path: Path) -> tuple[Header, dict[str, object]]:
    """The likely header, and the map's keys that it takes to find it again."""
    keys: dict[str, object] = {}
    header = _likely_header(path, None)
    if any(UNDECODED in cell for row in header.grid.top for cell in row):
        keys["encoding"] = "cp1252"
        header = _likely_header(path, "cp1252")
    # Names that repeat are told apart by the rows above them, which may also name the times.
    end = header.rows_above_data
    if _lacks_names(header.names, header.grid.top[end:]):
        for row_count in range(2, min(end, MAX_HEADER_ROWS) + 1):
            grid = with_tall_header(header.grid, row_count)
            if not _lacks_names(names := grid.top[end - 1], header.grid.top[end:]):
                return Header(grid, end, names), keys | {"header_rows": row_count}
    return header, keys


def _lacks_names(names: list[str], below: list[list[str]]) -> bool:
    given = [name for name in names if name]
    nameless = (
        cell for row in below[:1] for name, cell in zip(names, row, strict=False) if not name
    )
    return len(set(given)) < len(given) or any(is_time(cell.strip(BLANKS)) for cell in nameless)


def _likely_header(path: Path, encoding: str | None) -> Header:
    """The widest row without a time that has a row with one below it."""
    found = []
    for grid in grids_of(path, encoding):
        rows = [(n, [cell.strip(BLANKS) for cell in row]) for n, row in enumerate(grid.top, 1)]
        rows = [(n, row) for n, row in rows if any(row) and not _is_units(row)]
        for (n, row), (_, below) in pairwise(rows):
            if any(is_time(cell) and not cell.isdigit() for cell in row):
                continue
            is_numbered = any(
                (words.says(name, words.TIME) or words.part_of_stamp(name))
                and re.fullmatch(BARE_NUMBER, cell)
                for name, cell in zip(row, below, strict=False)
            )
            if (is_timed := any(map(is_time, below))) or is_numbered:
                found.append(
                    ((is_timed and len(row) > 1, sum(map(bool, row))), Header(grid, n, row))
                )
    if not found:
        raise undraftable(path, "it has no header with rows of times below it")
    return max(found, key=lambda candidate: candidate[0])[1]


def _is_units(row: list[str]) -> bool:
    return all(re.fullmatch(r"-?|[(\[].*[)\]]", cell) for cell in row)
