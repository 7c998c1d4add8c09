"""Detectors with their coordinates, from a table or from a DATEX II site table."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from motorway.errors import InputError
from motorway.files.shapes import Pair
from motorway.importers.lines import compass_deg
from motorway.io.table import Table, normalised, read_table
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
MEASURED = ("trafficFlow", "trafficSpeed", "trafficConcentration")


class DetectorSite(NamedTuple):
    id: str
    lat_lon: Pair | None
    direction_deg: float | None = None  # of the motorway as a whole, as on its signs
    bearing_deg: float | None = None  # of the traffic just here
    role: str | None = None
    lane: float | None = None


def read_sites(path: Path) -> list[DetectorSite]:
    if not is_xml(path):
        return list(_of_table(read_table(path, [name for own in NAMES.values() for name in own])))
    records = islice(elements(path, ["measurementSiteRecord", "measurementSite"]), 1, None)
    sites = {record.get("id"): _of_record(record) for record in records if _is_detector(record)}
    if not sites:
        raise InputError(
            f"{path}: it holds no DATEX II measurement sites. Give the site table, not the "
            "measured data, or a table with the columns id, lat and lon."
        )
    return list(sites.values())


def _of_table(table: Table) -> Iterator[DetectorSite]:
    column = {
        key: next((name for name in NAMES[key] if name in table.columns), key) for key in NAMES
    }
    table.require(column["id"], column["lat"], column["lon"])
    ids = table.cells[column["id"]]
    table.refuse(~ids.is_first_distinct(), column["id"], "is there twice. Keep one row for it.")
    lat, lon, bearing, lane = (
        table.numbers(column[it]) for it in ("lat", "lon", "bearing", "lane")
    )
    for key, values, most in (("lat", lat, 90), ("lon", lon, 180), ("bearing", bearing, 360)):
        faulty = (values.abs() > most).fill_null(False)
        table.refuse(faulty, column[key], "is not in degrees. Give WGS 84, like 52.3125.")
    for n, row in enumerate(table.cells.iter_rows(named=True)):
        word, role = row.get(column["direction"]), normalised(row.get("role") or "")
        direction_deg = compass_deg(word) if word else None
        if word and direction_deg is None:
            problem = f"'{word[:40]}' is no direction. Write N, S, E or W, or rename the column."
            raise table.error(n, column["direction"], problem)
        if role and role not in ROLES:
            raise table.error(n, "role", f"'{role[:40]}' is unknown. Write {', '.join(ROLES)}.")
        lat_lon = None if lat[n] is None or lon[n] is None else (lat[n], lon[n])
        yield DetectorSite(ids[n], lat_lon, direction_deg, bearing[n], role or None, lane[n])


def _is_detector(record: Element) -> bool:
    """Site tables also list routes whose travel time is measured, and weather stations."""
    kinds = [element.text.strip() for element in record.all("specificMeasurementValueType")]
    return not kinds or any(it in MEASURED for it in kinds)


def _of_record(record: Element) -> DetectorSite:
    def first(*tags: str) -> Element | None:
        return next(filter(None, map(record.find, tags)), None)

    point = first("pointCoordinates", "locationForDisplay", "coordinatesForDisplay") or record
    lat, lon = point.find("latitude"), point.find("longitude")
    bearing, side = first("bearing", "openlrBearing"), first("measurementSide", "directionBound")
    carriageway = record.find("carriageway")
    while carriageway and (inner := carriageway.find("carriageway")):  # as in version 3
        carriageway = inner
    return DetectorSite(
        record.get("id"),
        (lat.number(), lon.number()) if lat and lon else None,
        compass_deg(side.text) if side else None,
        bearing.number() if bearing else None,
        CARRIAGEWAYS.get(carriageway.text.strip()) if carriageway else None,
    )
