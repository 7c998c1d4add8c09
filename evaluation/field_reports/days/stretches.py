"""Which station's readings stand for each segment, and the routes that a report covers."""

from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np
from scipy.sparse import dok_array
from scipy.sparse.csgraph import dijkstra

from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.units import Array, Indices, Mask

JUNCTION_KM = 0.5  # a station beyond a ramp counts as this much further off, as the flow differs


@dataclass(frozen=True)
class ReportedRoute:
    name: str
    segments: Indices
    edges_km: Array


class Stretches:
    def __init__(self, road: Road, detectors: Detectors, ever_works: Mask) -> None:
        self.road, self.station_ids = road, detectors.mainline_ids
        distance_km = dijkstra(_graph(road), directed=False, indices=detectors.mainline.place)
        distance_km[~ever_works] = np.inf
        # By segment, all stations, the nearest first.
        self.nearest: Indices = distance_km.T.argsort(axis=1, kind="stable")
        self.routes = _routes(road)

    def by_segment(self, by_station: Array) -> Array:
        """Each row's values from the nearest station that has one."""
        values = by_station[:, self.nearest[:, 0]]
        for stations in self.nearest.T[1:]:
            if np.isfinite(values).all():
                break
            values = known_or(values, by_station[:, stations])
        return values


def _graph(road: Road) -> dok_array:
    junctions = {origin.node for origin in road.network.origins} | {
        exit_.node for exit_ in road.network.exits
    }
    graph = dok_array((road.segment_count, road.segment_count))
    for link in road.motorway_links:
        link_segments, onward = road.segments_of[link.id], road.links_from[link.to_node]
        is_junction = (
            link.to_node in junctions or len(onward) + len(road.links_to[link.to_node]) > 2
        )
        for pair in pairwise(link_segments):
            graph[pair] = road.length_km[link_segments[0]]
        for first in (
            road.segments_of[following.id][0]
            for following in onward
            if following.kind == "motorway"
        ):
            length_km = (road.length_km[link_segments[-1]] + road.length_km[first]) / 2
            graph[link_segments[-1], first] = length_km + JUNCTION_KM * is_junction
    return graph


def _routes(road: Road) -> list[ReportedRoute]:
    """Routes that cover each segment once, the longest first.

    A route runs from an upstream end along the widest links, or once round a ring.
    """
    chain, routes, taken = Chain(road), [], set[int]()
    for start in range(road.segment_count):
        onward = [start, *chain.downstream(start, np.inf)] if start not in taken else []
        if segments := list(takewhile(lambda it: it not in taken, onward)):
            taken.update(segments)
            first, last = (road.motorway_links[road.link_of_segment[segments[n]]] for n in (0, -1))
            name = first.id if first is last else f"{first.id} to {last.id}"
            edges_km = np.concatenate([[0], np.cumsum(road.length_km[segments])])
            routes.append(ReportedRoute(name, np.array(segments), edges_km))
    return sorted(routes, key=lambda it: -it.edges_km[-1])
