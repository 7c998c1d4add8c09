"""Finds whose readings a table's columns hold, where no column of ids or lanes says so.

The id may be part of each column's name, or stand in the file's title, its sheet or its name.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from motorway.errors import InputError
from motorway.io.grids import Grid
from motorway.io.table import BLANKS, Header, find_headers
from motorway.readings import MAX_LANE
from recordings.column_map import DETECTOR, LANE, ColumnMap, is_pattern
from recordings.rows import ForeignRecordingError, ReadContext

DATES_AND_TIMES = re.compile(r"\d{1,4}([./-])\d\d?\1\d{1,4}|\d\d?:\d\d(:\d\d)?")


@dataclass(frozen=True)
class Series:
    """The columns of one detector or lane. Where either is None, each row names its own."""

    detector: str | None
    lane: int | None
    names: dict[str, str]  # rampctl's name: the table's


def headers_for(layout: ColumnMap, grids: list[Grid], context: ReadContext) -> list[Header]:
    cells = {title.strip(BLANKS) for grid in grids for row in grid.top for title in row}
    fixed = {theirs for theirs in layout.columns.values() if not is_pattern(theirs)}
    fitting = {
        cell
        for cell, _, detector, _ in _matches(layout, cells, context)
        if detector is None or detector in context.ids
    }
    return find_headers(grids, fixed | fitting)


def lacking(layout: ColumnMap, header: Header, context: ReadContext) -> list[str]:
    """The map's columns that the table does not have."""
    found = {ours for _, ours, _, _ in _matches(layout, header.names, context)}
    return [
        theirs
        for ours, theirs in layout.columns.items()
        if not (ours in found if is_pattern(theirs) else theirs in header.names)
    ]


def series_of(layout: ColumnMap, header: Header, context: ReadContext) -> list[Series]:
    fixed = {ours: theirs for ours, theirs in layout.columns.items() if not is_pattern(theirs)}
    own: dict[tuple[str | None, int | None], dict[str, str]] = defaultdict(dict)
    for cell, ours, detector, lane in _matches(layout, header.names, context):
        own[detector, lane][ours] = cell
    has_lanes = {detector for detector, lane in own if lane is not None}
    return [
        Series(detector, lane, fixed | own.get((detector, None), {}) | names)
        for (detector, lane), names in own.items()
        if lane is not None or detector not in has_lanes
    ] or [Series(None, None, fixed)]


def _matches(
    layout: ColumnMap, cells: Iterable[str], context: ReadContext
) -> Iterator[tuple[str, str, str | None, int | None]]:
    """Each name that fits a pattern, with rampctl's name, the detector and the lane."""
    stated = sorted(layout.columns.items(), key=lambda pair: -len(pair[1]))
    patterns = [(ours, _compiled(theirs)) for ours, theirs in stated if is_pattern(theirs)]
    for cell in cells if patterns else ():
        fits = []
        for ours, pattern in patterns:
            if cell not in layout.columns.values() and (match := pattern.fullmatch(cell)):
                name, lane = (match.groupdict().get(it) for it in ("detector", "lane"))
                if lane is None or int(lane) <= MAX_LANE:
                    number = None if lane is None else int(lane)
                    fits.append((cell, ours, name and context.id_of(name), number))
        if fits:
            yield max(fits, key=lambda fit: fit[2] in context.ids)


def _compiled(pattern: str) -> re.Pattern[str]:
    text = re.escape(pattern.strip()).replace(r"\ ", r"\s+")
    text = text.replace(re.escape(DETECTOR), "(?P<detector>.+)")
    return re.compile(text.replace(re.escape(LANE), r"(?P<lane>\d{1,3})"), re.IGNORECASE)


def station_of(path: Path, header: Header, notes: list[Grid], context: ReadContext) -> str:
    """The one detector that a whole table is about. `notes` are the sheets without readings."""
    stem, sheet = re.sub(r"(\.\w{3,7})?(\.gz)?$", "", path.name), header.grid.sheet or ""
    if stated := context.map.detector:
        if (name := context.id_of(stated)) not in context.ids:
            raise context.foreign(path, stated)
        return name
    for text in (sheet, stem):
        if exact := [known for known in context.ids if _words(known) == _words(text)]:
            return min(exact)
    rows = [
        *header.grid.top[: header.rows_above_data - 1],
        *(row for grid in notes for row in grid.top),
    ]
    texts = [sheet, stem, *(cell for row in rows for cell in row)]
    found = sorted({known for text in texts for known in ids_in(text, context.ids)})
    if len(found) == 1:
        return found[0]
    cure = (
        "Name the file after its detector, or give a map file with 'detector', "
        "as a column or as an id."
    )
    if found:
        raise InputError(f"{path}: its title and name hold both {' and '.join(found[:2])}. {cure}")
    raise ForeignRecordingError(
        f"{path}: neither its title nor its name holds the id of a detector of "
        f"{context.network.name}. {cure}"
    )


def ids_in(text: str, ids: Iterable[str]) -> list[str]:
    """The ids that stand in the text as whole words, and not only within a longer id."""
    words = _words(DATES_AND_TIMES.sub(" ", text))
    found = {name: own for name in ids if (own := _words(name)).strip() and own in words}
    return [
        name
        for name, own in found.items()
        if not any(own != other and own in other for other in found.values())
    ]


def _words(text: str) -> str:
    """The text without punctuation, since a file's name cannot hold an id like 9001/1."""
    return " " + " ".join(re.findall(r"[^\W_]+", text.casefold())) + " "
