"""The places at which the layout alone lets a jam start: merges and lane drops."""

from motorway.layout.road import Road


def bottleneck_names(road: Road) -> dict[int, str]:
    """By the first segment after each."""
    names = {}
    for link in road.motorway_links:
        segment, before = int(road.segments_of[link.id][0]), road.links_to[link.from_node]
        ramps = [it.id for it in road.network.origins if it.node == link.from_node]
        lanes_out = sum(it.lanes for it in road.links_from[link.from_node])
        if before and ramps:
            names[segment] = f"the merge of {' and '.join(ramps)}"
        elif len(before) > 1:
            names[segment] = f"the merge before {link.id}"
        elif before and before[0].lanes > lanes_out:
            names[segment] = f"the lane drop before {link.id}"
    return names
