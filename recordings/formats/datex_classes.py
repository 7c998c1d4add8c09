"""DATEX II's vehicle classes, and how their values make one for all vehicles."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import pairwise

from motorway.io.xml_stream import Element

VehicleClass = tuple[tuple[str, str], ...]  # the tags and texts that describe it
ByClass = Mapping[VehicleClass, float | None]

ALL_VEHICLES: VehicleClass = ()
TYPE, OPERATOR, AXLES = "vehicleType", "comparisonOperator", "numberOfAxles"
# Classes by one of these measures must span this range: from a small car to a common lorry.
SPANS = {
    "vehicleLength": (3.0, 18.0),
    "vehicleHeight": (1.3, 4.0),
    "vehicleWidth": (1.5, 2.5),
    "grossVehicleWeight": (1.0, 40.0),
    AXLES: (2.0, 5.0),
}
ROUNDING = 0.11  # "up to 5.5 m" and "from 5.6 m" leave no gap
CARS = {"car", "passengerCar", "carOrLightVehicle"}
LORRIES = {"lorry", "heavyGoodsVehicle", "largeGoodsVehicle", "heavyVehicle"}
REST = "other"
INCLUDES = {
    "carOrLightVehicle": {"car", "passengerCar", "van", "lightCommercialVehicle"},
    "heavyVehicle": {"lorry", "heavyGoodsVehicle", "largeGoodsVehicle", "bus"},
}


def class_of(element: Element, *tags: str) -> VehicleClass:
    """The class that the descendants with these tags describe."""

    def leaves(parent: Element) -> list[tuple[str, str]]:
        below = [leaf for child in parent.children for leaf in leaves(child)]
        return below or [(parent.tag, word_of(parent))]

    found = [leaf for tag in tags for group in element.all(tag) for leaf in leaves(group)]
    return tuple(leaf for leaf in found if leaf[1] not in ("", "anyVehicle"))


def word_of(element: Element) -> str:
    """Version 3 puts a word that its schema lacks into an attribute."""
    return element.get("_extendedValue", "") or element.text.strip()


def total_of(values: ByClass) -> float | None:
    """The flow or occupancy of all vehicles: as stated, or else the sum of the classes'."""
    if ALL_VEHICLES in values:
        return values[ALL_VEHICLES]
    # With one class unknown, the sum of the others would pass for the whole.
    if None in values.values() or flaw_of(values):
        return None
    return sum(filter(None, values.values()))


def mean_speed_kmh(speeds_kmh: ByClass, flows_vph: ByClass) -> float | None:
    """The speed of all vehicles: as stated, or else the classes' weighted by their flows."""
    if ALL_VEHICLES in speeds_kmh:
        return speeds_kmh[ALL_VEHICLES]
    if flaw_of(speeds_kmh):
        return None
    weights = {vehicles: flows_vph.get(vehicles) for vehicles in speeds_kmh}
    # German loops count all vehicles and lorries, but time cars and lorries.
    uncounted = [vehicles for vehicles in speeds_kmh if vehicles not in flows_vph]
    if len(uncounted) == 1 and (total_vph := flows_vph.get(ALL_VEHICLES)) is not None:
        weights[uncounted[0]] = max(0.0, total_vph - sum(filter(None, weights.values())))
    passed = [(flow, speeds_kmh[vehicles]) for vehicles, flow in weights.items() if flow != 0]
    known = [(flow, speed) for flow, speed in passed if flow and speed]
    if not known or len(known) < len(passed):
        return None
    return sum(flow * speed for flow, speed in known) / sum(flow for flow, _ in known)


def flaw_of(classes: Collection[VehicleClass]) -> str | None:
    """Why the classes do not hold each vehicle once, as words that follow "the classes"."""
    return _flaw_of(frozenset(classes))


@lru_cache(maxsize=256)
def _flaw_of(classes: frozenset[VehicleClass]) -> str | None:
    if len(classes) < 2:
        return "leave vehicles out"
    tags = {tag for leaves in classes for tag, _ in leaves} - {OPERATOR, "typeOfWeight"}
    if tags == {TYPE}:
        return _flaw_of_types([{word for _, word in leaves} for leaves in classes])
    if len(tags) == 1 and (measure := tags.pop()) in SPANS:
        return _flaw_of_ranges(sorted(_range(leaves, measure) for leaves in classes), measure)
    return "may overlap"


def _flaw_of_types(classes: list[set[str]]) -> str | None:
    widened = [own.union(*(INCLUDES.get(word, ()) for word in own)) for own in classes]
    named = set().union(*widened)
    if len(named) < sum(map(len, widened)):
        return "overlap"
    return None if REST in named or (named & CARS and named & LORRIES) else "leave vehicles out"


def _flaw_of_ranges(ranges: list[tuple[float, float]], measure: str) -> str | None:
    steps = [low - high for (_, high), (low, _) in pairwise(ranges)]
    if min(steps) < 0:
        return "overlap"
    least, most = SPANS[measure]
    is_whole = max(steps) < ROUNDING and ranges[0][0] <= least and ranges[-1][1] >= most
    return None if is_whole else "leave vehicles out"


def _range(leaves: VehicleClass, measure: str) -> tuple[float, float]:
    low, high = -math.inf, math.inf
    half_step = 0.5 if measure == AXLES else 0  # "up to 2" meets "from 3"
    for (_, operator), (tag, text) in pairwise(leaves):
        if tag != measure or not text.replace(".", "", 1).isdecimal():
            continue
        margin = half_step if "equal" in operator.lower() else -half_step
        if not operator.startswith("less"):
            low = float(text) - margin
        if not operator.startswith("greater"):
            high = float(text) + margin
    return low, high
