"""What a SUMO configuration's files hold: the net, the loops, and the traffic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeAlias
from xml.sax import SAXException

from motorway.errors import InputError, missing_extra
from motorway.importers.sumo.configuration import named_files, read_configuration
from motorway.importers.sumo.demand import ROUTES, TRAVELLERS, TYPES, Demand, Route
from motorway.io.xml_stream import Element, elements, root_of

Net: TypeAlias = Any  # sumolib's, which has no types
Edge: TypeAlias = Any

LOOPS = ("inductionLoop", "e1Detector")
TRAFFIC = (*TRAVELLERS, *ROUTES, "interval", "calibrator", "rerouter")
CAR_M, GAP_M = 5.0, 2.5  # SUMO's defaults
LENGTHS_M = {"truck": 7.1, "trailer": 16.5, "bus": 12.0, "coach": 14.0, "delivery": 6.5}
LONGEST_VEHICLE_M = 1000.0
FARTHEST_M = 1e8  # of any coordinate or length
MOST_SEARCHED_EDGES = 5_000_000  # over all trips, which takes some seconds


@dataclass
class ModelFiles:
    net: Net
    step_s: float
    demand: Demand
    loops: list[Element] = field(default_factory=list)
    # Edges. Both are empty where some traffic does not name its own, as between districts.
    starts: set[str] = field(default_factory=set)
    ends: set[str] = field(default_factory=set)

    @property
    def queued_car_m(self) -> float:
        """The mean length and gap of the cars that depart, or else of those that are declared."""
        demand = self.demand
        weights = demand.type_shares() or {
            name: stated.number("probability", "1") for name, stated in demand.types.items()
        }
        cars = {
            name: weight
            for name, weight in weights.items()
            if weight > 0 and demand.vehicle_class(name) == "passenger"
        }
        total_m = sum(
            weight * (self.length_m(name) + self._size_m(name, "minGap", GAP_M))
            for name, weight in cars.items()
        )
        return total_m / sum(cars.values()) if cars else CAR_M + GAP_M

    def length_m(self, vehicle_type: str) -> float:
        default_m = LENGTHS_M.get(self.demand.vehicle_class(vehicle_type), CAR_M)
        return self._size_m(vehicle_type, "length", default_m)

    def _size_m(self, vehicle_type: str, key: str, default_m: float) -> float:
        if (stated := self.demand.types.get(vehicle_type)) is None:
            return default_m
        if not 0 <= (size_m := stated.number(key, str(default_m))) <= LONGEST_VEHICLE_M:
            raise stated.error(f"no vehicle has such a {key}. Correct it.")
        return size_m


class Router:
    """Finds a trip's route as SUMO does on an empty road: it is the fastest."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self._searches_left = MOST_SEARCHED_EDGES // max(len(net.getEdges()), 1)
        self._legs: dict[tuple[str, str, str], Route | None] = {}

    def __call__(self, named: Route, vehicle_class: str) -> Route | None:
        route = named[:1]
        for start, end in pairwise(named):
            if (key := (start, end, vehicle_class)) not in self._legs:
                self._legs[key] = self._search(*key)
            if not (leg := self._legs[key]):
                return None
            route += leg[1:]
        return route if len(named) > 1 else None

    def _search(self, start: str, end: str, vehicle_class: str) -> Route | None:
        net = self._net
        if not (self._searches_left and net.hasEdge(start) and net.hasEdge(end)):
            return None
        self._searches_left -= 1
        try:
            edges, _ = net.getFastestPath(*map(net.getEdge, (start, end)), vClass=vehicle_class)
        except (ArithmeticError, AssertionError):  # as over an edge that is closed by speed 0
            return None
        return tuple(edge.getID() for edge in edges or ())


def read_model(path: Path) -> ModelFiles:
    configuration = read_configuration(path)
    net = _read_net(configuration.net)
    model = ModelFiles(net, configuration.step_s, Demand(configuration.run, Router(net)))
    _read_others(model, configuration.others)
    return model


def _read_net(path: Path) -> Net:
    try:
        import sumolib
    except ImportError:
        raise missing_extra("Importing a SUMO model", "sumo") from None
    if root_of(path).tag != "net":
        raise InputError(f"{path}: this is no SUMO net. Build one with netconvert.")
    list(elements(path, ()))  # refuses broken XML and entities, with the line
    try:
        net = sumolib.net.readNet(str(path), withPrograms=True, withFoes=False, lxml=False)
    except (
        SAXException,
        LookupError,
        ValueError,
        ArithmeticError,
        AttributeError,
        TypeError,
    ) as error:
        raise InputError(
            f"{path}: sumolib cannot read it ({error!r}). Write it again with netconvert."
        ) from None
    for edge in net.getEdges():
        if lack := _lack(edge):
            raise InputError(
                f"{path}: the edge '{edge.getID()}' lacks {lack}. Write it again with netconvert."
            )
    return net


def _lack(edge: Edge) -> str | None:
    """What sumolib takes on trust."""
    lanes, nodes = edge.getLanes(), (edge.getFromNode(), edge.getToNode())
    if not all(node and node.getCoord3D() for node in nodes):
        return "a junction at each end"
    if not lanes:
        return "lanes"
    for lane in lanes:
        numbers = [number for point in lane.getShape3D() for number in point]
        if len(lane.getShape3D()) < 2 or not all(abs(number) < FARTHEST_M for number in numbers):
            return f"a valid shape for its lane {lane.getIndex()}"
        if not (0 < lane.getLength() < FARTHEST_M and 0 <= lane.getSpeed() < math.inf):
            return f"a valid length and speed for its lane {lane.getIndex()}"
    return None


def _read_others(model: ModelFiles, paths: list[Path]) -> None:
    are_ends_known = True
    for element in _in_order(paths, set()):
        if element.tag in LOOPS:
            model.loops.append(element)
        elif element.tag == "rerouter":  # it may send traffic anywhere
            are_ends_known = False
        elif element.tag == "interval":
            for member in element.children:
                if member.tag in (*TRAVELLERS, *ROUTES, *TYPES):
                    model.demand.add(member, element)
                    are_ends_known &= _add_ends(model, member)
        else:
            model.demand.add(element)
            are_ends_known &= _add_ends(model, element)
    if not are_ends_known:
        model.starts, model.ends = set(), set()


def _in_order(paths: list[Path], read: set[Path]) -> Iterator[Element]:
    """An included file takes the place of its <include>, so that what follows can refer to it."""
    for path in paths:
        if path.resolve() in read:
            continue
        read.add(path.resolve())
        for element in islice(elements(path, [*LOOPS, *TYPES, *TRAFFIC, "include"]), 1, None):
            if element.tag == "include":
                yield from _in_order(named_files(element, element.get("href")), read)
            else:
                yield element


def _add_ends(model: ModelFiles, element: Element) -> bool:
    """Notes where its traffic starts and ends. False if it has traffic that does not say."""
    if "from" in element.attributes and "to" in element.attributes:
        model.starts.add(element.get("from"))
        model.ends.add(element.get("to"))
        return True
    routes = [element] if element.tag == "route" else list(element.all("route"))
    for edges in filter(None, (route.get("edges", "").split() for route in routes)):
        model.starts.add(edges[0])
        model.ends.add(edges[-1])
    return bool(routes) or "route" in element.attributes or element.tag not in TRAVELLERS
