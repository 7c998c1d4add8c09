"""What one IRIS node holds: a station, an entrance or an exit, with its loops and meter."""

import math
from collections import Counter
from dataclasses import replace

from motorway.errors import InputError
from motorway.files.meters import Meter
from motorway.files.network import MAX_LANES
from motorway.importers.corridor import (
    MIN_RATE_VPH,
    IdMaker,
    Notes,
    OffRamp,
    OnRamp,
    Point,
    Sensor,
    Station,
)
from motorway.io.xml_stream import Element
from motorway.units import METRES_PER_FOOT, QUEUED_VEHICLE_M

# Detector categories. Of each list, the first group that a node has is used.
MAINLINE = [("", "A", "H", "HT"), ("CD",), ("R",)]  # auxiliary, HOV and toll lanes count as lanes
PASSAGE = [("P",), ("M",), ("",)]  # past the meter, or else where the ramp merges
EXIT = [("X",), ("", "A", "CD", "M")]
QUEUE, BYPASS = [("Q",)], [("B",)]
GREEN = "G"  # counts the meter's greens, not vehicles
# Today's IRIS writes a word, and its database has letters of its own for some.
CODES = {
    **{"MAINLINE": "", "AUXILIARY": "A", "BYPASS": "B", "CDLANE": "CD", "SHOULDER": "D"},
    **{"GREEN": "G", "HOV": "H", "HOT": "HT", "PARKING": "PK", "MERGE": "M", "OMNIBUS": "O"},
    **{"PASSAGE": "P", "QUEUE": "Q", "REVERSIBLE": "R", "VELOCITY": "V", "EXIT": "X"},
    **{"WRONGWAY": "Y", "C": "CD", "T": "HT", "K": "PK"},
}
MAX_WAIT_S = 7200
# The least and the most of each number that may be left unstated.
RANGES: dict[str, dict[str, tuple[float, float]]] = {
    "r_node": {"lanes": (0, MAX_LANES)},
    "detector": {"lane": (-math.inf, math.inf)},
    "meter": dict.fromkeys(("storage", "max_wait"), (-math.inf, math.inf)),
}


def is_set(element: Element, flag: str, default: str = "f") -> bool:
    return element.get(flag, default).lower() in ("t", "true")


def is_in_use(node: Element) -> bool:
    return is_set(node, "active", "t") and not is_set(node, "abandoned")


def category_of(loop: Element) -> str:
    given = "".join(filter(str.isalnum, loop.get("category", "").upper()))
    return CODES.get(given, given)


def label_of(node: Element) -> str:
    return " ".join(
        (node.get("station_id", "") or node.get("label", "") or node.get("name")).split()
    )


def sound_nodes(nodes: list[Element], notes: Notes) -> list[Element]:
    """The nodes without what cannot be read in them, which the notes name."""
    placed = []
    for node in nodes:
        lat, lon = _number(node, "lat"), _number(node, "lon")
        if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon):
            placed.append(node)
        else:
            notes.add(
                "Nodes without `lat` and `lon` in degrees are left out. Correct them", _place(node)
            )
    in_use = (node for node in placed if is_in_use(node))
    uses = Counter(
        name for node in in_use for name in {loop.get("name", "") for loop in _live(node)}
    )
    return [_sound(node, uses, notes) for node in placed]


def _sound(element: Element, uses: Counter[str], notes: Notes) -> Element:
    """`uses` counts the nodes that list each loop."""
    attributes, children = dict(element.attributes), []
    for key, (least, most) in RANGES.get(element.tag, {}).items():
        if key in attributes and not least <= _number(element, key) <= most:
            notes.add(f"An impossible `{key}` is taken as unstated. Correct it", _place(element))
            del attributes[key]
    if element.tag == "r_node":
        attributes.setdefault("name", f"line-{element.line}")
    for child in element.children:
        name = child.get("name", "")
        if child.tag in ("detector", "meter") and not name:
            notes.add("Loops and meters without a `name` are left out. Correct them", _place(child))
        elif child.tag == "detector" and uses[name] > 1:
            notes.add("Loops that two nodes list are left out. Correct one", _place(child))
        else:
            children.append(_sound(child, uses, notes))
    return replace(element, attributes=attributes, children=children)


def _number(element: Element, key: str) -> float:
    """NaN if it is absent, or no number."""
    try:
        return element.number(key)
    except InputError:
        return math.nan


def _place(element: Element) -> str:
    name = element.get("station_id", "") or element.get("name", "")
    return f"line {element.line} ({name[:40]})" if name else f"line {element.line}"


class NodeReader:
    def __init__(self, nodes: list[Element], notes: Notes) -> None:
        self._notes, self._ramp_names = notes, IdMaker()
        self._detector_names = IdMaker(
            loop.get("name") for node in nodes for loop in node.all("detector")
        )

    def mainline_loops(self, node: Element) -> tuple[str, ...]:
        return _loops(node, MAINLINE) if node.get("n_type", "Station") == "Station" else ()

    def points(self, km: float, node: Element) -> list[Point]:
        kind, points = node.get("n_type", "Station"), list[Point]()
        if kind == "Station":
            points += self._station(km, node)
        elif kind == "Entrance":
            points += self._entrance(km, node)
        elif kind == "Exit":
            name = self._ramp_names.new("off", label_of(node))
            points.append(OffRamp(km, name, self._sensor(_loops(node, EXIT), name, "count")))
        else:
            self._notes.add("Intersections and accesses are not modelled", label_of(node))
        self._note_unused(node, points)
        return points

    def _station(self, km: float, node: Element) -> list[Station]:
        loops, lanes = self.mainline_loops(node), lanes_of(node)
        if not loops:
            return [Station(km, lanes)] if lanes else []
        name = node.get("station_id", "") or node.get("name")
        if len(loops) < lanes:
            self._notes.add("Lanes without a loop are taken to carry as much as the others", name)
        elif len(loops) > lanes:
            self._notes.add("Stations with more loops than lanes get a lane for each loop", name)
        kinds = {detector.get("name"): category_of(detector) for detector in _live(node)}
        auxiliary, hov = (
            tuple(n for n, loop in enumerate(loops, 1) if kinds[loop] in codes)
            for codes in (("A",), ("H", "HT"))
        )
        if hov:
            self._notes.add("HOV and toll lanes count as ordinary lanes")
        # IRIS leaves such lanes out of a station's mean. A station needs one that is not marked.
        marks = (auxiliary, hov) if len(auxiliary + hov) < len(loops) else ((), ())
        sensor = Sensor(self._detector_names.exact(name), loops, *marks)
        return [Station(km, min(MAX_LANES, max(lanes, len(loops))), sensor)]

    def _entrance(self, km: float, node: Element) -> list[OnRamp]:
        meters, lanes = list(node.all("meter")), max(1, lanes_of(node))
        if meters:
            name = self._ramp_names.exact(meters[0].get("name"))
        else:
            name = self._ramp_names.new("on", label_of(node))
        for other in meters[1:]:
            self._notes.add("A second meter on one entrance is left out", other.get("name"))
        found = {
            "arrival": self._sensor(_loops(node, QUEUE), name, "queue"),
            "passage": self._sensor(_loops(node, PASSAGE), name, "passage"),
        }
        meter = self._meter(meters[0], lanes) if meters else None
        ramps = [
            OnRamp(
                km,
                name,
                lanes,
                meter,
                {role: detector for role, detector in found.items() if detector},
            )
        ]
        # A merge loop counts the bypass lane too; a passage loop does not.
        if _loops(node, PASSAGE[:1]) and _loops(node, BYPASS):
            bypass = self._ramp_names.new(name, "bypass")
            sensor = Sensor(self._detector_names.new(bypass, "passage"), _loops(node, BYPASS))
            ramps.append(OnRamp(km, bypass, 1, None, {"passage": sensor}))
            self._notes.add("A bypass lane is an unmetered origin of its own", bypass)
        return ramps

    def _meter(self, meter: Element, lanes: int) -> Meter:
        self._notes.add(
            f"Meters release at least {MIN_RATE_VPH:g} veh/h, and store a vehicle in each "
            f"{QUEUED_VEHICLE_M:g} m of each of the entrance's lanes"
        )
        limits, wait_s = {}, meter.number("max_wait", "240")
        queue_veh = meter.number("storage", "0") * METRES_PER_FOOT / QUEUED_VEHICLE_M
        if queue_veh >= 1:
            limits["max_queue_veh"] = float(round(lanes * queue_veh))
        else:
            problem = "A storage of under one vehicle is taken as unknown, and limits no queue"
            self._notes.add(problem, meter.get("name"))
        if 0 < wait_s <= MAX_WAIT_S:
            limits["max_wait_s"] = wait_s
        else:
            self._notes.add(
                f"A max_wait outside 1 to {MAX_WAIT_S} s is left out", meter.get("name")
            )
        return Meter(min_rate_vph=MIN_RATE_VPH, **limits)

    def _sensor(self, loops: tuple[str, ...], *words: str) -> Sensor | None:
        return Sensor(self._detector_names.new(*words), loops) if loops else None

    def _note_unused(self, node: Element, points: list[Point]) -> None:
        sensors = [
            sensor
            for point in points
            for sensor in (point.sensors.values() if isinstance(point, OnRamp) else [point.sensor])
        ]
        used = {loop for found in sensors if found for loop in found.loops}
        for loop in node.all("detector"):
            name, category = loop.get("name"), category_of(loop)
            if is_set(loop, "abandoned"):
                self._notes.add("Abandoned loops are left out", name)
            elif name not in used and category != GREEN:
                self._notes.add(
                    "Loops that count traffic a second time, or beside the road, are left out",
                    f"{name} ({category})" if category else name,
                )


def _live(node: Element) -> list[Element]:
    return [loop for loop in node.all("detector") if not is_set(loop, "abandoned")]


def _loops(node: Element, groups: list[tuple[str, ...]] | list[tuple[str]]) -> tuple[str, ...]:
    """The loops of the first group of categories that the node has, in the order of their lanes.

    Of two loops with the same category and lane number, only the first counts.
    """
    for group in groups:
        by_place: dict[tuple[float, bool, str, str], str] = {}
        for loop in _live(node):
            lane, category, name = loop.number("lane", "0"), category_of(loop), loop.get("name")
            if category in group:
                # An auxiliary lane lies to the right of the ordinary lane with its number.
                by_place.setdefault((lane, category != "A", category, "" if lane else name), name)
        if by_place:
            return tuple(by_place[it] for it in sorted(by_place))
    return ()


def lanes_of(node: Element) -> int:
    """A node's lanes, or 0 if it does not state them."""
    return int(node.number("lanes", "0"))
