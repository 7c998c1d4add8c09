"""A SUMO model's induction loops as detectors: at each place, those that best count all traffic."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from os.path import commonprefix

from motorway.errors import suggestion
from motorway.importers.corridor import IdMaker, Notes, Sensor
from motorway.importers.sumo.demand import Stream
from motorway.importers.sumo.edges import Edges, open_lanes
from motorway.importers.sumo.model_files import Edge, ModelFiles
from motorway.importers.ways import Way, WayDetector
from motorway.io.xml_stream import Element

ABREAST_M = 25.0  # loops in different lanes and this near form one detector
NEGLIGIBLE_SHARE = 0.03  # of the traffic: a real loop miscounts as much
NO_OUTPUT = ("NUL", "nul", "/dev/null")
ANYWHERE = ("random", "random_free", "random_location", "last")  # as departPos or arrivalPos
BASE_M = 0.1  # by default, a vehicle appears with its back here

SOME_VEHICLES = (
    "Loops that count only some vehicles, by vTypes, nextEdges or detectPersons, are left out"
)
ON_ENTRY = (
    "Loops on which SUMO inserts vehicles read a jam where there is none, and are left out. Move "
    "them a vehicle's length downstream"
)
SECOND_LOOP = (
    f"Loops within {ABREAST_M:g} m of one in the same lane, whose row counts at least as well, are "
    "left out"
)


@dataclass(frozen=True)
class Flaw:
    note: str
    distrusted: tuple[str, ...]


MISSES_LANE = Flaw(
    "Detectors that miss a lane give speed and occupancy, but no flow", ("flow_vph",)
)
MISSES_VEHICLES = Flaw(
    "Detectors that some vehicles miss, since SUMO inserts them later or removes them sooner, give "
    "only speed",
    ("flow_vph", "occupancy_pct"),
)
UNDER_ENTRY = Flaw(
    "Detectors on which SUMO inserts a ramp's vehicles give only flow",
    ("speed_kmh", "occupancy_pct"),
)
UNDER_END = Flaw(
    "SUMO removes vehicles while they are on these detectors, and its own output then lacks up to "
    "a fifth of them. Record with the bridge, or move them a vehicle's length upstream",
    (),
)


@dataclass(frozen=True, eq=False)
class _Loop:
    id: str
    lane: Edge
    at_m: float
    output: tuple[str, str] | None  # its file and period
    uncounted: dict[Stream, float]  # shares of its lane's traffic
    flaw: Flaw | None

    @property
    def counts_all(self) -> bool:
        return sum(self.uncounted.values()) <= NEGLIGIBLE_SHARE


class LoopPlacer:
    """Gives the ways their detectors."""

    def __init__(self, model: ModelFiles, edges: Edges, notes: Notes) -> None:
        self._model, self._edges, self._notes = model, edges, notes
        self.names = IdMaker(loop.get("id") for loop in model.loops)
        self.flaws: dict[str, list[Flaw]] = {}  # by detector
        self.by_class: set[str] = set()  # loops that stand for several, each of some vehicles

    def place(self, mainlines: Collection[Way]) -> None:
        for way, stated in self._by_way().items():
            traffic = self._traffic(way)
            loops = [self._loop(element, lane, way, traffic) for element, lane in stated]
            usable = [loop for loop in loops if self._is_usable(loop, loops, way in mainlines)]
            for row in self._rows(usable):
                self._add_detector(row, way)
        for way in self._edges.ways.values():
            if way.before and way not in mainlines and not self._model.demand.unknown:
                shares = self._model.demand.shares_on(way.id).items()
                departing = sum(share for stream, share in shares if stream.route[0] == way.id)
                way.gains_traffic = departing > NEGLIGIBLE_SHARE

    def _by_way(self) -> dict[Way, list[tuple[Element, Edge]]]:
        net, ways, notes = self._model.net, self._edges.ways, self._notes
        lanes = {lane.getID(): lane for edge in net.getEdges() for lane in edge.getLanes()}
        found, ids = defaultdict(list), set()
        for element in self._model.loops:
            name, lane_id = element.get("id"), element.get("lane")
            if name in ids:
                raise element.error(f"another loop is called '{name}' too. Rename one.")
            ids.add(name)
            if lane_id.startswith(":"):
                notes.add("Loops within junctions are left out", name)
            elif (lane := lanes.get(lane_id)) is None:
                hint = suggestion(lane_id, lanes)
                raise element.error(f"the net has no lane '{lane_id}'. {hint}")
            elif lane not in open_lanes(lane.getEdge()):
                notes.add("Loops on lanes that are closed to cars and lorries are left out", name)
            elif lane.getEdge().getID() not in ways:
                notes.add("Loops on edges that the model's traffic cannot use are left out", name)
            else:
                found[ways[lane.getEdge().getID()]].append((element, lane))
        return found

    def _traffic(self, way: Way) -> dict[Stream, float]:
        """The shares of the streams on a way. Where they are not known, any type may pass."""
        demand = self._model.demand
        shares = demand.shares_on(way.id)
        if shares and not (demand.unknown and way.before):
            return shares
        route = ("", way.id, "") if way.before else (way.id, "")
        return {Stream(route, name): 1 for name in demand.used_types()}

    def _loop(self, element: Element, lane: Edge, way: Way, traffic: dict[Stream, float]) -> _Loop:
        if math.isnan(at_m := element.number("pos")):
            raise element.error("its pos is not a number. Correct it.")
        at_m, demand = _along(lane, at_m), self._model.demand
        allowed = {
            stream: share
            for stream, share in traffic.items()
            if lane.allows(demand.vehicle_class(stream.vehicle_type))
        } or traffic
        total = sum(allowed.values())
        shares = {stream: share / total for stream, share in allowed.items()}
        types = {own for name in element.get("vTypes", "").split() for own in demand.types_in(name)}
        onward = set(element.get("nextEdges", "").split())
        counts_persons = element.get("detectPersons", "") not in ("", "none")
        uncounted = {
            stream: share
            for stream, share in shares.items()
            if counts_persons
            or (types and stream.vehicle_type not in types)
            or not onward.issubset(stream.route)
        }
        file, period = element.get("file", "NUL"), element.get("period", element.get("freq", ""))
        output = None if file in NO_OUTPUT else (file, period)
        flaw = self._flaw(lane, at_m, way, shares)
        return _Loop(element.get("id"), lane, at_m, output, uncounted, flaw)

    def _flaw(self, lane: Edge, at_m: float, way: Way, shares: dict[Stream, float]) -> Flaw | None:
        """What a loop misreads where vehicles appear or vanish."""
        missed = inserted = removed = 0.0
        for stream, share in shares.items():
            length_m = self._model.length_m(stream.vehicle_type)
            if stream.route[0] == way.id:
                front_m = _position_m(lane, stream.depart_pos, length_m + BASE_M)
                if front_m is None:
                    missed += share * (1 - at_m / lane.getLength())
                elif at_m < front_m - length_m - BASE_M / 2:
                    missed += share
                elif at_m <= front_m:
                    inserted += share
            if stream.route[-1] == way.id:
                front_m = _position_m(lane, stream.arrival_pos, lane.getLength())
                if front_m is None:
                    missed += share * at_m / lane.getLength()
                elif at_m > front_m:
                    missed += share
                elif at_m > front_m - length_m:
                    removed += share
        found = {MISSES_VEHICLES: missed, UNDER_ENTRY: inserted, UNDER_END: removed}
        return next((flaw for flaw, share in found.items() if share > NEGLIGIBLE_SHARE), None)

    def _is_usable(self, loop: _Loop, loops: list[_Loop], is_on_mainline: bool) -> bool:
        """A loop for some vehicles serves only if its like, in the same place, count the rest."""
        alike = [other for other in loops if _is_same_place(loop, other) and not other.counts_all]
        missed = sum(
            share
            for stream, share in loop.uncounted.items()
            if all(stream in other.uncounted for other in alike)
        )
        if missed > NEGLIGIBLE_SHARE:
            self._notes.add(SOME_VEHICLES, loop.id)
        elif loop.flaw is UNDER_ENTRY and is_on_mainline:
            self._notes.add(ON_ENTRY, loop.id)
        else:
            return True
        return False

    def _rows(self, loops: list[_Loop]) -> list[list[_Loop]]:
        """Groups the loops that lie abreast, taking the best row first."""
        rows = []
        while loops:
            rows.append(row := min(_possible_rows(loops), key=_shortfall))
            others = [loop for loop in loops if loop not in row]
            loops = []
            for loop in others:
                if any(_is_same_place(loop, member) for member in row):
                    self._notes.add(SECOND_LOOP if loop.counts_all else SOME_VEHICLES, loop.id)
                else:
                    loops.append(loop)
        return sorted(rows, key=lambda row: row[0].at_m)

    def _add_detector(self, row: list[_Loop], way: Way) -> None:
        ids, is_reserved = tuple(loop.id for loop in row), self._edges.is_reserved
        flaws = list(dict.fromkeys(loop.flaw for loop in row if loop.flaw))
        flaws += [MISSES_LANE] if len(row) < way.lanes else []
        distrusted = {quantity for flaw in flaws for quantity in flaw.distrusted}
        if UNDER_ENTRY in flaws and "flow_vph" in distrusted:  # nothing is left to trust
            self._notes.add(ON_ENTRY, *ids)
            return
        by_class = {loop.id for loop in row if not loop.counts_all}
        name, loops = ids[0], ids if len(ids) > 1 or by_class else ()
        if loops:
            general = [loop.id for loop in row if not is_reserved(loop.lane)]
            name = self.names.common(general if len(general) > 1 else ids, way.id)
        reserved = tuple(n for n, loop in enumerate(row, 1) if is_reserved(loop.lane))
        sensor = Sensor(
            name,
            loops,
            hov_lanes=reserved if len(reserved) < len(row) else (),
            distrusted=tuple(sorted(distrusted)),
        )
        self.flaws[name] = flaws
        self.by_class |= by_class
        way.detectors.append(WayDetector(sum(loop.at_m for loop in row) / len(row) / 1000, sensor))


def _possible_rows(loops: list[_Loop]) -> Iterator[list[_Loop]]:
    """For each loop, the row that it starts. A row lists the rightmost lane first."""
    for first in loops:
        by_lane = defaultdict(list)
        for loop in loops:
            if 0 <= loop.at_m - first.at_m <= ABREAST_M and loop.lane is not first.lane:
                by_lane[loop.lane].append(loop)
        row = [first]
        for rivals in by_lane.values():
            row.append(min(rivals, key=lambda rival: _shortfall([first, rival])))
        yield sorted(row, key=lambda loop: loop.lane.getIndex())


def _shortfall(row: list[_Loop]) -> tuple[float | list[str], ...]:
    """Orders rows by their coverage, and then by how much they look like one station."""
    places_m, ids = [loop.at_m for loop in row], [loop.id for loop in row]
    outputs = {loop.output for loop in row}
    return (
        -len(row),
        sum(not loop.counts_all for loop in row),
        sum(loop.flaw is not None for loop in row),
        len(outputs),
        None in outputs,
        max(places_m) - min(places_m),
        -len(commonprefix(ids)),  # noqa: RUF071 (ids, not paths)
        min(places_m),
        ids,
    )


def _is_same_place(loop: _Loop, other: _Loop) -> bool:
    return loop.lane is other.lane and abs(loop.at_m - other.at_m) <= ABREAST_M


def _along(lane: Edge, position_m: float) -> float:
    """A negative position counts from the lane's end."""
    length_m: float = lane.getLength()
    return min(max(position_m + length_m * (position_m < 0), 0), length_m)


def _position_m(lane: Edge, position: str, default_m: float) -> float | None:
    """A departPos or an arrivalPos. None is anywhere on the lane."""
    try:
        return _along(lane, float(position))
    except ValueError:
        return None if position in ANYWHERE else default_m
