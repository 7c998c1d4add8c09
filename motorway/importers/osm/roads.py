"""A map's roads as one-way pieces from junction to junction, with what their tags say."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from motorway.errors import listing
from motorway.importers.lines import Plane
from motorway.importers.osm.map_file import MapFile, MapWay
from motorway.importers.osm.node_places import node_places
from motorway.importers.osm.tags import (
    RAMPS,
    Remark,
    Side,
    Tags,
    is_barrier,
    is_reversible,
    sides,
    unused_stage,
    values,
)
from motorway.importers.ways import Way

SHARPEST_TURN_DEG = 100
SHORTEST_BEARING_KM = 0.002  # a shorter piece points anywhere
MOST_NODES_NAMED = 3


class Piece(NamedTuple):
    tags: Tags
    first: int  # nodes
    last: int
    remarks: Collection[Remark]


class Flaw(NamedTuple):
    """Why a way of the map is left out, or is not drawn as the map has it."""

    way: MapWay
    outcome: str
    detail: str = ""

    @property
    def place(self) -> str:
        return f"way {self.way.id}" + (f" ({self.detail})" if self.detail else "")


class Roads:
    """The graph of a map's motorways and ramps. Lanes are 0 where the map does not state them."""

    def __init__(self, found: MapFile) -> None:
        self.map, self.pieces, self.flaws = found, dict[Way, Piece](), list[Flaw]()
        open_ways = [(way, usable) for way in found.ways if (usable := self._open_sides(way))]
        self.lat_lon, faults = node_places(found, [way for way, _ in open_ways])
        places = sorted(self.lat_lon.values()) or [(0.0, 0.0)]
        self.plane = Plane(places[len(places) // 2])
        uses = Counter(node for way in found.ways for node in way.nodes)
        cuts = {node for node, count in uses.items() if count > 1} | found.on_street
        cuts |= {
            node for node in found.node_tags if self._is_meter(node) or self.junction_name(node)
        }
        for way, usable in open_ways:
            parts = list(self._parts(way.nodes, cuts))
            self._note_nodes(way, faults, is_drawn=bool(parts))
            for nodes in parts:
                for direction, side in usable.items():
                    self._add(way, nodes[::-1] if direction == "backward" else nodes, side)
        starting = defaultdict(list)
        for made, piece in self.pieces.items():
            starting[piece.first].append(made)
        for made, piece in self.pieces.items():
            for other in starting[piece.last]:
                # A ramp ends at a street, even if another ramp starts across it.
                is_street = piece.last in found.on_street and made.is_ramp and other.is_ramp
                if not is_street and _can_turn(made, other):
                    made.lead_into(other)

    def flaws_around(self, ways: Collection[Way]) -> list[Flaw]:
        """Those of these ways, and of the ways that meet them."""
        pieces, ids = [self.pieces[way] for way in ways], {way.id for way in ways}
        ends = {node for piece in pieces for node in (piece.first, piece.last)}
        return [
            flaw
            for flaw in self.flaws
            if f"way {flaw.way.id}" in ids or not ends.isdisjoint(flaw.way.nodes)
        ]

    def numbers(self, way: Way, key: str = "ref") -> list[str]:
        return values(self.pieces[way].tags, key)

    def is_motorway(self, way: Way) -> bool:
        return self.pieces[way].tags["highway"] == "motorway"

    def is_for_car_pools(self, way: Way) -> bool:
        return self.pieces[way].tags.get("hov") == "designated"

    def junction_name(self, node: int) -> str:
        """The number and name of the junction at a node, or "" if there is none."""
        tags = self.map.node_tags.get(node, {})
        if tags.get("highway") != "motorway_junction":
            return ""
        return " ".join(tags[key].split(";")[0] for key in ("ref", "name") if key in tags)

    def _is_meter(self, node: int) -> bool:
        tags = self.map.node_tags.get(node, {})
        return tags.get("traffic_signals") == "ramp_meter" and not unused_stage(tags)

    def _open_sides(self, way: MapWay) -> dict[str, Side]:
        """The directions in which ordinary traffic or car pools may always use a way."""
        gates = [node for node in way.nodes if is_barrier(self.map.node_tags.get(node, {}))]
        if way.is_deleted:
            flaw = Flaw(way, "Deleted ways are left out")
        elif stage := unused_stage(way.tags):
            flaw = Flaw(way, "Ways that are not in use are left out", stage)
        elif is_reversible(way.tags):
            flaw = Flaw(way, "Reversible ways are left out")
        elif way.tags.get("area") == "yes":
            flaw = Flaw(way, "Areas are left out")
        elif gates and way.tags["highway"] in RAMPS:
            flaw = Flaw(way, "Ramps with a closed barrier are left out", f"node {gates[0]}")
        else:
            both = {direction: Side(way.tags, direction) for direction in sides(way.tags)}
            usable = {direction: side for direction, side in both.items() if side.is_open}
            if len(usable) < len(both):
                outcome = "Ways that are closed to cars and car pools are left out"
                self.flaws.append(Flaw(way, outcome, "in one direction" if usable else ""))
            return usable
        self.flaws.append(flaw)
        return {}

    def _note_nodes(self, way: MapWay, faults: dict[int, str], is_drawn: bool) -> None:
        lacking = [node for node in dict.fromkeys(way.nodes) if node in faults]
        if not is_drawn:
            outcome = "Ways that lack a second node with a place are left out"
        elif any(node not in self.lat_lon for node in lacking):
            outcome = "Ways that lack a node are cut short there"
        elif lacking:
            outcome = "Ways that lack a node are drawn straight past it, and may be longer"
        else:
            return
        causes = [f"node {node} {faults[node]}" for node in lacking]
        self.flaws.append(Flaw(way, outcome, listing(causes, MOST_NODES_NAMED)))

    def _parts(self, nodes: list[int], cuts: set[int]) -> Iterator[list[int]]:
        for is_known, run in groupby(nodes, self.lat_lon.__contains__):
            if is_known and len(known := [node for node, _ in groupby(run)]) > 1:
                inner = [n for n, node in enumerate(known[1:-1], 1) if node in cuts]
                yield from (known[a : b + 1] for a, b in pairwise([0, *inner, len(known) - 1]))

    def _add(self, way: MapWay, nodes: list[int], side: Side) -> None:
        is_ramp = way.tags["highway"] in RAMPS
        made = Way(
            f"way {way.id}",
            self.plane.line([self.lat_lon[node] for node in nodes]),
            side.lanes,
            side.limit_kmh,
            is_ramp=is_ramp,
            meter=f"node {nodes[-1]}" if is_ramp and self._is_meter(nodes[-1]) else None,
        )
        self.pieces[made] = Piece(way.tags, nodes[0], nodes[-1], side.remarks)


def _can_turn(way: Way, onward: Way) -> bool:
    if way.id != onward.id and min(way.length_km, onward.length_km) < SHORTEST_BEARING_KM:
        return True
    return way.turn_deg(onward) <= SHARPEST_TURN_DEG
