"""Finds one carriageway of a numbered motorway, between two places."""

import heapq
import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from motorway.errors import InputError, suggestion
from motorway.files.shapes import Pair
from motorway.importers.corridor import ImportOptions, Notes, name_key
from motorway.importers.lines import Line, compass_deg, turn_deg
from motorway.importers.osm.roads import Roads
from motorway.importers.ways import Way, chains, is_ring, length_km

LONGEST_GAP_KM = 5.0  # where a motorway runs over ramps, or under another's number
FARTHEST_END_KM = 2.0  # of --from and --to from the road
JUNCTION_KM = 0.7  # of road around a junction's exits, so that its entries are included
ROUND = {"clockwise": 1, "cw": 1, "anticlockwise": -1, "counterclockwise": -1, "ccw": -1}
MOST_LISTED = 40


class _Place(NamedTuple):
    points: list[Pair]
    margin_km: float = 0.0


class MapRoute:
    def __init__(self, path: Path, roads: Roads, options: ImportOptions, notes: Notes) -> None:
        self._path, self._roads, self._options, self._notes = path, roads, options, notes
        self.number, own = self._numbered(options.freeway or options.corridor or "")
        self._carriageways = self._joined(chains(own, self._fit))

    def chain(self) -> list[Way]:
        options, found = self._options, self._carriageways
        if options.direction:
            found = [chain for chain in found if self._heads(chain, options.direction)]
        if not found or not (options.direction or (options.start and options.end)):
            problem = "" if found else f"{self.number} does not run {options.direction}. "
            listed = "; ".join(map(self._described, self._carriageways[:4]))
            raise InputError(
                f"{self._path}: {problem}Give --direction, or both --from and --to. "
                f"The map has {self.number} {listed}."
            )
        if options.start or options.end:
            return self._between(found)
        for piece in found[1:]:
            self._notes.add(
                f"Pieces of {self.number} that the map does not join to the longest are left out. "
                "Import each with --from and --to",
                self._described(piece),
            )
        return found[0]

    def heading(self, chain: list[Way]) -> str:
        if is_ring(chain):
            return "clockwise" if _area(chain) < 0 else "anticlockwise"
        return "NESW"[round(overall_deg(chain) / 90) % 4]

    def _numbered(self, asked: str) -> tuple[str, list[Way]]:
        """`A2` finds `A 2`, and `101` finds `AZ 101 Loop` if no other road has that number."""
        roads, by_number = self._roads, dict[str, list[Way]]()
        spelling: dict[str, str] = {}
        for way in (piece for piece in roads.pieces if not piece.is_ramp):
            numbers = roads.numbers(way) or roads.numbers(way, "name")
            for number in numbers + roads.numbers(way, "int_ref"):
                by_number.setdefault(spelling.setdefault(name_key(number), number), []).append(way)
        words = set(re.findall(r"\d+|[^\W\d_]+", asked.casefold()))
        near = [
            number
            for number in by_number
            if words <= set(re.findall(r"\d+|[^\W\d_]+", number.casefold()))
        ]
        near = [number for number in near if name_key(number) == name_key(asked)] or near
        if asked and len(near) == 1:
            return near[0], by_number[near[0]]
        km = Counter({number: round(length_km(by_number[number])) for number in near or by_number})
        listed = ", ".join(number for number, _ in km.most_common(MOST_LISTED)) or "none"
        problem = f"it has {'several roads' if near else 'no motorway'} {asked}. " if asked else ""
        raise InputError(f"{self._path}: {problem}Choose --motorway from: {listed}.")

    def _fit(self, way: Way, other: Way) -> tuple[float, ...]:
        is_pool = any(
            self._roads.pieces[piece].tags.get("hov") == "designated" for piece in (way, other)
        )
        return (not is_pool, min(way.lanes or 2, other.lanes or 2))

    def _joined(self, pieces: list[list[Way]]) -> list[list[Way]]:
        """Joins each piece to the nearest that starts ahead of it. The longest chain is first."""
        pieces.sort(key=lambda ways: -length_km(ways))
        own, found = {way for piece in pieces for way in piece}, []
        starts = {ways[0]: ways for ways in pieces if not is_ring(ways)}
        ends = [ways for ways in pieces if not is_ring(ways)]
        links = [(gap, n) for n, ways in enumerate(ends) for gap in _gaps(ways, starts, own)]
        onward: dict[Way, list[Way]] = {}
        entered = set()
        for gap, n in sorted(links, key=lambda link: length_km(link[0][:-1])):
            if ends[n][-1] not in onward and gap[-1] not in entered:
                onward[ends[n][-1]] = gap
                entered.add(gap[-1])
        visited: set[Way] = set()
        for piece in sorted(pieces, key=lambda ways: ways[0] in entered):
            chain: list[Way] = []
            while piece and piece[0] not in visited:
                visited.add(piece[0])
                *between, first = onward.get(piece[-1]) or [piece[0]]
                chain, piece = chain + piece + between, starts.get(first, [])
            found += [chain] if chain else []
        return sorted(found, key=lambda ways: -length_km(ways))

    def _heads(self, chain: list[Way], direction: str) -> bool:
        if (sense := ROUND.get(name_key(direction))) is not None:
            return sense * _area(chain) < 0
        if (wanted_deg := compass_deg(direction)) is None:
            raise InputError(
                f"--direction {direction}: give N, S, E, W, clockwise or anticlockwise."
            )
        return not is_ring(chain) and turn_deg(overall_deg(chain), wanted_deg) < 80

    def _described(self, chain: list[Way]) -> str:
        ends = chain[0].line.points[0], chain[-1].line.points[-1]
        start, end = ("{},{}".format(*self._roads.plane.lat_lon(tuple(point))) for point in ends)
        return f"{self.heading(chain)} for {length_km(chain):.1f} km, from {start} to {end}"

    def _between(self, found: list[list[Way]]) -> list[Way]:
        """The ways from --from to --to. With a direction, those may come in either order."""
        options, candidates = self._options, []
        start, end = self._places("--from", options.start), self._places("--to", options.end)
        for chain in found:
            line = Line.joined(it.line for it in chain)
            firsts, lasts = _along(line, start, 0.0), _along(line, end, line.length_km)
            if not (firsts and lasts):
                continue
            if options.direction and not is_ring(chain) and min(lasts) < min(firsts):
                firsts, lasts = lasts, firsts
            from_km, to_km = min(firsts), max(lasts)
            if is_ring(chain) and to_km <= from_km:
                chain, to_km = chain + chain, to_km + line.length_km
            if to_km > from_km:
                candidates.append((to_km - from_km, from_km, chain))
        if not candidates:
            raise InputError(
                f"{self._path}: no carriageway of {self.number} leads from "
                f"{options.start or 'its start'} to {options.end or 'its end'}, within "
                f"{FARTHEST_END_KM:g} km of each. Give junctions, or LAT,LON, along: "
                f"{'; '.join(map(self._described, found[:4]))}."
            )
        # A stub beside the road is near both ends too, but covers little of the way between them.
        rings = [cut for cut in candidates if is_ring(cut[2])]
        km, from_km, chain = (min if rings else max)(rings or candidates, key=lambda cut: cut[0])
        return self._cut(chain, from_km, from_km + km)

    def _places(self, flag: str, given: str | None) -> _Place | None:
        """The point that LAT,LON names, or a junction's points: one at each of its exits."""
        if given is None:
            return None
        roads = self._roads
        if degrees := re.fullmatch(r"\s*(-?\d+\.\d+)\s*[,; ]\s*(-?\d+\.\d+)\s*", given):
            return _Place([roads.plane.xy_km((float(degrees[1]), float(degrees[2])))])
        nodes: dict[str, list[int]] = {}
        for node in {roads.pieces[way].last for chain in self._carriageways for way in chain}:
            if name := roads.junction_name(node):
                tags = roads.map.node_tags[node]
                for label in {
                    name,
                    *tags.get("ref", "").split(";"),
                    *tags.get("name", "").split(";"),
                }:
                    nodes.setdefault(label.strip(), []).append(node)
        own = [
            number
            for name in nodes
            if name and name_key(name) == name_key(given)
            for number in nodes[name]
        ]
        if not own:
            raise InputError(
                f"{self._path}: {flag} {given} is neither a junction of {self.number} nor LAT,LON, "
                f"like 52.31,10.52. {suggestion(given, sorted(filter(None, nodes)))}"
            )
        return _Place([roads.plane.xy_km(roads.map.lat_lon[it]) for it in own], JUNCTION_KM)

    def _cut(self, chain: list[Way], from_km: float, to_km: float) -> list[Way]:
        """The first and last ways are shortened in place, so that the ramps still lead to them."""
        kept, km = [], 0.0
        for way, way_km in [(piece, piece.length_km) for piece in chain]:
            first_km, last_km = max(from_km - km, 0), min(to_km - km, way_km)
            if last_km > first_km and way not in kept:
                part = way.line.between(first_km, last_km)
                way.line = replace(part, km=part.km - first_km)
                kept.append(way)
            km += way_km
        if is_ring(kept):  # its first and last ways met, until they were shortened
            kept[-1].after.remove(kept[0])
            kept[0].before.remove(kept[-1])
        return kept


def _along(line: Line, place: _Place | None, otherwise_km: float) -> list[float]:
    """Where the line reaches and leaves the place."""
    if place is None:
        return [otherwise_km]
    kms = [km for km, off_km in map(line.nearest, place.points) if off_km <= FARTHEST_END_KM]
    around_km = (-place.margin_km, place.margin_km)
    return [min(max(km + margin_km, 0), line.length_km) for km in kms for margin_km in around_km]


def _gaps(piece: list[Way], starts: dict[Way, list[Way]], own: set[Way]) -> list[list[Way]]:
    """The shortest paths over other ways to where a piece starts, with that start at their end."""
    found, visited, count = [], set(), 0
    waiting: list[tuple[float, int, list[Way]]] = [(0.0, 0, [piece[-1]])]
    while waiting:
        km, _, path = heapq.heappop(waiting)
        for way in (onward for onward in path[-1].after if onward not in visited):
            visited.add(way)
            if way in starts and not _turns_back(piece, starts[way]):
                found.append([*path[1:], way])
            elif way not in own and km + way.length_km <= LONGEST_GAP_KM:
                heapq.heappush(waiting, (km + way.length_km, count := count + 1, [*path, way]))
    return found


def _turns_back(piece: list[Way], onward: list[Way]) -> bool:
    """Whether the second is the first's opposite carriageway, and so runs back beside it."""
    line, other = (Line.joined(it.line for it in ways) for ways in (piece, onward))
    km = min(line.length_km, other.length_km, LONGEST_GAP_KM) / 2
    at_km, off_km = line.nearest(tuple(other.at(km)))
    is_beside = off_km < km / 2
    return is_beside and turn_deg(line.bearing_deg(at_km), other.bearing_deg(km)) > 120


def overall_deg(chain: list[Way]) -> float:
    east, north = chain[-1].line.points[-1] - chain[0].line.points[0]
    return math.degrees(math.atan2(east, north)) % 360


def _area(chain: list[Way]) -> float:
    """Twice the signed area that a chain encloses: positive if it runs anticlockwise."""
    points = Line.joined(it.line for it in chain).points
    x, y = (points - points[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1])
