"""Gives a place to the nodes that a map lacks or has misplaced, where their neighbours allow it."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import median_low

from motorway.files.shapes import Pair, east_north_km
from motorway.importers.osm.map_file import MapFile, MapWay
from motorway.importers.osm.tags import RAMPS, road_kind, sides

LONGEST_STEP_KM = 100.0  # from node to node: any farther, and one of them is misplaced
LONGEST_HOLE_KM = 5.0
MOST_NODES_TO_HOLE_END = 50


def node_places(found: MapFile, ways: list[MapWay]) -> tuple[dict[int, Pair], dict[int, str]]:
    """The places of the ways' nodes, and what is wrong with those that the file does not place.

    Such a node is put on the straight line between its neighbours, so that the ways that meet in
    it still do. Where the road ends in it, as at the edge of a cut-out map, it gets no place.
    """
    strays = _strays(found.lat_lon, ways)
    known = {node: place for node, place in found.lat_lon.items() if node not in strays}
    faults = {
        node: found.node_faults.get(node, "is not in the file")
        for way in ways
        for node in way.nodes
        if node not in known
    }
    faults |= dict.fromkeys(strays, f"lies over {LONGEST_STEP_KM:g} km from its neighbour")
    before, after = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    # Mainlines come first, so that a junction stays on the motorway's line.
    for way in sorted(ways, key=lambda way: road_kind(way.tags) in RAMPS):
        for side in sides(way.tags):
            for node, onward in pairwise(way.nodes if side == "forward" else way.nodes[::-1]):
                if node in faults or onward in faults:
                    after[node].append(onward)
                    before[onward].append(node)
    guessed = {}
    for node in faults:
        back = _walk(node, before, known, set())
        ahead = _walk(node, after, known, set(back))
        if back and ahead and _apart_km(known[back[-1]], known[ahead[-1]]) <= LONGEST_HOLE_KM:
            (lat, lon), (to_lat, to_lon) = known[back[-1]], known[ahead[-1]]
            share = len(back) / (len(back) + len(ahead))
            east_deg = (to_lon - lon + 180) % 360 - 180
            guessed[node] = lat + share * (to_lat - lat), lon + share * east_deg
    return known | guessed, faults


def _walk(
    start: int, neighbours: dict[int, list[int]], known: dict[int, Pair], avoided: set[int]
) -> list[int]:
    """The nodes up to the first that has a place, or none if there is no such node near."""
    path, visited = [start], avoided | {start}
    while path[-1] not in known:
        onward = next((node for node in neighbours[path[-1]] if node not in visited), None)
        if onward is None or len(path) > MOST_NODES_TO_HOLE_END:
            return []
        path.append(onward)
        visited.add(onward)
    return path[1:]


def _strays(lat_lon: dict[int, Pair], ways: list[MapWay]) -> set[int]:
    """The nodes that lie too far from the rest of their way, judged from the map's middle."""
    if not lat_lon:
        return set()
    lats, lons = zip(*lat_lon.values(), strict=True)
    middle = median_low(lats), median_low(lons)
    strays = set()
    for way in ways:
        placed = [node for node in way.nodes if node in lat_lon]
        if placed:
            # Outwards from its most central node, so that a run of strays is found whole.
            start = placed.index(min(placed, key=lambda node: _apart_km(lat_lon[node], middle)))
            for last, *onward in (placed[start:], placed[start::-1]):
                for node in onward:
                    if _apart_km(lat_lon[node], lat_lon[last]) > LONGEST_STEP_KM:
                        strays.add(node)
                    else:
                        last = node
    return strays


def _apart_km(place: Pair, other: Pair) -> float:
    return math.hypot(*east_north_km(place, other))
