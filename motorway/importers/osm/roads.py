"""A map's roads as one-way pieces from junction to junction, with what their tags say."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from motorway.files.network import MAX_LANES
from motorway.importers.lines import Plane
from motorway.importers.osm.map_file import RAMPS, MapFile, MapWay
from motorway.importers.ways import Way
from motorway.units import KM_PER_MILE

SHARPEST_TURN_DEG = 100
UNLIMITED_KMH = 130.0  # the advised speed on German motorways
CLOSED = ("no", "private", "emergency")


class Piece(NamedTuple):
    tags: dict[str, str]
    first: int  # nodes
    last: int


class Roads:
    """The graph of a map's motorways and ramps. Lanes are 0 where the map does not state them."""

    def __init__(self, found: MapFile) -> None:
        self.map, self.pieces = found, dict[Way, Piece]()
        self.plane = Plane(sorted(found.lat_lon.values())[len(found.lat_lon) // 2])
        uses = Counter(node for way in found.ways for node in way.nodes)
        cuts = {node for node, count in uses.items() if count > 1} | found.on_street
        cuts |= {
            node for node in found.node_tags if self._is_meter(node) or self.junction_name(node)
        }
        for way in filter(_is_open, found.ways):
            for nodes in self._parts(way.nodes, cuts):
                for side in _sides(way.tags):
                    self._add(way, nodes[::-1] if side == "backward" else nodes, side)
        starting = defaultdict(list)
        for made, piece in self.pieces.items():
            starting[piece.first].append(made)
        for made, piece in self.pieces.items():
            for other in starting[piece.last]:
                # A ramp ends at a street, even if another ramp starts across it.
                is_street = piece.last in found.on_street and made.is_ramp and other.is_ramp
                if not is_street and made.turn_deg(other) <= SHARPEST_TURN_DEG:
                    made.lead_into(other)

    def numbers(self, way: Way, key: str = "ref") -> list[str]:
        return [
            number.strip()
            for number in self.pieces[way].tags.get(key, "").split(";")
            if number.strip()
        ]

    def is_motorway(self, way: Way) -> bool:
        return self.pieces[way].tags["highway"] == "motorway"

    def junction_name(self, node: int) -> str:
        """The number and name of the junction at a node, or "" if there is none."""
        tags = self.map.node_tags.get(node, {})
        if tags.get("highway") != "motorway_junction":
            return ""
        return " ".join(tags[key].split(";")[0] for key in ("ref", "name") if key in tags)

    def _is_meter(self, node: int) -> bool:
        return self.map.node_tags.get(node, {}).get("traffic_signals") == "ramp_meter"

    def _parts(self, nodes: list[int], cuts: set[int]) -> Iterator[list[int]]:
        for is_known, run in groupby(nodes, self.map.lat_lon.__contains__):
            if is_known and len(known := [node for node, _ in groupby(run)]) > 1:
                inner = [n for n, node in enumerate(known[1:-1], 1) if node in cuts]
                yield from (known[a : b + 1] for a, b in pairwise([0, *inner, len(known) - 1]))

    def _add(self, way: MapWay, nodes: list[int], side: str) -> None:
        tags, is_ramp = way.tags, way.tags["highway"] in RAMPS
        lanes = _whole(tags.get(f"lanes:{side}", ""))
        lanes = lanes or -(-_whole(tags.get("lanes", "")) // len(_sides(tags)))
        made = Way(
            f"way {way.id}",
            self.plane.line([self.map.lat_lon[it] for it in nodes]),
            lanes,
            _limit_kmh(tags.get(f"maxspeed:{side}") or tags.get("maxspeed", "")),
            is_ramp=is_ramp,
            meter=f"node {nodes[-1]}" if is_ramp and self._is_meter(nodes[-1]) else None,
        )
        self.pieces[made] = Piece(tags, nodes[0], nodes[-1])


def _is_open(way: MapWay) -> bool:
    """Whether ordinary traffic or car pools may use a way, always in the same direction."""
    tags = way.tags
    access = tags.get("motorcar") or tags.get("motor_vehicle") or tags.get("access")
    is_allowed = access not in CLOSED or tags.get("hov") in ("designated", "yes")
    return is_allowed and tags.get("oneway") not in ("reversible", "alternating")


def _sides(tags: dict[str, str]) -> list[str]:
    usual = "yes" if tags["highway"].startswith("motorway") or "junction" in tags else "no"
    oneway = tags.get("oneway", usual)
    if oneway in ("no", "false", "0"):
        return ["forward", "backward"]
    return ["backward" if oneway in ("-1", "reverse") else "forward"]


def _whole(text: str) -> int:
    number = re.match(r"\s*([0-9]{1,2})\b", text)
    return int(number[1]) if number and int(number[1]) <= MAX_LANES else 0


def _limit_kmh(text: str) -> float | None:
    if text == "none":
        return UNLIMITED_KMH
    number = re.match(r"\s*([0-9]{1,3})\s*(mph)?", text)
    return int(number[1]) * (KM_PER_MILE if number[2] else 1) if number else None
