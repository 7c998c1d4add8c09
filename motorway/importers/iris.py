"""A corridor from IRIS's metro_config.xml, which lists its nodes in the order of travel."""

import re
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

from motorway.errors import InputError, suggestion
from motorway.importers.corridor import (
    MAX_GAP_KM,
    Corridor,
    ImportOptions,
    Notes,
    OnRamp,
    Station,
    Stretch,
    name_key,
    slug,
)
from motorway.importers.iris_nodes import (
    NodeReader,
    category_of,
    is_in_use,
    is_set,
    label_of,
    lanes_of,
    sound_nodes,
)
from motorway.importers.lines import Plane
from motorway.io.xml_stream import Element, elements

PARKING = "PK"  # a category of detector
ZONES = {"E": "America/New_York", "C": "America/Chicago", "M": "America/Denver"}
ZONES |= {"P": "America/Los_Angeles"}

NodeAtKm = tuple[float, Element]


def read_corridor(path: Path, options: ImportOptions, notes: Notes) -> Corridor:
    if options.freeway:
        raise InputError(
            f"{path}: this is an IRIS configuration. Give --corridor, and no --freeway."
        )
    root, corridor = _chosen_corridor(path, options)
    name = _name(corridor)
    nodes = sound_nodes(_in_range(corridor, options), notes)
    # Inactive nodes still trace the road's curves.
    lat_lon = [(node.number("lat"), node.number("lon")) for node in nodes] or [(0.0, 0.0)]
    plane = Plane(lat_lon[len(lat_lon) // 2])
    line = plane.line(lat_lon)
    placed = list(zip(line.km.tolist(), nodes, strict=False))
    notes.add("Lengths are straight lines from node to node")
    reader = NodeReader(nodes, notes)
    if not (groups := _useful_groups(placed, reader, notes)):
        where = " in that range" if options.start or options.end else ""
        faults = "".join(f"{line} " for line in notes.lines(4) if "Correct" in line)
        raise InputError(
            f"{path}: {name} {_cause(nodes)}{where}, so there is nothing to meter or to estimate. "
            f"{faults}Choose another corridor or range."
        )
    stretches = [replace(_stretch(group, reader, notes), line=line) for group in groups]
    return Corridor(slug(name), _zone(root, notes), stretches, plane)


def _useful_groups(
    placed: list[NodeAtKm], reader: NodeReader, notes: Notes
) -> list[list[NodeAtKm]]:
    """The stretches with a mainline detector or, on a road that has none, those with a ramp."""
    used = [pair for pair in placed if is_in_use(pair[1])]
    groups = _unbroken(used)
    kept = [
        stretch for stretch in groups if any(reader.mainline_loops(node) for _, node in stretch)
    ]
    lack = "a mainline detector" if kept else "a ramp"
    if not kept:
        notes.add("No active station has a mainline detector. Add some before you control it")
        if not used:
            notes.add("No node is active, so the road is built from the inactive ones")
            used = [pair for pair in placed if not is_set(pair[1], "abandoned")]
            groups = _unbroken(used)
        kept = [stretch for stretch in groups if any(_is_ramp(node) for _, node in stretch)]
    for _, node in (pair for pair in placed if pair not in used):
        if node.children or node.get("n_type", "Station") != "Station":
            notes.add("Inactive and abandoned nodes are left out", label_of(node))
    for group in (stretch for stretch in groups if stretch not in kept):
        span = f"{label_of(group[0][1])} to {label_of(group[-1][1])}"
        notes.add(f"Stretches without {lack} are left out", span)
    return kept


def _cause(nodes: list[Element]) -> str:
    """Why a corridor gives no network, as words that follow its name."""
    if any(category_of(loop) == PARKING for node in nodes for loop in node.all("detector")):
        return "is a rest area, with only parking detectors"
    if not nodes:
        return "has no nodes"
    return "has no ramp, and no active station with a mainline detector"


def _is_ramp(node: Element) -> bool:
    kind = node.get("n_type", "")
    return kind in ("Entrance", "Exit") and not _is_common(node, kind)


def _name(corridor: Element) -> str:
    return f"{corridor.get('route', '')} {corridor.get('dir', '')}".strip()


def _chosen_corridor(path: Path, options: ImportOptions) -> tuple[Element, Element]:
    asked = " ".join(word for word in (options.corridor, options.direction) if word)
    found = elements(path, ["corridor"])
    root, names = next(found), {}
    for corridor in found:
        name = _name(corridor)
        if options.corridor and name_key(name) in (name_key(asked), name_key(asked) + "b"):
            return root, corridor
        names[name_key(name)] = name
    near = [key for key in names if name_key(asked) in key] or get_close_matches(
        name_key(asked), names, 5
    )
    problem = f"it has no corridor '{asked}'. " if options.corridor else ""
    listed = "; ".join(names[key] for key in (near if options.corridor and near else names))
    raise InputError(f"{path}: {problem}Choose --corridor from: {listed or 'none'}.")


def _in_range(corridor: Element, options: ImportOptions) -> list[Element]:
    nodes = list(corridor.all("r_node"))
    places = {
        name: n
        for key in ("station_id", "name")
        for n, node in enumerate(nodes)
        if (name := node.get(key, ""))
    }
    by_lower_case = {name.lower(): n for name, n in places.items()}
    ends = []
    for option, given, default in (("--from", options.start, 0), ("--to", options.end, len(nodes))):
        if given is not None and given.lower() not in by_lower_case:
            raise InputError(
                f"{corridor.path}: {option} {given} is no station or node of {_name(corridor)}. "
                f"{suggestion(given, places)}"
            )
        ends.append(default if given is None else by_lower_case[given.lower()])
    return nodes[min(ends) : max(ends) + 1]


def _is_common(node: Element, kind: str) -> bool:
    """At such a node the whole road comes out of another corridor, or runs into one."""
    return node.get("transition", "") == "Common" and node.get("n_type", "") == kind


def _unbroken(placed: list[NodeAtKm]) -> list[list[NodeAtKm]]:
    """Splits the nodes at long gaps, and where the road joins or leaves another corridor."""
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


def _stretch(group: list[NodeAtKm], reader: NodeReader, notes: Notes) -> Stretch:
    first, last = group[0][1], group[-1][1]
    first_km = group[0][0]
    source = None
    if _is_common(first, "Entrance"):
        # The mainline starts here. Only a meter makes it more than an upstream end.
        ramps = reader.points(*group[0]) if first.find("meter") else []
        source = next((ramp for ramp in ramps if isinstance(ramp, OnRamp)), None)
        group = group[1:]
    if _is_common(last, "Exit"):
        group = group[:-1]
    points = [point for km, node in group for point in reader.points(km, node)]
    if not any(isinstance(it, Station) for it in points):
        notes.add("A stretch without a station has the lanes of its first node", label_of(first))
        points.insert(0, Station(first_km, max(lanes_of(first), 1)))
    return Stretch(points, source)


def _zone(root: Element, notes: Notes) -> str:
    stated = re.search(r"\b([ECMP])[SD]T\b", root.get("time_stamp", ""))
    zone = ZONES[stated[1] if stated else "C"]
    notes.add(
        f"The time zone is {zone}, " + ("by the file's stamp" if stated else "as in Minnesota")
    )
    return zone
