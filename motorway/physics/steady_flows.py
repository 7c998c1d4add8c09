"""Where each origin's traffic goes when nothing jams."""

import numpy as np

from motorway.layout.road import Road
from motorway.units import Array

LEAK = 1e-6  # so that a ring with no exit has a solution too


def segment_loads(road: Road, share: Array) -> Array:
    """Segment x origin: the flow that each veh/h of the origin puts on the segment."""
    links, exits = road.motorway_links + road.store_links, len(road.network.exits)
    of_link = dict(zip(road.share_ids[exits:], share[exits:] + LEAK, strict=True))
    passing, entering = np.zeros((len(links),) * 2), np.zeros((len(links), len(road.origin_ids)))
    for n, link in enumerate(links):
        node = link.from_node
        ways_out = sum(of_link.get(it.id, 1) for it in road.links_from[node])
        own = of_link.get(link.id, 1) / ways_out
        leaving = sum(share[k] for k in range(exits) if road.share_nodes[k] == node)
        passing[n] = [own * max(1 - LEAK - leaving, 0) * (it.to_node == node) for it in links]
        entering[n] = [own * (it.node == node) for it in road.network.origins]
    by_link = np.linalg.solve(np.eye(len(links)) - passing, entering)
    return by_link[road.link_of_segment].astype(float)
