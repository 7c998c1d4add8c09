"""Finds whose readings a table's columns hold, where no column of ids or lanes says so.

The id may be part of each column's name, or stand in the file's title, its sheet or its name.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from motorway.errors import InputError
from motorway.io.grids import Grid
from motorway.io.table import BLANKS, Header, find_headers
from motorway.readings import MAX_LANE
from recordings.column_map import DETECTOR, LANE, SUMMED, ColumnMap, is_pattern
from recordings.rows import ForeignRecordingError, ReadContext

DATES_AND_TIMES = re.compile(r"\d{1,4}([./-])\d\d?\1\d{1,4}|\d\d?:\d\d(:\d\d)?")


@dataclass(frozen=True)
class Series:
    """The columns of one detector or lane. Where either is None, each row names its own."""

    detector: str | None
    lane: int | None
    names: dict[str, tuple[str, ...]]  # rampctl's name: the table's


class _Match(NamedTuple):
    """A column whose name fits a pattern."""

    name: str
    pattern: str
    detector: str | None
    lane: int | None


def with_tall_header(grid: Grid, row_count: int) -> Grid:
    """The grid with each of its top rows joined to those above, as a header of several rows is."""
    if row_count == 1:
        return grid
    ends = range(row_count, len(grid.top) + 1)
    joined = [_joined_names(grid.top[end - row_count : end]) for end in ends]
    return replace(grid, top=[[]] * (row_count - 1) + joined)


def _joined_names(rows: list[list[str]]) -> list[str]:
    """A title spans the empty cells to its right, as a merged cell does when it is saved."""
    names, spanning = [], [""] * len(rows)
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell.strip(BLANKS) for cell in column]
        first = next((n for n, cell in enumerate(cells) if cell), 0)
        spanning[first:] = cells[first:]
        names.append(" ".join(filter(None, spanning)))
    return names


def headers_for(layout: ColumnMap, grids: list[Grid], context: ReadContext) -> list[Header]:
    grids = [with_tall_header(grid, layout.header_rows) for grid in grids]
    cells = {title.strip(BLANKS) for grid in grids for row in grid.top for title in row}
    fixed = {name for name in layout.column_names if not is_pattern(name)}
    fitting = {
        match.name
        for match in _matches(layout, cells, context)
        if match.detector is None or match.detector in context.ids
    }
    return find_headers(grids, {*fixed, *fitting, *layout.only})


def lacking(layout: ColumnMap, header: Header, context: ReadContext) -> list[str]:
    """The map's columns that the table does not have."""
    found = {match.pattern for match in _matches(layout, header.names, context)}
    return [
        *(name for name in layout.column_names if is_pattern(name) and name not in found),
        *(name for name in layout.column_names if not (is_pattern(name) or name in header.names)),
        *(name for name in layout.only if name not in header.names),
    ]


def series_of(path: Path, layout: ColumnMap, header: Header, context: ReadContext) -> list[Series]:
    own: dict[tuple[str | None, int | None], dict[str, str]] = defaultdict(dict)
    for name, pattern, detector, lane in _matches(layout, header.names, context):
        other = own[detector, lane].setdefault(pattern, name)
        if other != name and (detector is None or detector in context.ids):
            raise InputError(f"{path}: the columns '{other}' and '{name}' are alike. Keep one.")
    has_lanes = {detector for detector, lane in own if lane is not None}
    fixed = {name: name for name in layout.column_names if not is_pattern(name)}
    totals = {ours for ours in SUMMED if LANE not in layout.columns.get(ours, (LANE,))[0]}
    for detector in sorted(has_lanes, key=str) if totals else ():
        own.setdefault((detector, None), {})
    series = []
    for (detector, lane), by_pattern in own.items() or [((None, None), {})]:
        if lane is None and detector in has_lanes and not totals:
            continue
        found, names = fixed | own.get((detector, None), {}) | by_pattern, {}
        for ours, theirs in layout.columns.items():
            if lane is not None and ours in totals:
                continue
            present = tuple(found[name] for name in theirs if name in found)
            if len(present) == len(theirs):
                names[ours] = present
            elif present and (detector is None or detector in context.ids):
                absent = next(name for name in theirs if name not in found)
                raise InputError(
                    f"{path}: '{present[0]}' has no column like '{absent}' beside it, so the sum "
                    "would be too low. Add that column, or correct its name."
                )
        series.append(Series(detector, lane, names))
    return series


def _matches(layout: ColumnMap, cells: Iterable[str], context: ReadContext) -> Iterator[_Match]:
    stated = sorted(layout.column_names, key=len, reverse=True)
    patterns = [(pattern, _compiled(pattern)) for pattern in stated if is_pattern(pattern)]
    for cell in cells if patterns else ():
        fits = []
        for pattern, compiled in patterns:
            if cell not in (*stated, *layout.only) and (match := compiled.fullmatch(cell)):
                name, lane = map(match.groupdict().get, ("detector", "lane"))
                if lane is None or int(lane) <= MAX_LANE:
                    detector = name and context.id_of(name, layout.ids)
                    fits.append(_Match(cell, pattern, detector, int(lane) if lane else None))
        if fits:
            yield max(fits, key=lambda fit: fit.detector in context.ids)


def _compiled(pattern: str) -> re.Pattern[str]:
    text = re.escape(pattern.strip()).replace(r"\ ", r"\s+")
    text = text.replace(re.escape(DETECTOR), "(?P<detector>.+)")
    return re.compile(text.replace(re.escape(LANE), r"(?P<lane>\d{1,3})"), re.IGNORECASE)


def station_of(
    path: Path, header: Header, notes: list[Grid], layout: ColumnMap, context: ReadContext
) -> str:
    """The one detector that a whole table is about. `notes` are the sheets without readings."""
    stem, sheet = re.sub(r"(\.\w{3,7})?(\.gz)?$", "", path.name), header.grid.sheet or ""
    ids = {known: known for known in context.ids}
    ids |= {theirs: ours for theirs, ours in layout.ids.items() if ours in context.ids}
    if stated := layout.detector or context.map.detector:
        if (name := context.id_of(stated, layout.ids)) not in context.ids:
            raise context.foreign(path, stated)
        return name
    for text in (sheet, stem):
        if exact := [ids[known] for known in ids if _words(known) == _words(text)]:
            return min(exact)
    rows = [
        *header.grid.top[: header.rows_above_data - 1],
        *(row for grid in notes for row in grid.top),
    ]
    texts = [sheet, stem, *(cell for row in rows for cell in row)]
    found = sorted({ids[known] for text in texts for known in ids_in(text, ids)})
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
