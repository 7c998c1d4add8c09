"""Finds one carriageway of a numbered motorway, between two places."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from motorway.errors import InputError, suggestion
from motorway.files.shapes import Pair
from motorway.importers.corridor import ImportOptions, Notes, name_key
from motorway.importers.forks import forks
from motorway.importers.lines import Line, compass_deg, turn_deg
from motorway.importers.osm.roads import Roads
from motorway.importers.osm.tags import values
from motorway.importers.osm.through_roads import LONGEST_GAP_KM, carriageways
from motorway.importers.ways import Way, is_ring, length_km

FARTHEST_END_KM = 2.0  # of --from and --to from the road
JUNCTION_KM = 0.7  # of road around a junction's exits, so that its entries are included
BESIDE_KM = 0.1  # a place this near may mean the other carriageway
ROUND = {"clockwise": 1, "cw": 1, "anticlockwise": -1, "counterclockwise": -1, "ccw": -1}
MOST_LISTED = 40


class _Place(NamedTuple):
    points: list[Pair]
    margin_km: float = 0.0


class _Cut(NamedTuple):
    chain: list[Way]
    from_km: float
    to_km: float
    off_km: float  # of --from and --to from the chain, together


class MapRoute:
    def __init__(self, path: Path, roads: Roads, options: ImportOptions, notes: Notes) -> None:
        self._path, self._roads, self._options, self._notes = path, roads, options, notes
        self.number, own = self._numbered(options.freeway or options.corridor or "")
        self._carriageways = carriageways(roads, own)

    def chain(self) -> list[Way]:
        options, found = self._options, self._as_asked(self._carriageways)
        if not found or not (options.direction or (options.start and options.end)):
            problem = "" if found else f"{self.number} does not run {options.direction}. "
            listed = "; ".join(map(self._described, self._carriageways[:4]))
            raise InputError(
                f"{self._path}: {problem}Give --direction, or both --from and --to. "
                f"The map has {self.number} {listed}.{self._left_out(self.number)}"
            )
        if options.start or options.end:
            return self._between(found)
        longest = set(found[0])
        for piece in found[1:]:
            if longest.isdisjoint([*piece[0].before, *piece[-1].after]):
                kind = f"Pieces of {self.number} that do not join the longest are left out"
            else:
                kind = f"Branches of {self.number} count as ramps"
            self._notes.add(f"{kind}. Import each with --from and --to", self._described(piece))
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
        raise InputError(
            f"{self._path}: {problem}Choose --motorway from: {listed}.{self._left_out(asked)}"
        )

    def _left_out(self, number: str) -> str:
        """Sentences for an error, on the ways with this number that could not be used."""
        causes = Notes()
        for flaw in self._roads.flaws:
            if name_key(number) in map(name_key, values(flaw.way.tags, "ref")):
                causes.add(flaw.outcome, flaw.place)
        return "".join(f" {line}" for line in causes.lines(3))

    def _as_asked(self, found: list[list[Way]]) -> list[list[Way]]:
        direction = self._options.direction
        return [chain for chain in found if not direction or self._heads(chain, direction)]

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
        options = self._options
        ends = self._places("--from", options.start), self._places("--to", options.end)
        best = _best(self._candidates(found, *ends))
        # A branch is taken only where a given place lies on it, and not on the through road.
        nearer_km = best.off_km - BESIDE_KM if best else math.inf
        courses = [fork.course for fork in forks(self._carriageways, LONGEST_GAP_KM)]
        branching = self._as_asked(courses)
        nearer = [cut for cut in self._candidates(branching, *ends) if cut.off_km < nearer_km]
        if not (best := _best(nearer) or best):
            raise InputError(
                f"{self._path}: no carriageway of {self.number} leads from "
                f"{options.start or 'its start'} to {options.end or 'its end'}, within "
                f"{FARTHEST_END_KM:g} km of each. Give junctions, or LAT,LON, along: "
                f"{'; '.join(map(self._described, found[:4]))}.{self._left_out(self.number)}"
            )
        return self._cut(best.chain, best.from_km, best.to_km)

    def _candidates(
        self, found: list[list[Way]], start: _Place | None, end: _Place | None
    ) -> list[_Cut]:
        candidates = []
        for chain in found:
            line = Line.joined(way.line for way in chain)
            firsts, lasts = _along(line, start, 0.0), _along(line, end, line.length_km)
            if not (firsts and lasts):
                continue
            if self._options.direction and not is_ring(chain) and min(lasts) < min(firsts):
                firsts, lasts = lasts, firsts
            from_km, to_km = min(firsts), max(lasts)
            if is_ring(chain) and to_km <= from_km:
                chain, to_km = chain + chain, to_km + line.length_km
            if to_km > from_km:
                off_km = sum(
                    min(line.nearest(point)[1] for point in place.points)
                    for place in (start, end)
                    if place
                )
                candidates.append(_Cut(chain, from_km, to_km, off_km))
        return candidates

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
        return _Place([roads.plane.xy_km(roads.lat_lon[node]) for node in own], JUNCTION_KM)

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


def _best(candidates: list[_Cut]) -> _Cut | None:
    """A stub beside the road is near both ends too, but covers little of the way between them."""
    if rings := [cut for cut in candidates if is_ring(cut.chain)]:
        return min(rings, key=lambda cut: cut.to_km - cut.from_km)
    return max(candidates, key=lambda cut: cut.to_km - cut.from_km, default=None)


def _along(line: Line, place: _Place | None, otherwise_km: float) -> list[float]:
    """Where the line reaches and leaves the place."""
    if place is None:
        return [otherwise_km]
    kms = [km for km, off_km in map(line.nearest, place.points) if off_km <= FARTHEST_END_KM]
    around_km = (-place.margin_km, place.margin_km)
    return [min(max(km + margin_km, 0), line.length_km) for km in kms for margin_km in around_km]


def overall_deg(chain: list[Way]) -> float:
    east, north = chain[-1].line.points[-1] - chain[0].line.points[0]
    return math.degrees(math.atan2(east, north)) % 360


def _area(chain: list[Way]) -> float:
    """Twice the signed area that a chain encloses: positive if it runs anticlockwise."""
    points = Line.joined(way.line for way in chain).points
    x, y = (points - points[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1])
