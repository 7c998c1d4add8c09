"""Cuts a stretch of road into links that are long enough to simulate."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode

from recordings.inventories.corridor import Notes, Point, Ramp, Station

MIN_LINK_KM = 0.18  # a shorter link forces a model step under 3 s
STATION_LINK_KM = 0.4  # stations of equal lanes get a link each where both can be this long
END_KM = 0.25  # of road before the first point and after the last


@dataclass
class Node:
    """A cut, with the stations between it and the next."""

    km: float
    ramps: list[Ramp] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)


def lay_out(points: list[Point], notes: Notes) -> list[Node]:
    nodes = _at_ramps(points, notes)
    for before, node in pairwise(nodes):
        if node.km < before.km + MIN_LINK_KM:
            node.km = before.km + MIN_LINK_KM
            if node.ramps:
                problem = f"Moved downstream, to keep links of {1000 * MIN_LINK_KM:.0f} m"
                notes.add(f"{problem} around stations", *(it.id for it in node.ramps))
    cut = [part for node, after in pairwise(nodes) for part in _between_stations(node, after.km)]
    return [*cut, nodes[-1]]


def link_lanes(node: Node, end_km: float, stations: list[Station], notes: Notes) -> int:
    """The least lanes of its detectors: on a wider link, one would seem to have lost a lane."""
    measured = {it.sensor.id: it.lanes for it in node.stations if it.sensor}
    if len(set(measured.values())) > 1:
        notes.add(
            "Stations of different lanes are too close for a link each, and share the narrower",
            " + ".join(measured),
        )
    if measured:
        return min(measured.values())
    if node.stations:
        return mode(it.lanes for it in node.stations)
    notes.add("A link without a station has the lanes of the nearest one")
    return min(stations, key=lambda it: abs(it.km - (node.km + end_km) / 2)).lanes


def _at_ramps(points: list[Point], notes: Notes) -> list[Node]:
    """Close ramps share a node, unless a detector counts the traffic between them."""
    nodes = [Node(points[0].km - END_KM)]
    for point in points:
        last = nodes[-1]
        if isinstance(point, Station):
            last.stations.append(point)
        elif (
            last.ramps
            and point.km - last.ramps[0].km < MIN_LINK_KM
            and not any(it.sensor for it in last.stations)
        ):
            last.ramps.append(point)
            last.km, last.stations = (last.ramps[0].km + point.km) / 2, []
        else:
            nodes.append(Node(point.km, [point]))
    for node in nodes:
        if len(node.ramps) > 1 and node.ramps[-1].km > node.ramps[0].km:
            notes.add(
                f"Ramps under {1000 * MIN_LINK_KM:.0f} m apart are joined in one node, where "
                "traffic leaves before any enters",
                " + ".join(it.id for it in node.ramps),
            )
    return [*nodes, Node(points[-1].km + END_KM)]


def _between_stations(node: Node, end_km: float) -> list[Node]:
    """Cuts where the lanes change, and so that calibration can fit each station's own link."""
    parts = [Node(node.km, node.ramps, node.stations[:1])]
    for before, station in pairwise(node.stations):
        last = parts[-1]
        if station.lanes != before.lanes:
            room_km = MIN_LINK_KM
        elif station.sensor and any(it.sensor for it in last.stations):
            room_km = STATION_LINK_KM
        else:
            room_km = float("inf")
        low_km, high_km = max(before.km, last.km + room_km), min(station.km, end_km - room_km)
        if low_km <= high_km:
            parts.append(Node(min(max((before.km + station.km) / 2, low_km), high_km)))
        parts[-1].stations.append(station)
    return parts
