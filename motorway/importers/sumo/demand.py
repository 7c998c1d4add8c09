"""The traffic that a SUMO model's vehicles, trips and flows send over each edge, and when."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from motorway.errors import InputError
from motorway.importers.sumo.configuration import DAY_S, Run, seconds
from motorway.io.xml_stream import Element
from motorway.units import SECONDS_PER_HOUR

BIN_S = 900
LONGEST_FLOW_S = 7 * DAY_S  # a longer flow is cut off here
LARGEST_AMOUNT = 1e12  # of vehicles, or as a rate or a weight
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
TRAVELLERS = ("vehicle", "trip", "flow")
ROUTES = ("route", "routeDistribution")
TYPES = ("vType", "vTypeDistribution")

KeyT = TypeVar("KeyT")
Route = tuple[str, ...]  # its edges
FindRoute = Callable[[Route, str], Route | None]  # from a trip's edges and its vehicle class


class Stream(NamedTuple):
    """Vehicles of one type on one route."""

    route: Route
    vehicle_type: str = DEFAULT_TYPE
    depart_pos: str = "base"
    arrival_pos: str = "max"


class Demand:
    """Departures by stream and time, within the simulated run."""

    def __init__(self, run: Run, router: FindRoute) -> None:
        self._run, self._router = run, router
        self.unknown: list[Element] = []  # traffic without a route or a time
        self.types: dict[str, Element] = {}
        self._type_shares: dict[str, dict[str, float]] = {}  # of each distribution
        self._route_shares: dict[str, dict[Route, float]] = {}
        self._vehicles: dict[Stream, dict[int, float]] = {}  # by bin of time
        self._streams_on: dict[str, list[Stream]] = defaultdict(list)
        self._calibrated_vph: dict[str, float] = defaultdict(float)  # by edge
        # Whole bins fill the run, so that a short one is not averaged with the time after it.
        duration_s = max(run.end_s - run.begin_s, 1) if run.end_s else BIN_S
        self._bin_s = duration_s / max(round(duration_s / BIN_S), 1)

    def add(self, element: Element, interval: Element | None = None) -> None:
        """Takes a type, a route, a distribution of either, a traveller or a calibrator."""
        try:
            if element.tag in TYPES:
                self._add_type(element)
            elif element.tag in ROUTES:
                for route in (*element.all("route"), element):
                    if "id" in route.attributes:
                        self._route_shares[route.get("id")] = self._routes(route)
            elif element.tag == "calibrator":
                self._add_calibrator(element)
            else:
                self._add_traveller(element, interval)
        except (InputError, ValueError, ArithmeticError):  # like depart="triggered"
            self.unknown.append(element)

    def peak_vph(self, edges: Iterable[str]) -> float | None:
        """The flow over any of these edges, in the quarter of an hour with the most departures."""
        edges = list(edges)
        total: dict[int, float] = defaultdict(float)
        for stream in dict.fromkeys(own for edge in edges for own in self._streams_on[edge]):
            for time_bin, vehicles in self._vehicles[stream].items():
                total[time_bin] += vehicles
        peak_vph = max(total.values(), default=0) * SECONDS_PER_HOUR / self._bin_s
        return max([peak_vph, *(self._calibrated_vph[edge] for edge in edges)]) or None

    def shares_on(self, edge: str) -> dict[Stream, float]:
        """Each stream's share of the vehicles that are known to use an edge."""
        return _shares(
            (stream, sum(self._vehicles[stream].values())) for stream in self._streams_on[edge]
        )

    def types_in(self, name: str) -> dict[str, float]:
        """The shares of a distribution's types, or else the type itself."""
        return self._type_shares.get(name, {name: 1.0})

    def used_types(self) -> list[str]:
        return sorted({stream.vehicle_type for stream in self._vehicles}) or [DEFAULT_TYPE]

    def type_shares(self) -> dict[str, float]:
        """Each type's share of the vehicles that are known to depart."""
        return _shares(
            (stream.vehicle_type, sum(bins.values())) for stream, bins in self._vehicles.items()
        )

    def vehicle_class(self, vehicle_type: str) -> str:
        stated = self.types.get(vehicle_type)
        return stated.get("vClass", "passenger") if stated else "passenger"

    def _add_type(self, element: Element) -> None:
        if element.tag == "vType":
            self.types[element.get("id")] = element
            return
        members = {member.get("id"): member for member in element.all("vType")}
        self.types |= members
        listed = element.get("vTypes", "").split()
        weights = {name: self._type_number(name, "probability") for name in (*listed, *members)}
        if stated := element.get("probabilities", "").split():
            weights |= zip(listed, map(_checked, map(float, stated)), strict=True)
        self._type_shares[element.get("id")] = _shares(
            (member, weight * share)
            for name, weight in weights.items()
            for member, share in self.types_in(name).items()
        )

    def _type_number(self, name: str, key: str) -> float:
        return _checked(self.types[name].number(key, "1")) if name in self.types else 1.0

    def _add_calibrator(self, calibrator: Element) -> None:
        """Its flows do not add to the others: it inserts what they lack."""
        edge = calibrator.get("edge", calibrator.get("lane", "").rpartition("_")[0])
        for flow in calibrator.all("flow"):
            flow_vph = SECONDS_PER_HOUR * (_per_second(flow) or 0)
            self._calibrated_vph[edge] = max(self._calibrated_vph[edge], flow_vph)

    def _add_traveller(self, element: Element, interval: Element | None) -> None:
        type_name = element.get("type", DEFAULT_TYPE)
        scale = self._run.scale * self._type_number(type_name, "scale")
        departures = self._departures(element, interval)
        is_trip = "route" not in element.attributes and not element.find("route")
        routes, is_known = self._routes(element), True
        for vehicle_type, type_share in self.types_in(type_name).items():
            for named, route_share in routes.items():
                route = self._router(named, self.vehicle_class(vehicle_type)) if is_trip else named
                is_known &= bool(route)
                stream = _stream(element, route or named, vehicle_type)
                for time_bin, vehicles in departures.items():
                    self._bins_of(stream)[time_bin] += scale * type_share * route_share * vehicles
        if not (routes and is_known):
            self.unknown.append(element)

    def _bins_of(self, stream: Stream) -> dict[int, float]:
        if stream not in self._vehicles:
            self._vehicles[stream] = defaultdict(float)
            for edge in set(stream.route):
                self._streams_on[edge].append(stream)
        return self._vehicles[stream]

    def _routes(self, element: Element) -> dict[Route, float]:
        """Each route's share. A trip has only the edges that it names."""
        if name := element.get("route", "") or element.get("refId", ""):
            return self._route_shares.get(name, {})
        options = [
            (self._routes(route), _checked(route.number("probability", "1")))
            for route in element.all("route")
        ]
        if names := element.get("routes", "").split():
            weights = [_checked(float(word)) for word in element.get("probabilities", "").split()]
            listed = (self._route_shares.get(name, {}) for name in names)
            options += zip(listed, weights or [1.0] * len(names), strict=True)
        if options:
            return _shares(
                (route, weight * share) for own, weight in options for route, share in own.items()
            )
        named = " ".join(element.get(key, "") for key in ("edges", "from", "via", "to"))
        return {tuple(named.split()): 1}

    def _departures(self, element: Element, interval: Element | None) -> dict[int, float]:
        """The vehicles that depart in each bin of time, by the bin's number."""
        run = self._run
        if element.tag == "flow":
            begin_s, end_s, vehicles = self._flow(element, interval)
        else:
            begin_s = end_s = self._time_s(element.get("depart"))
            vehicles = 1
        first_s = max(begin_s, run.begin_s)
        last_s = min(end_s, run.end_s or math.inf, first_s + LONGEST_FLOW_S)
        if last_s < first_s or not vehicles:
            return {}
        first, last = ((time_s - run.begin_s) / self._bin_s for time_s in (first_s, last_s))
        if begin_s == end_s:
            return {} if begin_s == run.end_s else {int(first): vehicles}
        per_bin = _checked(vehicles * self._bin_s / (end_s - begin_s))
        return {
            n: per_bin * (min(last, n + 1) - max(first, n))
            for n in range(math.floor(first), math.ceil(last))
        }

    def _flow(self, flow: Element, interval: Element | None) -> tuple[float, float, float]:
        """Its begin, end and vehicles. Times that it lacks are its interval's, or the run's."""
        times = (interval.attributes if interval else {}) | flow.attributes
        begin_s = self._time_s(times.get("begin", "begin"))
        end_s = seconds(times["end"]) if "end" in times else self._run.end_s or begin_s + DAY_S
        if (per_s := _per_second(flow)) is None:
            return begin_s, end_s, _checked(flow.number("number"))
        if "number" in flow.attributes:
            done_s = begin_s + _checked(flow.number("number")) / per_s
            end_s = min(done_s, end_s) if "end" in times else done_s
        return begin_s, end_s, per_s * (end_s - begin_s)

    def _time_s(self, time: str) -> float:
        return self._run.begin_s if time == "begin" else seconds(time)


def _stream(traveller: Element, route: Route, vehicle_type: str) -> Stream:
    """A traveller may use only a part of its route."""
    first, last = (traveller.get(key, "") for key in ("departEdge", "arrivalEdge"))
    part = slice(int(first) if first.isdigit() else 0, int(last) + 1 if last.isdigit() else None)
    positions = traveller.get("departPos", "base"), traveller.get("arrivalPos", "max")
    return Stream(route[part], vehicle_type, *positions)


def _shares(weights: Iterable[tuple[KeyT, float]]) -> dict[KeyT, float]:
    summed: dict[KeyT, float] = defaultdict(float)
    for key, weight in weights:
        summed[key] += weight
    total = sum(summed.values())
    return {key: weight / total for key, weight in summed.items() if weight}


def _per_second(flow: Element) -> float | None:
    for name in ("vehsPerHour", "perHour"):
        if name in flow.attributes:
            return _checked(flow.number(name)) / SECONDS_PER_HOUR
    if period := flow.get("period", ""):
        return _checked(float(period[4:-1]) if period.startswith("exp(") else 1 / seconds(period))
    return _checked(flow.number("probability")) if "probability" in flow.attributes else None


def _checked(amount: float) -> float:
    if not 0 <= amount <= LARGEST_AMOUNT:
        raise ValueError(amount)
    return amount
