"""How much traffic a SUMO model's vehicles, trips and flows send over a ramp, at the most."""

import math
from collections import defaultdict
from collections.abc import Set

from motorway.errors import InputError
from motorway.io.xml_stream import Element
from motorway.units import SECONDS_PER_HOUR

BIN_S = 900
DAY_S = 24 * SECONDS_PER_HOUR  # how long a flow without an end lasts
LONGEST_FLOW_S = 7 * DAY_S  # a longer flow is cut off here
CLOCK_S = (1, 60, SECONDS_PER_HOUR, DAY_S)

EdgeIds = frozenset[str]
Choices = list[tuple[EdgeIds, float]]  # routes, each with its share of the traffic


class Demand:
    """Departures by route and time. No routing is done: a trip counts on the edges it names."""

    def __init__(self) -> None:
        self.is_complete = True  # whether all traffic has a route and a time
        self._named: dict[str, Choices] = {}
        self._vehicles: dict[EdgeIds, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def add(self, element: Element) -> None:
        """Takes a route, a distribution of routes, a vehicle, a trip or a flow."""
        try:
            if element.tag in ("route", "routeDistribution"):
                for route in (*element.all("route"), element):
                    if "id" in route.attributes:
                        self._named[route.get("id")] = self._choices(route)
                return
            departures, choices = _departures(element), self._choices(element)
        except (InputError, ValueError, ArithmeticError):  # like depart="triggered"
            departures, choices = {}, []
        self.is_complete &= bool(
            choices and ("route" in element.attributes or element.find("route"))
        )
        for edges, share in choices:
            for time_bin, vehicles in departures.items():
                self._vehicles[edges][time_bin] += share * vehicles

    def peak_vph(self, edges: Set[str]) -> float | None:
        """The flow over any of these edges, in the quarter of an hour with the most departures."""
        total: dict[int, float] = defaultdict(float)
        for route, departures in self._vehicles.items():
            if not route.isdisjoint(edges):
                for time_bin, vehicles in departures.items():
                    total[time_bin] += vehicles
        return max(total.values(), default=0) * SECONDS_PER_HOUR / BIN_S or None

    def _choices(self, element: Element) -> Choices:
        if name := element.get("route", "") or element.get("refId", ""):
            return self._named.get(name, [])
        if routes := list(element.all("route")):
            return _mixed(
                [(self._choices(route), route.number("probability", "1")) for route in routes]
            )
        if names := element.get("routes", "").split():
            weights = [float(it) for it in element.get("probabilities", "").split()]
            options = zip(names, weights or [1.0] * len(names), strict=True)
            return _mixed([(self._named.get(name, []), weight) for name, weight in options])
        named = " ".join(element.get(it, "") for it in ("edges", "from", "via", "to"))
        return [(frozenset(named.split()), 1)]


def _mixed(options: list[tuple[Choices, float]]) -> Choices:
    total = sum(weight for _, weight in options)
    return [(edges, share * weight / total) for own, weight in options for edges, share in own]


def _departures(element: Element) -> dict[int, float]:
    """The vehicles that depart in each bin of time, by the bin's number."""
    if element.tag != "flow":
        return {int(_seconds(element.get("depart")) // BIN_S): 1}
    begin_s, per_s = _seconds(element.get("begin", "0")), _per_second(element)
    end_s = _seconds(element.get("end", str(begin_s + DAY_S)))
    if per_s is None:
        per_s = element.number("number") / (end_s - begin_s)
    elif "number" in element.attributes:
        end_s = begin_s + element.number("number") / per_s
    end_s = min(end_s, begin_s + LONGEST_FLOW_S)
    return {
        n: per_s * (min(end_s, (n + 1) * BIN_S) - max(begin_s, n * BIN_S))
        for n in range(math.floor(begin_s / BIN_S), math.ceil(end_s / BIN_S))
    }


def _per_second(flow: Element) -> float | None:
    for name in ("vehsPerHour", "perHour"):
        if name in flow.attributes:
            return flow.number(name) / SECONDS_PER_HOUR
    if period := flow.get("period", ""):
        return float(period[4:-1]) if period.startswith("exp(") else 1 / _seconds(period)
    return flow.number("probability") if "probability" in flow.attributes else None


def _seconds(time: str) -> float:
    """A number, or a time like 7:30:00."""
    parts = reversed(time.split(":"))
    return sum(float(part) * unit_s for part, unit_s in zip(parts, CLOCK_S, strict=False))
