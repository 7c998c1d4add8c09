"""A road as SUMO's edges and lanes.

Lanes are numbered from the right. Ramps join and leave on the right, on lanes of their own, so no
two streams ever enter one lane at a node: all merging is done by changing lanes.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from evaluation.plants.sumo.options import SumoOptions
from evaluation.scenarios.scenario import Scenario
from motorway.files.network import Link, Origin
from motorway.layout.road import Road
from motorway.units import KMH_PER_M_S

RAMP_SPEED_M_S = 60 / KMH_PER_M_S
CREEPING_VEHICLE_M = 11.0  # a metered queue moves, and so takes more room than a standing one
APPROACH_M = 50.0  # before the arrival loop
SHORTEST_STORAGE_M, UNLIMITED_STORAGE_M = 100.0, 500.0
RUN_UP_M = 250.0  # from the stop line to the motorway: enough to reach about 75 km/h
EXIT_M = 150.0
SHORTEST_EDGE_M = 40.0
INCIDENT_M = 50.0


@dataclass(frozen=True)
class Edge:
    id: str
    length_m: float
    lanes: int
    speed_m_s: float
    merging_lanes: int = 0  # on the right, and about to end
    segment: int | None = None

    @property
    def lane_ids(self) -> list[str]:
        return [f"{self.id}_{n}" for n in range(self.lanes)]


@dataclass
class EdgeLayout:
    """Chains of edges. Their ids are numbers, since SUMO allows fewer characters than we do."""

    links: dict[str, list[Edge]] = field(default_factory=dict)
    origins: list[list[Edge]] = field(default_factory=list)  # a signal ends the first edge
    exits: list[Edge] = field(default_factory=list)
    connections: list[tuple[Edge, int, Edge, int]] = field(default_factory=list)

    def connect(self, a: Edge, first_of_a: int, b: Edge, first_of_b: int, lanes: int) -> None:
        self.connections += [(a, first_of_a + n, b, first_of_b + n) for n in range(lanes)]

    def place(self, link: str, at_m: float) -> tuple[Edge, float]:
        for edge in self.links[link][:-1]:
            if at_m < edge.length_m:
                return edge, at_m
            at_m -= edge.length_m
        return self.links[link][-1], at_m


def lay_out(scenario: Scenario, options: SumoOptions) -> EdgeLayout:
    """An exit is as wide as its highest share of the day requires."""
    road, top_shares = scenario.road, scenario.share.values.max(axis=0)
    network, layout = road.network, EdgeLayout()
    layout.origins = [_origin(road, n, origin) for n, origin in enumerate(network.origins)]
    exit_lanes: dict[str, int] = {}  # by node: what each link into it gives to its exits
    for exit_, share in zip(network.exits, top_shares, strict=False):
        needed = math.ceil(share * max(it.lanes for it in road.links_to[exit_.node]) - 1e-9)
        exit_lanes[exit_.node] = max(exit_lanes.get(exit_.node, 1), needed)
    for n, link in enumerate(network.links):
        joining = sum(lanes for _, lanes in _streams(road, link))
        leaving = exit_lanes.get(link.to_node, 0) if road.links_from[link.to_node] else 0
        extra_lanes = max(joining - link.lanes, 0), leaving
        layout.links[link.id] = _link(scenario, f"link{n}", link, extra_lanes, options)
    for chain in (*layout.origins, *layout.links.values()):
        for a, b in pairwise(chain):
            lanes = min(a.lanes, b.lanes)
            layout.connect(a, a.lanes - lanes, b, b.lanes - lanes, lanes)
            layout.connections += [(a, 0, b, n) for n in range(b.lanes - lanes)]
    for link in network.links:
        _connect_start(layout, road, link)
    for n, exit_ in enumerate(network.exits):
        last = [layout.links[it.id][-1] for it in road.links_to[exit_.node]]
        widths = [
            feeder.lanes if n in road.end_exits else exit_lanes[exit_.node] for feeder in last
        ]
        edge = Edge(f"exit{n}", EXIT_M, sum(widths), last[0].speed_m_s)
        layout.exits.append(edge)
        for k, source in enumerate(last):
            layout.connect(source, 0, edge, sum(widths[:k]), widths[k])
    return layout


def _origin(road: Road, n: int, origin: Origin) -> list[Edge]:
    speed_m_s = road.parameters.free_speed_kmh[road.merge_segment[n]] / KMH_PER_M_S
    lanes = (origin.meter and origin.meter.signal and origin.meter.signal.lanes) or origin.lanes
    storage_m = SHORTEST_STORAGE_M
    if origin.meter:
        room_m = road.max_queue_veh[n] * CREEPING_VEHICLE_M / lanes
        storage_m = max(room_m, storage_m) if math.isfinite(room_m) else UNLIMITED_STORAGE_M
    is_ramp = origin.meter or road.links_to[origin.node]
    storage = Edge(
        f"origin{n}", APPROACH_M + storage_m, lanes, RAMP_SPEED_M_S if is_ramp else speed_m_s
    )
    widths = [lanes] if lanes == origin.lanes else [lanes, origin.lanes]
    run_up = [
        Edge(f"origin{n}.{k + 1}", RUN_UP_M / len(widths), width, speed_m_s)
        for k, width in enumerate(widths)
    ]
    return [storage, *run_up]


def _streams(road: Road, link: Link) -> list[tuple[Link | int, int]]:
    """The origins and links that feed a link, from the right, with the lanes that go on."""
    origins = [
        (n, origin)
        for n, origin in enumerate(road.network.origins)
        if origin.node == link.from_node
    ]
    streams: list[tuple[Link | int, int]] = [
        (n, origin.lanes) for n, origin in sorted(origins, key=lambda pair: pair[1].lanes)
    ]
    for source in sorted(road.links_to[link.from_node], key=lambda it: it.lanes):
        streams.append((source, min(source.lanes, link.lanes)))
    return streams


def _link(
    scenario: Scenario, name: str, link: Link, extra_lanes: tuple[int, int], options: SumoOptions
) -> list[Edge]:
    """Cut at each segment's end, where a ramp's lane ends or starts, and before an incident."""
    road = scenario.road
    length_m, (joining, leaving) = 1000 * link.length_km, extra_lanes
    segments = road.segments_of.get(link.id)
    cuts_m = np.linspace(0, length_m, 2 if segments is None else len(segments) + 1).tolist()

    def cut(at_m: float) -> float:
        nearest_m = min(cuts_m, key=lambda it: abs(it - at_m))
        if abs(nearest_m - at_m) < SHORTEST_EDGE_M or not 0 < at_m < length_m:
            return nearest_m
        cuts_m.append(at_m)
        return at_m

    merged_m = cut(options.acceleration_lane_m) if joining else 0
    parting_m = cut(length_m - options.deceleration_lane_m) if leaving else length_m
    for timed in scenario.incidents:
        if segments is not None and timed.incident.segment in segments:
            cut((timed.incident.segment - segments[0] + 1) * length_m / len(segments) - INCIDENT_M)
    if link.from_node == link.to_node and len(cuts_m) == 2:  # no edge may end where it starts
        cuts_m.append(length_m / 2)
    speed_m_s = road.network.physics_of(link).free_speed_kmh / KMH_PER_M_S
    if link.travel_time_s:
        speed_m_s = length_m / link.travel_time_s
    edges = []
    for k, (start_m, end_m) in enumerate(pairwise(sorted(cuts_m))):
        merging = joining if start_m < merged_m else 0
        lanes = link.lanes + max(merging, leaving if end_m > parting_m else 0)
        ending = max(merging - leaving, 0) if parting_m <= merged_m else merging  # or they weave
        middle_km = (start_m + end_m) / 2000
        segment = None if segments is None else road.segment_at(link.id, middle_km)
        edges.append(Edge(f"{name}.{k}", end_m - start_m, lanes, speed_m_s, ending, segment))
    return edges


def _connect_start(layout: EdgeLayout, road: Road, link: Link) -> None:
    """At a diverge, the widest link takes the left lanes, and the others the right ones."""
    first, streams = layout.links[link.id][0], _streams(road, link)
    is_widest = link is max(road.links_from[link.from_node], key=lambda it: it.lanes)
    free = first.lanes
    for source, lanes in reversed(streams):
        if isinstance(source, Link):
            last = layout.links[source.id][-1]
            start = last.lanes - (lanes if is_widest else source.lanes)
        else:
            last, start = layout.origins[source][-1], 0
        free -= lanes
        layout.connect(last, start, first, free, lanes)
