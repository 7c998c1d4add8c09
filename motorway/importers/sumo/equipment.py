"""A SUMO model's induction loops as detectors, and its traffic lights as meters."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from motorway.errors import suggestion
from motorway.importers.corridor import IdMaker, Notes, Sensor
from motorway.importers.sumo.edges import Edges, open_lanes
from motorway.importers.sumo.model_files import Edge, ModelFiles
from motorway.importers.ways import Way, WayDetector

ABREAST_M = 25.0  # loops in different lanes and this near form one detector


class _Loop(NamedTuple):
    at_m: float
    id: str
    lane: Edge


def place_loops(model: ModelFiles, edges: Edges, notes: Notes) -> None:
    lanes = {lane.getID(): lane for edge in model.net.getEdges() for lane in edge.getLanes()}
    by_way: dict[Way, list[_Loop]] = defaultdict(list)
    for element in model.loops:
        name, lane_id = element.get("id"), element.get("lane")
        if lane_id not in lanes and not lane_id.startswith(":"):
            raise element.error(f"the net has no lane '{lane_id}'. {suggestion(lane_id, lanes)}")
        lane = lanes.get(lane_id)
        if lane is None or lane.getEdge().getID() not in edges.ways:
            notes.add("Loops within junctions, or on edges that are left out, are left out", name)
        elif lane not in open_lanes(lane.getEdge()):
            notes.add("Loops on lanes that are closed to cars and lorries are left out", name)
        else:
            at_m, length_m = element.number("pos"), lane.getLength()
            at_m = min(max(at_m + length_m * (at_m < 0), 0), length_m)
            by_way[edges.ways[lane.getEdge().getID()]].append(_Loop(at_m, name, lane))
    names = IdMaker(it.get("id") for it in model.loops)
    for way, loops in by_way.items():
        for row in _rows(loops, notes):
            at_km = sum(it.at_m for it in row) / len(row) / 1000
            way.detectors.append(WayDetector(at_km, _sensor(row, way, edges, names, notes)))


def _rows(loops: list[_Loop], notes: Notes) -> list[list[_Loop]]:
    """Groups the loops that lie abreast. Each row starts with the rightmost lane."""
    rows: list[list[_Loop]] = []
    for loop in sorted(loops, key=lambda it: it.at_m):
        if not rows or loop.at_m - rows[-1][0].at_m > ABREAST_M:
            rows.append([loop])
        elif any(it.lane is loop.lane for it in rows[-1]):
            notes.add(f"A second loop within {ABREAST_M:g} m in one lane is left out", loop.id)
        else:
            rows[-1].append(loop)
    return [sorted(row, key=lambda member: member.lane.getIndex()) for row in rows]


def _sensor(row: list[_Loop], way: Way, edges: Edges, names: IdMaker, notes: Notes) -> Sensor:
    ids = tuple(it.id for it in row)
    name = ids[0]
    if len(ids) > 1:
        general = [loop.id for loop in row if not edges.is_reserved(loop.lane)]
        name = names.common(general if len(general) > 1 else ids, way.id)
    is_partial = len(row) < way.lanes
    if is_partial:
        notes.add("Detectors that miss a lane give speed and occupancy, but no flow", name)
    reserved = tuple(n for n, loop in enumerate(row, 1) if edges.is_reserved(loop.lane))
    return Sensor(
        name,
        ids if len(ids) > 1 else (),
        hov_lanes=reserved if len(reserved) < len(row) else (),
        distrusted=("flow_vph",) if is_partial else (),
    )


def place_meters(edges: Edges, mainlines: Collection[Way]) -> None:
    """A meter's light stands where a road has only one way on, or where it joins the motorway."""
    taken: set[str] = set()
    for way in edges.ways.values():
        edge = edges.edge(way)
        lights = {it.getTLSID() for it in _links(edge)} - taken
        is_merge = any(it in mainlines for it in way.after)
        is_alone = len(edge.getToNode().getOutgoing()) == 1
        if lights and way not in mainlines and (is_merge or is_alone):
            taken.add(light := min(lights))
            way.meter = light


def light_entry(model: ModelFiles, edge: Edge, light: str) -> str | dict[str, Any]:
    """A signal's entry in the bridge file. It lists the ramp's links if the light has others."""
    own = sorted({it.getTLLinkIndex() for it in _links(edge)})
    every = {index for *_, index in model.net.getTLS(light).getConnections()}
    return light if set(own) == every else {"id": light, "links": own}


def _links(edge: Edge) -> list[Edge]:
    return [link for own in edge.getOutgoing().values() for link in own if link.getTLSID()]
