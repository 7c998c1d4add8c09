"""Hands a layout to netconvert. The drawing is schematic: every edge states its true length."""

from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from xml.sax.saxutils import quoteattr

from evaluation.plants.sumo.engine import netconvert
from evaluation.plants.sumo.layout import Edge, EdgeLayout
from motorway.layout.road import Road

Point = tuple[float, float]
ROW_M = 400.0  # between motorways
RAMP_SIDE_M = 60.0
NETCONVERT_OPTIONS = ("--no-internal-links", "--no-turnarounds", "--no-warnings")


def element(tag: str, **attributes: object) -> str:
    values = {
        key: round(value, 3) if isinstance(value, float) else value
        for key, value in attributes.items()
    }
    pairs = (f"{key}={quoteattr(str(value))}" for key, value in values.items())
    return f"<{tag} {' '.join(pairs)}/>"


def write_xml(path: Path, root: str, lines: Iterable[str]) -> None:
    path.write_text("\n".join([f"<{root}>", *lines, f"</{root}>\n"]), encoding="utf-8")


def build_road(road: Road, layout: EdgeLayout, path: Path) -> dict[str, str]:
    """Returns each metered ramp's signal."""
    drawing, network, points = _Drawing(), road.network, _node_points(road)
    names = {node: f"node{n}" for n, node in enumerate(points)}
    drawing.nodes = {names[node]: point for node, point in points.items()}
    for link in network.links:
        drawing.add(layout.links[link.id], names[link.from_node], names[link.to_node])
    for origin, chain in zip(network.origins, layout.origins, strict=True):
        (x, y), side_m = points[origin.node], RAMP_SIDE_M * bool(road.links_to[origin.node])
        drawing.nodes[chain[0].id] = x - sum(it.length_m for it in chain), y - side_m
        drawing.add(chain, chain[0].id, names[origin.node])
    for exit_, edge in zip(network.exits, layout.exits, strict=True):
        (x, y), side_m = points[exit_.node], RAMP_SIDE_M * bool(road.links_from[exit_.node])
        drawing.nodes[edge.id] = x + edge.length_m, y - side_m
        drawing.add([edge], names[exit_.node], edge.id)
    signals = {road.origin_ids[n]: layout.origins[n][1].id for n in road.metered}
    nodes = [
        element("node", id=name, x=x, y=y, type=_kind(name in signals.values()))
        for name, (x, y) in drawing.nodes.items()
    ]
    connections = [
        element("connection", **{"from": a.id}, to=b.id, fromLane=lane_a, toLane=lane_b)
        for a, lane_a, b, lane_b in layout.connections
    ]
    options = [*NETCONVERT_OPTIONS, "-o", path.name]
    for kind, lines in (("node", nodes), ("edge", drawing.edges), ("connection", connections)):
        write_xml(path.with_name(f"{kind}s.xml"), f"{kind}s", lines)
        options += [f"--{kind}-files", f"{kind}s.xml"]
    write_xml(path.with_name("signals.xml"), "tlLogics", _dark_programs(road, layout))
    netconvert(path.parent, [*options, "--tllogic-files", "signals.xml"])
    return signals


def _kind(has_signal: bool) -> str:
    return "traffic_light" if has_signal else "unregulated"


def _dark_programs(road: Road, layout: EdgeLayout) -> list[str]:
    """So that the files also run alone, with no control."""
    return [
        f'<tlLogic id="{edge.id}" type="static" programID="0" offset="0">'
        f"{element('phase', duration=3600, state='O' * edge.lanes)}</tlLogic>"
        for edge in (layout.origins[n][1] for n in road.metered)
    ]


class _Drawing:
    def __init__(self) -> None:
        self.nodes: dict[str, Point] = {}
        self.edges: list[str] = []

    def add(self, chain: list[Edge], start: str, end: str) -> None:
        """A node within a chain is named after the edge that it starts."""
        (x0, y0), (x1, y1) = self.nodes[start], self.nodes[end]
        *ends_m, length_m = accumulate(it.length_m for it in chain)
        bow_m = ROW_M / 2 if x1 <= x0 else 0  # the way back of a ring
        for edge, at_m in zip(chain[1:], ends_m, strict=True):
            share = at_m / length_m
            self.nodes[edge.id] = x0 + share * (x1 - x0), y0 + share * (y1 - y0) + bow_m
        names = [start, *(it.id for it in chain[1:]), end]
        for n, edge in enumerate(chain):
            ends = {"from": names[n], "to": names[n + 1]}
            sizes = {"numLanes": edge.lanes, "speed": edge.speed_m_s, "length": edge.length_m}
            self.edges += [element("edge", id=edge.id, **ends, **sizes).replace("/>", ">")]
            self.edges += [
                element("lane", index=lane, acceleration="true")
                for lane in range(edge.merging_lanes)
            ]
            if 0 < edge.merging_lanes < edge.lanes:  # nobody overtakes on an acceleration lane
                self.edges += [element("lane", index=edge.merging_lanes, changeRight="authority")]
            self.edges += ["</edge>"]


def _node_points(road: Road) -> dict[str, Point]:
    """Each run of links is a row, from left to right."""
    points: dict[str, Point] = {}
    y, last = ROW_M, None
    for link in (*road.motorway_links, *road.store_links):
        if link.from_node != last:
            y -= ROW_M
        x, _ = points.setdefault(link.from_node, (0, y))
        points.setdefault(link.to_node, (x + 1000 * link.length_km, y))
        last = link.to_node
    return points
