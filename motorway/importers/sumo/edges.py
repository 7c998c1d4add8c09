"""A SUMO net's edges as ways, and the chains of them that are motorways."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

from motorway.errors import InputError, suggestion
from motorway.importers.corridor import ImportOptions, Notes
from motorway.importers.forks import Fork, past_stubs, usual_lanes
from motorway.importers.lines import Line
from motorway.importers.sumo.model_files import Edge, ModelFiles, Router
from motorway.importers.ways import Way, chains, is_ring, length_km
from motorway.units import KMH_PER_M_S

CLASSES = ("passenger", "hov", "truck", "private", "evehicle", "custom1", "custom2")
MOTORWAYS = ("highway.motorway", "highway.trunk")
LEAST_KMH, LEAST_KM = 70, 1.0  # of a motorway whose edges have no type
LONGEST_RAMP_KM = 3.0  # a longer fast road of two lanes is a motorway, even without an entry
STUB_SHARE = 1 / 3  # of the other branch's length
LEAST_SPEED_SHARE = 0.8  # of the main motorway's, for any further one


def open_lanes(edge: Edge) -> list[Edge]:
    """An edge's lanes, without shoulders, bus lanes and pavements."""
    return [lane for lane in edge.getLanes() if any(map(lane.allows, CLASSES))]


class Edges:
    def __init__(self, path: Path, model: ModelFiles, notes: Notes) -> None:
        self._path, self._notes, self._router = path, notes, Router(model.net)
        edges = [
            candidate
            for candidate in model.net.getEdges(withInternal=False)
            if open_lanes(candidate)
        ]
        self._edges = {used.getID(): used for used in self._with_traffic(edges, model)}
        self._general = next(
            (kind for kind in CLASSES if any(e.allows(kind) for e in edges)), CLASSES[0]
        )
        types = {edge.getType() for edge in self._edges.values()}
        self._motorway_type = next((kind for kind in MOTORWAYS if kind in types), None)
        self.ways = {name: self._way(used) for name, used in self._edges.items()}
        for name, edge in self._edges.items():
            for onward in _after(edge):
                if onward.getID() in self.ways:
                    self.ways[name].lead_into(self.ways[onward.getID()])

    def edge(self, way: Way) -> Edge:
        return self._edges[way.id]

    def is_reserved(self, lane_or_edge: Edge) -> bool:
        return not lane_or_edge.allows(self._general)

    def motorways(self, options: ImportOptions) -> list[list[Way]]:
        general = [way for way in self.ways.values() if not self.is_reserved(self.edge(way))]
        fit = partial(self._fit, usual_lanes(list(filter(self._is_fast, general))))
        through = past_stubs(chains(general, fit), self._is_stub, self._fast_km)
        return (
            [self._chosen(through, options)] if options.start or options.end else self._all(through)
        )

    def _with_traffic(self, edges: list[Edge], model: ModelFiles) -> list[Edge]:
        """The edges that lie between where some traffic starts and where some ends."""
        fed = _reached((edge for edge in edges if edge.getID() in model.starts), _after)
        drained = _reached((edge for edge in edges if edge.getID() in model.ends), _before)
        used = [edge for edge in edges if edge in fed and edge in drained]
        if used and len(used) < len(edges):
            unused = [edge.getID() for edge in edges if edge not in fed or edge not in drained]
            self._notes.add("Edges that the model's traffic cannot use are left out", *unused)
        return used or edges

    def _way(self, edge: Edge) -> Way:
        """The way's length includes the junction at the edge's end."""
        points = [(x / 1000, y / 1000) for x, y, *_ in edge.getShape()]
        onward = [connection for other in _after(edge) for connection in edge.getConnections(other)]
        junction_m = min(map(_crossing_m, onward), default=0.0)
        line = Line.stretched(points, (edge.getLength() + junction_m) / 1000)
        lanes = open_lanes(edge)
        limit_kmh = KMH_PER_M_S * max(lane.getSpeed() for lane in lanes)
        name = edge.getName() or ("HOV" if self.is_reserved(edge) else "")
        return Way(edge.getID(), line, len(lanes), limit_kmh, name)

    def _fit(self, lanes: dict[Way, int], way: Way, other: Way) -> tuple[float, ...]:
        pair = first, second = self.edge(way), self.edge(other)
        connected = len({link.getToLane() for link in first.getConnections(second)})
        return (
            sum(edge.getType() in MOTORWAYS for edge in pair),
            max(connected, min(lanes.get(way, 0), lanes.get(other, 0))),
            connected,
            min(edge.getPriority() for edge in pair),
            min(edge.getSpeed() for edge in pair),
        )

    def _is_stub(self, fork: Fork) -> bool:
        """Whether the branch is a motorway, and the stub has nothing that a ramp could not."""
        own, rival = (list(filter(self._is_fast, ways)) for ways in (fork.branch, fork.stub))
        if length_km(own) < LEAST_KM or length_km(rival) > STUB_SHARE * length_km(own):
            return False
        if self._is_metered_ramp(fork.branch):
            return False
        is_alike = _is_wide(own) and _top_kmh(own) >= LEAST_SPEED_SHARE * _top_kmh([fork.junction])
        return is_alike and not _is_more_than_ramp(rival) and (not rival or _is_more_than_ramp(own))

    def _is_metered_ramp(self, ways: list[Way]) -> bool:
        has_light = any(self.edge(way).getTLS() for way in ways)
        return has_light and self._fast_km(ways) < LONGEST_RAMP_KM

    def _is_fast(self, way: Way) -> bool:
        if self._motorway_type:
            return bool(self.edge(way).getType() == self._motorway_type)
        return _top_kmh([way]) >= LEAST_KMH

    def _is_street(self, way: Way) -> bool:
        kind = self.edge(way).getType()
        is_other_road = kind.startswith("highway.") and not kind.startswith(MOTORWAYS)
        return bool(self._motorway_type and is_other_road)

    def _fast_km(self, ways: list[Way]) -> float:
        return length_km(filter(self._is_fast, ways))

    def _all(self, through: list[list[Way]]) -> list[list[Way]]:
        """The motorway with the most lane-km, and any other that is no mere ramp or street."""
        runs = [fast for chain in through for fast in self._fast_runs(chain)]
        if not runs:
            raise InputError(
                f"{self._path}: no edge is a motorway by its type, or allows {LEAST_KMH} km/h. "
                "Name the road's first and last edges with --from and --to."
            )
        runs.sort(key=lambda run: -sum(way.lanes * way.length_km for way in run))
        found, taken = runs[:1], set(runs[0])
        for run in runs[1:]:
            is_branch = bool(taken & {*run[0].before, *run[-1].after})
            if length_km(run) < LEAST_KM or (is_branch and self._is_metered_ramp(run)):
                continue
            if _top_kmh(run) < LEAST_SPEED_SHARE * _top_kmh(found[0]):
                reason = "are much slower than the motorway"
            elif not _has_entry(run):
                reason = "have no entry"
            elif is_branch and not _is_wide(run):
                reason = "branch off with mostly one lane"
            else:
                found.append(run)
                taken |= set(run)
                continue
            if not is_branch or length_km(run) >= LONGEST_RAMP_KM:
                self._notes.add(
                    f"Fast roads that {reason} are not imported as carriageways. For one of them, "
                    "name its edges with --from and --to",
                    f"{run[0].id} to {run[-1].id}",
                )
        if len(found) > 1:
            self._notes.add(
                "Each carriageway is a stretch with its own ends. For just one, name its edges "
                "with --from and --to",
                *(f"{ways[0].id} to {ways[-1].id}" for ways in found),
            )
        return found

    def _fast_runs(self, chain: list[Way]) -> Iterable[list[Way]]:
        """A slow piece between two fast ones belongs to the motorway, unless it is a street."""
        for run in (list(ways) for street, ways in groupby(chain, self._is_street) if not street):
            if fast := [n for n, way in enumerate(run) if self._is_fast(way)]:
                yield run if is_ring(run) else run[fast[0] : fast[-1] + 1]

    def _chosen(self, through: list[list[Way]], options: ImportOptions) -> list[Way]:
        ends = []
        for flag, name in (("--from", options.start), ("--to", options.end)):
            if name and name not in self.ways:
                hint = suggestion(name, self.ways)
                raise InputError(f"{self._path}: {flag} {name} is no edge with traffic. {hint}")
            ends += [self.ways[name]] if name else []
        chain = next((ways for ways in through if set(ends) <= set(ways)), None)
        if chain is None and len(ends) == 2:
            chain = self._route(*ends) or self._route(*ends[::-1])
        if chain is None:
            raise InputError(
                f"{self._path}: {' and '.join(way.id for way in ends)} do not lie on one through "
                "road that is open to cars. Name edges of one carriageway."
            )
        if is_ring(chain) and options.start:
            chain = chain[chain.index(ends[0]) :] + chain[: chain.index(ends[0])]
        first = chain.index(ends[0]) if options.start else 0
        last = chain.index(ends[-1]) if options.end else len(chain) - 1
        return chain[min(first, last) : max(first, last) + 1]

    def _route(self, start: Way, end: Way) -> list[Way] | None:
        """The fastest way over forks and merges, if it keeps off the streets."""
        route = self._router((start.id, end.id), self._general) or ()
        ways = [self.ways[name] for name in route if name in self.ways]
        is_unbroken = all(after in way.after for way, after in pairwise(ways))
        return ways if ways and is_unbroken and not any(map(self._is_street, ways)) else None


def _has_entry(ways: list[Way]) -> bool:
    return any(len(way.before) > 1 for way in ways[1:])


def _is_more_than_ramp(ways: list[Way]) -> bool:
    return _has_entry(ways) or length_km(ways) >= LONGEST_RAMP_KM


def _is_wide(ways: list[Way]) -> bool:
    """Whether most of it has two lanes or more."""
    return length_km(way for way in ways if way.lanes > 1) > length_km(ways) / 2


def _after(edge: Edge) -> list[Edge]:
    """The next edges, without the one-lane U-turns that netconvert adds at a road's ends."""
    outgoing = edge.getOutgoing().items()
    return [onward for onward, own in outgoing if len(own) > 1 or own[0].getDirection() not in "tT"]


def _before(edge: Edge) -> list[Edge]:
    return [feeder for feeder in edge.getIncoming() if edge in _after(feeder)]


def _reached(starts: Iterable[Edge], onward: Callable[[Edge], list[Edge]]) -> set[Edge]:
    waiting = list(starts)
    reached = set(waiting)
    for edge in waiting:
        waiting += (new := set(onward(edge)) - reached)
        reached |= new
    return reached


def _crossing_m(connection: Edge) -> float:
    if not connection.getViaLaneID():
        return 0.0
    end, start = connection.getFromLane().getShape()[-1], connection.getToLane().getShape()[0]
    return float(((end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2) ** 0.5)


def _top_kmh(ways: list[Way]) -> float:
    return max(way.speed_limit_kmh or 0 for way in ways)
