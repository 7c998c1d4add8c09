"""The table of segments that comes with an export of probe speeds, like TMC_Identification.csv."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import available_timezones

from motorway.files.shapes import Pair
from motorway.importers.corridor import Notes
from motorway.importers.lists import read_list
from motorway.io.grids import ROW, Grid, grids_of
from motorway.io.table import Table, find_headers
from motorway.io.xml_stream import is_xml
from motorway.units import KM_PER_MILE

FILE_NAMES = ("TMC_Identification.csv", "XD_Identification.csv")
IDS = ("tmc", "xd", "tmc_code", "xd_id")
STAMP, MILES, ZONE, SINCE = "measurement_tstamp", "miles", "timezone_name", "active_start_date"
ENDS = ("start_latitude", "start_longitude", "end_latitude", "end_longitude")


@dataclass(frozen=True)
class ProbeSegment:
    id: str
    length_km: float | None
    ends: tuple[Pair, Pair] | None  # latitude and longitude, in the order of travel
    timezone: str | None


def is_segment_table(path: Path) -> bool:
    return not is_xml(path) and recognise(grids_of(path))


def recognise(grids: list[Grid]) -> bool:
    names = {name for own in find_headers(grids, [*IDS, MILES, STAMP]) for name in own.names}
    return MILES in names and STAMP not in names and not names.isdisjoint(IDS)


def beside(path: Path) -> list[Path]:
    """The tables that lie in a file's folder, as they do in an export that has been unpacked."""
    named = (path.with_name(name + end) for name in FILE_NAMES for end in ("", ".gz"))
    return [table for table in named if table.is_file()]


def read_segments(path: Path, notes: Notes) -> list[ProbeSegment]:
    """A segment has a row for each version of the supplier's map. The oldest comes first."""
    table = read_list(path, [*IDS, MILES, ZONE, SINCE, *ENDS], IDS)
    column = next((key for key in IDS if key in table.columns), IDS[0])
    table.require(column)
    if SINCE in table.columns:
        table = table.with_cells(table.cells.sort(SINCE, maintain_order=True))
    miles = table.numbers(MILES)
    table.refuse((miles < 0).fill_null(False), MILES, "is no length. Correct it.")
    degrees = [table.numbers(name) for name in ENDS]
    for name, values, most in zip(ENDS, degrees, (90, 180) * 2, strict=True):
        faulty = (values.abs() > most).fill_null(False)
        table.refuse(faulty, name, "is not in degrees. Give WGS 84, like 52.3125.")
    segments = {
        row: ProbeSegment(
            name,
            length * KM_PER_MILE if length else None,
            None if None in at else ((at[0], at[1]), (at[2], at[3])),
            zone,
        )
        for row, name, length, zone, *at in zip(
            table.cells[ROW], table.cells[column], miles, _zones(table), *degrees, strict=True
        )
    }
    since = table.cells[SINCE] if SINCE in table.columns else [None] * len(segments)
    versions = list(zip(table.cells[column], since, strict=True))
    table.refuse_rivals(column, versions, list(segments.values()))
    table.note_faults(notes, "Segments")
    return [segments[row] for row in table.sound().cells[ROW]]


def _zones(table: Table) -> list[str | None]:
    if ZONE not in table.columns:
        return [None] * len(table.cells)
    zones = table.cells[ZONE]
    is_unknown = ~zones.is_in(list(available_timezones())).fill_null(True)
    table.refuse(is_unknown, ZONE, "is no time zone. Write it like America/Denver.")
    return zones.to_list()
