"""Detectors with their coordinates, from a table or from a DATEX II site table."""

from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from motorway.errors import InputError
from motorway.files.shapes import Pair
from motorway.importers.corridor import Notes
from motorway.importers.datex_sides import BOTH_SIDES, KINDS, RECORDS, by_side, side_id
from motorway.importers.lines import compass_deg
from motorway.importers.lists import read_list
from motorway.io.grids import ROW
from motorway.io.table import normalised
from motorway.io.xml_stream import Element, elements, is_xml

NAMES = {
    "id": ("id", "detector", "detector_id", "site", "site_id", "station", "station_id", "name"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "lng", "long"),
    "direction": ("direction", "dir"),
    "bearing": ("bearing", "bearing_deg", "heading"),
    "role": ("role",),
    "lane": ("lane",),
}
ROLES = ("mainline", "arrival", "queue", "passage", "entry", "exit")
CARRIAGEWAYS = {"mainCarriageway": "mainline", "entrySlipRoad": "entry", "exitSlipRoad": "exit"}
CARRIAGEWAYS |= dict.fromkeys(("connectingCarriageway", "parallelCarriageway", "slipRoads"), "ramp")
TURNS_DEG = {"aligned": 0, "opposite": 180}  # of a side, from its site's bearing


class DetectorSite(NamedTuple):
    id: str
    lat_lon: Pair | None
    direction_deg: float | None = None  # of the motorway as a whole, as on its signs
    bearing_deg: float | None = None  # of the traffic just here
    role: str | None = None
    lane: float | None = None


def read_sites(path: Path, notes: Notes) -> list[DetectorSite]:
    """Those that cannot be read are named in the notes."""
    return _of_site_table(path, notes) if is_xml(path) else _of_table(path, notes)


def _of_table(path: Path, notes: Notes) -> list[DetectorSite]:
    table = read_list(path, [name for own in NAMES.values() for name in own], NAMES["id"])
    column = {
        key: next((name for name in NAMES[key] if name in table.columns), key) for key in NAMES
    }
    table.require(column["id"], column["lat"], column["lon"])
    lat, lon, bearing, lane = (
        table.numbers(column[key]) for key in ("lat", "lon", "bearing", "lane")
    )
    for key, values, most in (("lat", lat, 90), ("lon", lon, 180), ("bearing", bearing, 360)):
        faulty = (values.abs() > most).fill_null(False)
        table.refuse(faulty, column[key], "is not in degrees. Give WGS 84, like 52.3125.")
    sites, is_no_direction = [], []
    for n, row in enumerate(table.cells.iter_rows(named=True)):
        word, role = row.get(column["direction"]), normalised(row.get("role") or "")
        direction_deg = compass_deg(word) if word else None
        is_no_direction.append(bool(word) and direction_deg is None)
        lat_lon = None if lat[n] is None or lon[n] is None else (lat[n], lon[n])
        name = row[column["id"]]
        sites.append(DetectorSite(name, lat_lon, direction_deg, bearing[n], role or None, lane[n]))
    problem = "is no direction. Write N, S, E or W, or rename the column."
    table.refuse(pl.Series(is_no_direction), column["direction"], problem)
    is_no_role = pl.Series([site.role not in (None, *ROLES) for site in sites])
    table.refuse(is_no_role, "role", f"is unknown. Write {', '.join(ROLES)}.")
    table.refuse_rivals(column["id"], [site.id for site in sites], sites)
    by_row = dict(zip(table.cells[ROW], sites, strict=True))
    table.note_faults(notes, "Detectors")
    return list(dict.fromkeys(by_row[row] for row in table.sound().cells[ROW]))


def _of_site_table(path: Path, notes: Notes) -> list[DetectorSite]:
    copies: dict[str, set[DetectorSite]] = defaultdict(set)
    errors, left_out = [], f"Detectors of {path.name} are left out where"
    for record in filter(_is_detector, islice(elements(path, RECORDS), 1, None)):
        try:
            for site in _of_record(record):
                copies[site.id].add(site)
        except InputError as error:
            errors.append(error)
            cause = str(error).removeprefix(f"{path}, ").rstrip(".")
            notes.add(
                f"{left_out} their record cannot be used",
                f"{record.get('id', '')} ({cause})".lstrip(),
            )
    if not copies:
        raise next(iter(errors), None) or InputError(
            f"{path}: it holds no DATEX II measurement sites. Give the site table, not the "
            "measured data, or a table with the columns id, lat and lon."
        )
    if rivals := [name for name, own in copies.items() if len(own) > 1]:
        notes.add(f"{left_out} an id is there twice with other values. Keep one record", *rivals)
    return [own.pop() for own in copies.values() if len(own) == 1]


def _is_detector(record: Element) -> bool:
    """Site tables also list routes whose travel time is measured, and weather stations."""
    kinds = [element.text.strip() for element in record.all("specificMeasurementValueType")]
    return not kinds or any(kind in KINDS for kind in kinds)


def _of_record(record: Element) -> list[DetectorSite]:
    """A detector for each direction that the site measures."""

    def first(*tags: str) -> Element | None:
        return next(filter(None, map(record.find, tags)), None)

    point = first("pointCoordinates", "locationForDisplay", "coordinatesForDisplay") or record
    lat, lon = point.find("latitude"), point.find("longitude")
    bearing, side = first("bearing", "openlrBearing"), first("measurementSide", "directionBound")
    carriageway = record.find("carriageway")
    while carriageway and (inner := carriageway.find("carriageway")):  # as in version 3
        carriageway = inner
    site = DetectorSite(
        record.get("id"),
        (_degrees(lat, 90), _degrees(lon, 180)) if lat and lon else None,
        compass_deg(side.text) if side else None,
        _degrees(bearing, 360) if bearing else None,
        CARRIAGEWAYS.get(carriageway.text.strip()) if carriageway else None,
    )
    sides = list(by_side(record))
    if not site.id:
        raise record.error("its id is empty. Fill it in.")
    if not (single := [word for word in sides if word not in BOTH_SIDES]):
        raise record.error("it measures both directions together. Write it in by hand if not.")
    return [site] if len(sides) == 1 else [_one_side(record, site, word) for word in single]


def _one_side(record: Element, site: DetectorSite, side: str) -> DetectorSite:
    """The site's own bearing is that of only one of its sides."""
    direction_deg, bearing_deg = compass_deg(side), None
    if side in TURNS_DEG and site.bearing_deg is not None:
        bearing_deg = (site.bearing_deg + TURNS_DEG[side]) % 360
    elif direction_deg is None:
        raise record.error(f"nothing shows which carriageway is {side[:40]}. Write it in by hand.")
    name = side_id(site.id, side)
    return site._replace(id=name, direction_deg=direction_deg, bearing_deg=bearing_deg)


def _degrees(element: Element, most: float) -> float:
    if not abs(degrees := element.number()) <= most:
        raise element.error(f"{degrees:g} is not in degrees. Give WGS 84, like 52.3125.")
    return degrees
