"""A corridor from PeMS station metadata."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from motorway.errors import InputError
from motorway.files.meters import Meter
from motorway.files.shapes import Pair
from motorway.files.yaml_file import UNDECODED
from motorway.importers.corridor import (
    MAX_GAP_KM,
    MIN_RATE_VPH,
    Corridor,
    IdMaker,
    ImportOptions,
    Notes,
    OffRamp,
    OnRamp,
    Point,
    Sensor,
    Station,
    Stretch,
    slug,
)
from motorway.importers.lines import Line, Plane
from motorway.importers.lists import ListTable, read_list
from motorway.io.grids import ROW
from motorway.units import KM_PER_MILE

COLUMNS = ("ID", "Fwy", "Dir", "Abs_PM", "Type", "Lanes", "Name")
COORDINATES = ("Latitude", "Longitude")
# As the web site's inventory has them.
WEB_NAMES = {"Lat": "Latitude", "Lng": "Longitude"}
WEB_TYPES = {"MAINLINE": "ML", "ONRAMP": "OR", "OFFRAMP": "FR", "FWYFWY": "FF", "HOV": "HV"}
WEB_TYPES |= {"COLLDIST": "CD", "CONVENTIONALHIGHWAY": "CH"}
WEB_ROAD = r"^\D*(\d+\w?)-([NSEWnsew])$"  # like I405-N
# A road within the name of a connector, like N55 or 405 NB.
DIRECTION = r"([NSEW])(?:B|/B)?"
ROAD = re.compile(rf"\b{DIRECTION} ?(\d+)(?![\dA-Z])|(?<![\dA-Z])(\d+) ?{DIRECTION}\b")
RAMP_OFFSET_KM = 0.15  # from the mainline station whose postmile a ramp is listed at
SAME_CONNECTOR_KM = 2.0
QUEUE_VEH_PER_LANE = 30
LEFT_OUT = {
    "HV": "HOV lanes are left out, so traffic that changes to or from them is not counted",
    "CD": "Stations on collector-distributor roads are left out",
    "CH": "Stations on conventional highways are left out",
}


@dataclass(frozen=True)
class _Listed:
    id: str
    km: float  # in the direction of travel
    type: str
    lanes: int
    name: str
    lat_lon: Pair | None = field(compare=False)


def read_corridor(path: Path, options: ImportOptions, notes: Notes) -> Corridor:
    if options.corridor:
        raise InputError(f"{path}: this is PeMS metadata. Give --freeway, and no --corridor.")
    table = _as_metadata(read_list(path, (*COLUMNS, *COORDINATES, *WEB_NAMES), ("ID",)))
    freeway, direction, table = _chosen_road(table, options)
    entries = _entries(table, direction, options, notes)
    table.note_faults(notes, "Stations")
    if not any(entry.type == "ML" for entry in entries):
        kinds = ", ".join(sorted({entry.type for entry in entries}))
        left_out = "".join(f"{line} " for line in notes.lines(4))
        raise InputError(
            f"{path}: {freeway} {direction} has no mainline (ML) station here, only {kinds}. "
            f"{left_out}Choose another freeway, or a wider range."
        )
    falls = "fall" if direction in "SW" else "rise"
    notes.add(f"Lengths come from absolute postmiles, which {falls} in the direction of travel")
    notes.add("The time zone is California's")
    points = _points(_with_connectors(entries, freeway, direction, notes), notes)
    name = slug(f"{freeway} {direction}")
    stretches, plane = _stretches(points, notes), None
    if (
        len(
            placed := {
                entry.km: entry.lat_lon for entry in entries if entry.type == "ML" and entry.lat_lon
            }
        )
        > 1
    ):
        plane = Plane(list(placed.values())[len(placed) // 2])
        line = Line(np.array([plane.xy_km(it) for it in placed.values()]), np.array(list(placed)))
        stretches = [replace(it, line=line) for it in stretches]
    return Corridor(name, "America/Los_Angeles", stretches, plane)


def _as_metadata(table: ListTable) -> ListTable:
    """The web site's inventory, under the names and codes of the metadata files."""
    names = {old: new for old, new in WEB_NAMES.items() if new not in table.columns}
    cells = table.cells.rename(names, strict=False)
    if {"Fwy", "Dir"} & {*cells.columns} == {"Fwy"} and cells["Fwy"].str.contains(WEB_ROAD).any():
        road = pl.col("Fwy").str
        cells = cells.with_columns(Fwy=road.extract(WEB_ROAD, 1), Dir=road.extract(WEB_ROAD, 2))
    if "Type" in cells.columns:
        word = pl.col("Type").str.to_uppercase().str.replace_all(r"\W", "")
        cells = cells.with_columns(Type=word.replace_strict(WEB_TYPES, default=pl.col("Type")))
    return table.with_cells(cells)


def _chosen_road(table: ListTable, options: ImportOptions) -> tuple[str, str, ListTable]:
    table.require("Fwy", "Dir")
    cells = table.sound().cells.with_columns(
        pl.col("Fwy").str.strip_suffix(".0"), pl.col("Dir").str.to_uppercase().str.head(1)
    )
    roads = sorted(set(cells.select("Fwy", "Dir").rows()), key=lambda road: (len(road[0]), road))
    freeway = re.sub(r"^\D+", "", (options.freeway or "").strip())  # as in I-405 and SR 57
    direction = (options.direction or "").strip().upper()[:1]
    if len(roads) == 1 and not (freeway or direction):
        freeway, direction = roads[0]
    if (freeway, direction) not in roads:
        listed = [road for road in roads if road[0] == freeway] or roads
        asked = " ".join(word for word in (options.freeway, options.direction) if word)
        problem = f"it has no freeway {asked}. " if options.freeway and options.direction else ""
        raise InputError(
            f"{table.path}: {problem}Choose --freeway and --direction from: "
            f"{', '.join(map(' '.join, listed))}."
        )
    # A row of this freeway with an odd direction may be meant for this road.
    own = table.with_cells(cells.filter(Fwy=freeway))
    own.refuse(~own.cells["Dir"].is_in(list("NSEW")), "Dir", "is not N, S, E or W. Correct it.")
    return freeway, direction, own.with_cells(own.cells.filter(Dir=direction)).sound()


def _entries(
    table: ListTable, direction: str, options: ImportOptions, notes: Notes
) -> list[_Listed]:
    table.require("Abs_PM")
    miles = table.numbers("Abs_PM")
    is_odd = ~miles.is_between(-10, 2000).fill_null(False)
    table.refuse(is_odd, "Abs_PM", "is no postmile. Correct it.")
    table = table.sound()
    miles = table.numbers("Abs_PM")
    first, last = (min(miles), max(miles)) if direction in "NE" else (max(miles), min(miles))
    low, high = sorted(
        (_postmile("--from", options.start, first), _postmile("--to", options.end, last))
    )
    # A lone bound beyond the far end would otherwise pick the station at that end.
    lone = [bound for bound in (low, high) if bound not in (first, last)]
    is_beyond = None in (options.start, options.end) and any(
        (bound - first) * (bound - last) > 0 for bound in lone
    )
    is_chosen = miles.is_between(low, high)
    if not is_chosen.any() or (is_beyond and not is_chosen.all()):
        raise InputError(
            f"{table.path}: no station lies in that range. This road runs from absolute postmile "
            f"{first:g} to {last:g}: choose --from and --to within these."
        )
    table = table.with_cells(table.cells.filter(is_chosen))
    return _listed(table, KM_PER_MILE if direction in "NE" else -KM_PER_MILE, notes)


def _listed(table: ListTable, km_per_postmile: float, notes: Notes) -> list[_Listed]:
    """The rows that can be used, each once, in the order of travel."""
    table.require("ID", "Type", "Lanes")
    is_odd = ~table.numbers("Lanes").is_in([float(n) for n in range(1, 21)]).fill_null(False)
    table.refuse(is_odd, "Lanes", "is not 1 to 20 lanes. Correct it.")
    table, by_row = table.sound(), {}
    numbers = table.numbers("Abs_PM"), table.numbers("Lanes")
    for row, miles, lanes in zip(table.cells.iter_rows(named=True), *numbers, strict=True):
        name, kind = row["ID"].removesuffix(".0"), slug(row["Type"]).upper()
        if UNDECODED in (label := row.get("Name") or name):
            notes.add("Names lose the letters that are not UTF-8. Save the file in UTF-8", name)
            label = label.replace(UNDECODED, "")
        km = miles * km_per_postmile
        by_row[row[ROW]] = _Listed(name, km, kind, int(lanes), label, _lat_lon(row))
    table.refuse_rivals("ID", [entry.id for entry in by_row.values()], list(by_row.values()))
    entries = dict.fromkeys(by_row[row] for row in table.sound().cells[ROW])
    return sorted(entries, key=lambda listed: (listed.km, listed.id))


def _lat_lon(row: dict[str, str | None]) -> Pair | None:
    """None if the row has no usable coordinates. Many have none, and only drawings need them."""
    try:
        lat, lon = (float((row.get(column) or "").replace(",", ".")) for column in COORDINATES)
    except ValueError:
        return None
    return (lat, lon) if 0 < abs(lat) < 90 and abs(lon) <= 180 else None


def _postmile(option: str, given: str | None, default: float) -> float:
    if given is None:
        return default
    if not re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", given.strip()):
        raise InputError(f"{option} {given}: give an absolute postmile, like 12.5.")
    return float(given)


def _with_connectors(
    entries: list[_Listed], freeway: str, direction: str, notes: Notes
) -> list[tuple[_Listed, str]]:
    """The entries that are modelled, each as a station, or a ramp that goes on or off."""
    kept, last_km = [], dict[tuple[str, str], float]()
    for entry in entries:
        label = f"{entry.id} ({entry.name})"
        if way := {"ML": "station", "OR": "on", "FR": "off"}.get(entry.type):
            kept.append((entry, way))
        elif entry.type != "FF" or "HOV" in entry.name.upper():
            kind = "HV" if entry.type == "FF" else entry.type
            notes.add(LEFT_OUT.get(kind, f"Stations of type {kind} are left out"), entry.id)
        elif (found := movement(entry.name, freeway, direction)) is None:
            notes.add("Connectors whose names show no way on or off this road are left out", label)
        elif found[1] and entry.km - last_km.get(found, -1e9) < SAME_CONNECTOR_KM:
            notes.add("A second station on the same connector is left out", label)
        else:
            last_km[found] = entry.km
            kind = "unmetered entrances" if found[0] == "on" else "exits"
            notes.add(f"By their names, these connectors are {kind}", label)
            kept.append((entry, found[0]))
    return kept


def movement(name: str, freeway: str, direction: str) -> tuple[Literal["on", "off"], str] | None:
    """Whether a connector goes on or off this road, and the other road if that is named.

    PeMS says this only in the connector's name. None means that the name does not show it.
    Names run like "N55 to S5", "405 NB TO 55 SB", "E22-N405" and "TUSTIN RANCH (on)".
    """
    name, own = name.upper(), f"{direction}{freeway}"
    sides = re.split(r"(?<![A-Z])TO(?![A-Z])|(?<=\w)-(?=[NSEW]\d)", name, maxsplit=1)
    if len(sides) == 2:
        origin, target = map(_roads, sides)
        if (own in origin) != (own in target):
            way: Literal["on", "off"] = "off" if own in origin else "on"
            return way, " ".join(sorted(target if own in origin else origin))
        return None
    words = set(re.findall(r"[A-Z]+", name))
    if ("ON" in words) != ("OFF" in words) and "CD" not in words:
        return "on" if "ON" in words else "off", ""
    return None


def _roads(text: str) -> set[str]:
    return {
        "".join((way or after, number or before))
        for way, number, before, after in ROAD.findall(text)
    }


def _points(entries: list[tuple[_Listed, str]], notes: Notes) -> list[Point]:
    stations_km = [station.km for station, way in entries if way == "station"]
    names, points = IdMaker(), list[Point]()
    for entry, way in entries:
        if way == "station":
            points.append(Station(entry.km, entry.lanes, Sensor(entry.id)))
            continue
        km, sign = entry.km, 1 if way == "on" else -1
        if entry.km in stations_km:
            # A ramp that is moved must not pass the next entry, nor one that moves towards it.
            beyond_km = [gap for other, _ in entries if (gap := sign * (other.km - entry.km)) > 0]
            km += sign * min([RAMP_OFFSET_KM, *(0.49 * gap for gap in beyond_km)])
            notes.add(
                "Where ramps share a station's postmile, the exit lies up to "
                f"{1000 * RAMP_OFFSET_KM:.0f} m before it and the entrance as far after it"
            )
        name = names.new(way, entry.name)
        if way == "off":
            points.append(OffRamp(km, name, Sensor(entry.id)))
            continue
        meter = None
        if entry.type == "OR":
            meter = Meter(min_rate_vph=MIN_RATE_VPH, max_queue_veh=QUEUE_VEH_PER_LANE * entry.lanes)
            notes.add(
                f"PeMS lists no meters, so every on-ramp has one, with at least {MIN_RATE_VPH:g} "
                f"veh/h and room for {QUEUE_VEH_PER_LANE} vehicles a lane. Its station counts the "
                "traffic that has passed the meter"
            )
        points.append(OnRamp(km, name, entry.lanes, meter, {"passage": Sensor(entry.id)}))
    return sorted(points, key=lambda it: it.km)


def _stretches(points: list[Point], notes: Notes) -> list[Stretch]:
    groups = [points[:1]]
    for point in points[1:]:
        if point.km - groups[-1][-1].km > MAX_GAP_KM:
            groups.append([])
        groups[-1].append(point)
    stretches = []
    for group in groups:
        ramps = [member.id for member in group if not isinstance(member, Station)]
        if len(ramps) < len(group):
            stretches.append(Stretch(group))
        else:
            notes.add("Ramps far from any mainline station are left out", *ramps)
    return stretches
