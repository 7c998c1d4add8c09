"""The places at which a jam may start. All three layers use this one list."""

from dataclasses import dataclass

from motorway.files.network import Link
from motorway.layout.road import Road
from motorway.units import LASTING_SHARE

NARROWER = 0.95  # a link with under this share of the last link's capacity is a bottleneck
MERGE_REACH_KM = 0.35  # a merge's jam may have its head past a station this near


@dataclass(frozen=True)
class Bottleneck:
    name: str
    segment: int  # the first segment after the bottleneck; the jam stands upstream of it
    origins: tuple[int, ...]  # all that join there, metered or not
    stated_vph: float | None  # its capacity, if a meter's `merge` gives one


def bottlenecks(road: Road) -> list[Bottleneck]:
    """Merges, lane drops, links with less capacity, and what meters name. In order of segments."""
    names = {
        int(road.segments_of[link.id][0]): name
        for link in road.motorway_links
        if (name := _name_at_start(road, link))
    }
    for origin in road.network.origins:
        if spot := origin.meter and origin.meter.bottleneck:
            names.setdefault(
                road.segment_at(spot.link, spot.at_km), f"the bottleneck in {spot.link}"
            )
    found = []
    for segment, name in sorted(names.items()):
        origins = tuple(n for n, merge in enumerate(road.merge_segment) if merge == segment)
        stated = [road.merges[n].capacity_vph_lane for n in origins if n in road.merges]
        stated_vph = LASTING_SHARE * min(stated) * float(road.lanes[segment]) if stated else None
        found.append(Bottleneck(name, segment, origins, stated_vph))
    return found


def bottleneck_names(road: Road) -> dict[int, str]:
    """The bottlenecks' names, by the first segment after each."""
    return {bottleneck.segment: bottleneck.name for bottleneck in bottlenecks(road)}


def _name_at_start(road: Road, link: Link) -> str | None:
    before, onward = road.links_to[link.from_node], road.links_from[link.from_node]
    if not before:
        return None
    if ramps := [origin.id for origin in road.network.origins if origin.node == link.from_node]:
        return f"the merge of {' and '.join(ramps)}"
    if len(before) > 1:
        return f"the merge before {link.id}"
    if before[0].lanes > sum(it.lanes for it in onward):
        return f"the lane drop before {link.id}"
    if len(onward) == 1 and before[0].id in road.segments_of:
        capacity_vph = road.capacity_vph(road.parameters)
        own_vph, before_vph = (
            capacity_vph[road.segments_of[side.id][0]] for side in (link, before[0])
        )
        if own_vph < NARROWER * before_vph:
            return f"the narrows of {link.id}"
    return None
