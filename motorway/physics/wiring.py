"""The road's graph as index lists, so that the equations need no loops."""

import numpy as np

from motorway.files.network import Link
from motorway.layout.road import Road
from motorway.physics.groups import Groups
from motorway.units import SECONDS_PER_HOUR

STORE_LANE_CAPACITY_VPH = 1800.0


class Wiring:
    """Links are numbered motorway links first. A cell is a segment or a store-and-forward link."""

    def __init__(self, road: Road) -> None:
        self._road = road
        self._links = road.motorway_links + road.store_links
        names = sorted({node for link in self._links for node in (link.from_node, link.to_node)})
        self._node = {name: n for n, name in enumerate(names)}
        self._wire_nodes(names)
        self._wire_cells()
        self._wire_lanes(names)
        self._wire_stores()

    def _by_node(self, nodes: list[int]) -> Groups:
        return Groups(nodes, len(self._node))

    def _wire_nodes(self, names: list[str]) -> None:
        road, network = self._road, self._road.network
        self.link_start = [self._node[link.from_node] for link in self._links]
        self.link_end = [self._node[link.to_node] for link in self._links]
        self.motorway_start = self.link_start[: len(road.motorway_links)]
        self.motorway_end = self.link_end[: len(road.motorway_links)]
        self.origin_node = [self._node[origin.node] for origin in network.origins]
        self.exit_node = [self._node[exit_.node] for exit_ in network.exits]
        self.leaving = self._by_node(self.link_start)
        self.entering = self._by_node(self.link_end)
        self.entering_motorway = self._by_node(self.motorway_end)
        self.origins_at = self._by_node(self.origin_node)
        self.exits_at = self._by_node(self.exit_node)
        self.ends_at = self._by_node([self.exit_node[n] for n in road.end_exits])
        self.is_end = 1.0 * (self.leaving.sizes == 0)
        self.exit_shares = list(range(len(network.exits)))
        # A link that leaves its node alone points past the shares, at a constant 1.
        share_of = {
            branch.id: len(network.exits) + n for n, branch in enumerate(road.diverging_links)
        }
        self.link_share = [share_of.get(link.id, len(road.share_ids)) for link in self._links]

    def _wire_cells(self) -> None:
        road, count = self._road, self._road.segment_count
        self.first_segment = [int(own[0]) for own in road.segments_of.values()]
        self.last_segment = [int(own[-1]) for own in road.segments_of.values()]
        store_cells = [count + n for n in range(len(road.store_links))]
        self.first_cell = self.first_segment + store_cells
        self.last_cell = self.last_segment + store_cells
        # Indices into [a value per segment; a value per motorway link, from beyond its end].
        self.upstream, self.downstream = list(range(-1, count - 1)), list(range(1, count + 1))
        for n, (first, last) in enumerate(zip(self.first_segment, self.last_segment, strict=True)):
            self.upstream[first] = self.downstream[last] = count + n

    def _wire_lanes(self, names: list[str]) -> None:
        """The widest link into a node is the mainline there; all other traffic merges into it."""
        road = self._road
        mainline = {
            name: max(road.links_to[name], key=lambda link: (link.kind == "motorway", link.lanes))
            for name in names
            if road.links_to[name]
        }
        self.is_side_link = np.array(
            [mainline[link.to_node] is not link for link in self._links], float
        )
        self.has_mainline = np.array([name in mainline for name in names], dtype=float)

        def lanes_gained(node: str) -> int:
            lanes_out = sum(link.lanes for link in road.links_from[node])
            return lanes_out - mainline[node].lanes if node in mainline and lanes_out else 0

        links, exit_nodes = road.motorway_links, {exit_.node for exit_ in road.network.exits}
        self.added_lanes = np.array([max(0, lanes_gained(it.from_node)) for it in links], float)
        self.dropped_lanes = np.zeros(road.segment_count)
        for link, last in zip(links, self.last_segment, strict=True):
            # Lanes that end at an exit carry its traffic away, and squeeze nobody.
            if mainline[link.to_node] is link and link.to_node not in exit_nodes:
                self.dropped_lanes[last] = max(0, -lanes_gained(link.to_node))

    def _wire_stores(self) -> None:
        """The delay of Margonis 3.13 is a row of cells that each hold traffic for about a step."""
        road, stores = self._road, self._road.store_links
        self.store_link = list(range(len(road.motorway_links), len(self._links)))
        self.store_end = [self._node[link.to_node] for link in stores]
        self.store_lane_km = np.array([link.length_km * link.lanes for link in stores])
        self.store_capacity_vph = np.array(
            [link.capacity_vph or STORE_LANE_CAPACITY_VPH * link.lanes for link in stores]
        )
        delay_s = np.array([max(self._travel_time_s(link), road.step_s) for link in stores])
        self.store_travel_time_h = delay_s / SECONDS_PER_HOUR
        cells = np.floor(delay_s / road.step_s + 1e-9).astype(int)
        owner = np.repeat(np.arange(len(stores)), cells)
        self.store_of_delay_cell: list[int] = owner.tolist()
        self.delay_cell_h = (delay_s / cells)[owner] / SECONDS_PER_HOUR
        self.last_delay_cell: list[int] = (np.cumsum(cells) - 1).tolist()
        self.delay_cells = Groups(self.store_of_delay_cell, len(stores))
        # Indices into [outflow per delay cell; inflow per store-and-forward link].
        self.delay_upstream = list(range(-1, len(owner) - 1))
        for n, first in enumerate(np.cumsum(cells) - cells):
            self.delay_upstream[first] = len(owner) + n

    def _travel_time_s(self, link: Link) -> float:
        free_speed_kmh = self._road.network.physics_of(link).free_speed_kmh
        return link.travel_time_s or link.length_km / free_speed_kmh * SECONDS_PER_HOUR
