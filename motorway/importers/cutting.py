"""Cuts a stretch of road into links that are long enough to simulate."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode

from motorway.importers.corridor import Notes, Point, Ramp, Span, Station, Stretch

MIN_LINK_KM = 0.18  # a shorter link forces a model step under 3 s
STATION_LINK_KM = 0.4  # stations of equal lanes get a link each where both can be this long
END_KM = 0.25  # of road before the first point and after the last


@dataclass
class Node:
    """A point between two links, with its ramps and the stations on the link that starts there."""

    km: float
    ramps: list[Ramp] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)
    moved_km: float = 0.0  # downstream of its true place

    @property
    def true_km(self) -> float:
        return self.km - self.moved_km


def lay_out(stretch: Stretch, notes: Notes) -> list[Node]:
    """Cuts at ramps first, then where the lanes or the limit change, then between stations."""
    points, spans = stretch.points, stretch.spans
    if spans:
        nodes = _at_ramps(points, spans[0].from_km, spans[-1].to_km, notes)
    else:
        nodes = _at_ramps(points, points[0].km - END_KM, points[-1].km + END_KM, notes)
    if stretch.is_ring:
        nodes = _joined_at_seam(nodes)
    for before, node in pairwise(nodes):
        if node.km < before.km + MIN_LINK_KM:
            node.km, node.moved_km = before.km + MIN_LINK_KM, before.km + MIN_LINK_KM - node.km
            if node.ramps:
                problem = f"Moved downstream, to keep links of {1000 * MIN_LINK_KM:.0f} m"
                notes.add(f"{problem} around stations", *(it.id for it in node.ramps))
    # Lanes come first, since a link has room for only so many cuts.
    for key in ("lanes", "speed_limit_kmh"):
        changes_km = [b.from_km for a, b in pairwise(spans) if getattr(a, key) != getattr(b, key)]
        cut = [part for node, after in pairwise(nodes) for part in _at(changes_km, node, after.km)]
        nodes = [*cut, nodes[-1]]
    cut = [part for node, after in pairwise(nodes) for part in _between_stations(node, after.km)]
    return [*cut, nodes[-1]]


def main_span(node: Node, after: Node, spans: list[Span]) -> Span:
    """The lanes and the limit that most of a link has."""
    from_km, to_km = node.true_km, after.true_km
    lanes_m, limits_m = Counter[int](), Counter[float | None]()
    for span in spans:
        if (shared_km := min(span.to_km, to_km) - max(span.from_km, from_km)) >= 0:
            lanes_m[span.lanes] += round(1000 * shared_km)
            limits_m[span.speed_limit_kmh] += round(1000 * shared_km)
    return Span(from_km, to_km, lanes_m.most_common(1)[0][0], limits_m.most_common(1)[0][0])


def link_lanes(node: Node, end_km: float, stations: list[Station], notes: Notes) -> int:
    """The lanes of the link's narrowest station, which on a wider link would seem to lack one."""
    measured = {station.sensor.id: station.lanes for station in node.stations if station.sensor}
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
    return min(stations, key=lambda station: abs(station.km - (node.km + end_km) / 2)).lanes


def _at_ramps(points: list[Point], from_km: float, to_km: float, notes: Notes) -> list[Node]:
    """Close ramps share a node, unless a detector counts the traffic between them."""
    nodes = [Node(from_km)]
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
    return [*nodes, Node(to_km)]


def _joined_at_seam(nodes: list[Node]) -> list[Node]:
    """A ring ends at its first node, which takes the ramps that are near it on either side."""
    first, *inner, last = nodes
    kept = [first]
    for node in inner:
        if min(node.km - first.km, last.km - node.km) < MIN_LINK_KM:
            first.ramps += node.ramps
            kept[-1].stations += node.stations
        else:
            kept.append(node)
    return [*kept, last]


def _at(changes_km: list[float], node: Node, end_km: float) -> list[Node]:
    """Cuts at each change that leaves room for a link on both sides."""
    parts = [Node(node.km, node.ramps, [], node.moved_km)]
    for km in changes_km:
        if parts[-1].km + MIN_LINK_KM <= km <= end_km - MIN_LINK_KM:
            parts.append(Node(km))
    for station in node.stations:
        next((part for part in parts[::-1] if part.km <= station.km), parts[0]).stations.append(
            station
        )
    return parts


def _between_stations(node: Node, end_km: float) -> list[Node]:
    """Cuts where the lanes change, and between stations so that calibration fits each apart."""
    parts = [Node(node.km, node.ramps, node.stations[:1], node.moved_km)]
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
