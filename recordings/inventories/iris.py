"""A corridor from IRIS's metro_config.xml, which lists its nodes in the order of travel."""

import math
import re
from difflib import get_close_matches
from itertools import accumulate, pairwise
from pathlib import Path

from motorway.errors import InputError, suggestion
from recordings.inventories.corridor import (
    MAX_GAP_KM,
    Choice,
    Corridor,
    Notes,
    OnRamp,
    Stretch,
    slug,
)
from recordings.inventories.iris_nodes import NodeReader, is_set, label_of
from recordings.xml_stream import Element, elements

EARTH_RADIUS_KM = 6371.0
ZONES = {"E": "America/New_York", "C": "America/Chicago", "M": "America/Denver"}
ZONES |= {"P": "America/Los_Angeles"}

Placed = tuple[float, Element]  # a node and its km


def read_corridor(path: Path, choice: Choice, notes: Notes) -> Corridor:
    if choice.freeway:
        raise InputError(
            f"{path}: this is an IRIS configuration. Give --corridor, and no --freeway."
        )
    root, corridor = _chosen_corridor(path, choice)
    name = _name(corridor)
    nodes = _in_range(corridor, choice)
    # Inactive nodes still trace the road's curves.
    steps_km = (_distance_km(*pair) for pair in pairwise(nodes))
    placed = list(zip(accumulate(steps_km, initial=0.0), nodes, strict=False))
    notes.add("Lengths are straight lines from node to node")
    for node in nodes:
        if not _is_in_use(node) and (node.children or node.get("n_type", "Station") != "Station"):
            notes.add("Inactive and abandoned nodes are left out", label_of(node))
    reader = NodeReader(nodes, notes)
    groups = _unbroken([it for it in placed if _is_in_use(it[1])])
    stretches = [it for group in groups if (it := _stretch(group, reader, notes))]
    if not stretches:
        cause = "no active station with a mainline detector" if groups else "no active nodes"
        raise InputError(
            f"{path}: {name} has {cause}{' in that range' if choice.start or choice.end else ''}, "
            "so its traffic cannot be estimated. Choose another corridor or range."
        )
    return Corridor(slug(name), _zone(root, notes), stretches)


def _name(corridor: Element) -> str:
    return f"{corridor.get('route')} {corridor.get('dir', '')}".strip()


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())


def _chosen_corridor(path: Path, choice: Choice) -> tuple[Element, Element]:
    asked = " ".join(it for it in (choice.corridor, choice.direction) if it)
    found = elements(path, ["corridor"])
    root, names = next(found), {}
    for corridor in found:
        name = _name(corridor)
        if choice.corridor and _key(name) in (_key(asked), _key(asked) + "B"):
            return root, corridor
        names[_key(name)] = name
    near = [it for it in names if _key(asked) in it] or get_close_matches(_key(asked), names, 5)
    problem = f"it has no corridor '{asked}'. " if choice.corridor else ""
    listed = "; ".join(names[it] for it in (near if choice.corridor and near else names))
    raise InputError(f"{path}: {problem}Choose --corridor from: {listed or 'none'}.")


def _in_range(corridor: Element, choice: Choice) -> list[Element]:
    nodes = list(corridor.all("r_node"))
    places = {
        name: n
        for key in ("station_id", "name")
        for n, node in enumerate(nodes)
        if (name := node.get(key, ""))
    }
    by_lower_case = {name.lower(): n for name, n in places.items()}
    ends = []
    for option, given, default in (("--from", choice.start, 0), ("--to", choice.end, len(nodes))):
        if given is not None and given.lower() not in by_lower_case:
            raise InputError(
                f"{corridor.path}: {option} {given} is no station or node of {_name(corridor)}. "
                f"{suggestion(given, places)}"
            )
        ends.append(default if given is None else by_lower_case[given.lower()])
    return nodes[min(ends) : max(ends) + 1]


def _is_in_use(node: Element) -> bool:
    return is_set(node, "active", "t") and not is_set(node, "abandoned")


def _distance_km(first: Element, second: Element) -> float:
    for node in (first, second):
        if not (abs(node.number("lat")) <= 90 and abs(node.number("lon")) <= 180):
            raise node.error("its lat and lon are not degrees. Correct them.")
    north, east = (math.radians(second.number(it) - first.number(it)) for it in ("lat", "lon"))
    return EARTH_RADIUS_KM * math.hypot(north, east * math.cos(math.radians(first.number("lat"))))


def _is_common(node: Element, kind: str) -> bool:
    """At such a node the whole road comes out of another corridor, or runs into one."""
    return node.get("transition", "") == "Common" and node.get("n_type", "") == kind


def _unbroken(placed: list[Placed]) -> list[list[Placed]]:
    groups = [placed[:1]] if placed else []
    for (before_km, before), (km, node) in pairwise(placed):
        if (
            km - before_km > MAX_GAP_KM
            or _is_common(before, "Exit")
            or _is_common(node, "Entrance")
        ):
            groups.append([])
        groups[-1].append((km, node))
    return groups


def _stretch(group: list[Placed], reader: NodeReader, notes: Notes) -> Stretch | None:
    first, last = group[0][1], group[-1][1]
    if not any(reader.mainline_loops(node) for _, node in group):
        span = f"{label_of(first)} to {label_of(last)}"
        notes.add("Stretches without a mainline detector are left out", span)
        return None
    source = None
    if _is_common(first, "Entrance"):
        # The mainline starts here. Only a meter makes it more than an upstream end.
        ramps = reader.points(*group[0]) if first.find("meter") else []
        source = next((it for it in ramps if isinstance(it, OnRamp)), None)
        group = group[1:]
    if _is_common(last, "Exit"):
        group = group[:-1]
    return Stretch([point for km, node in group for point in reader.points(km, node)], source)


def _zone(root: Element, notes: Notes) -> str:
    stated = re.search(r"\b([ECMP])[SD]T\b", root.get("time_stamp", ""))
    zone = ZONES[stated[1] if stated else "C"]
    notes.add(
        f"The time zone is {zone}, " + ("by the file's stamp" if stated else "as in Minnesota")
    )
    return zone
