"""The values that motorways have. No fit can leave them, and one that reaches them says so."""

from typing import NamedTuple

from estimation.calibration.draft import DataFinding, FindingKind
from motorway.layout.road import Road
from motorway.units import Array


class Range(NamedTuple):
    least: float
    most: float


# A fit moves a lane's capacity and the speed of waves, and not the two densities that give them.
CAPACITY, WAVE = "capacity_vph_lane", "wave_kmh"
RANGES = {
    "free_speed_kmh": Range(61, 138),
    CAPACITY: Range(1425, 2560),
    WAVE: Range(10, 30),
    "jam_density_veh_km_lane": Range(91, 200),
    "exponent": Range(1.3, 10),
    "capacity_drop": Range(0, 0.39),
    "drop_span": Range(0.02, 1),
    "merge_weight": Range(0, 3),
    "slowing": Range(0, 0.3),
    "tau_s": Range(5, 60),
}
AT_THE_EDGE = 0.015
NAMES_SHOWN = 5
EDGE_MESSAGES = {
    CAPACITY: (
        "a capacity of {:,.0f} veh/h a lane",
        "The road there may have {} lanes than the file says, or its stations miscount.",
    ),
    "free_speed_kmh": (
        "a free speed of {:.0f} km/h",
        "Check the speed limit there, and the unit of the stations' speeds.",
    ),
    "jam_density_veh_km_lane": (
        "a jam density of {:.0f} veh/km/lane",
        "The road there may have {} lanes than the file says, or its stations misjudge jams.",
    ),
    "capacity_drop": (
        "a capacity drop of {:.0%}",
        "Leave out any day with an incident or roadworks there.",
    ),
}


def quantities(road: Road) -> dict[str, Array]:
    """Per segment: its parameters, and the two that follow from them."""
    p = road.parameters
    lane_vph = road.capacity_vph(p) / road.lanes
    wave_kmh = lane_vph / (p.jam_density_veh_km_lane - p.critical_density_veh_km_lane)
    return vars(p) | {CAPACITY: lane_vph, WAVE: wave_kmh}


def links_at_the_edge(road: Road) -> list[DataFinding]:
    """A fit reaches a limit only to make up for an undetected fault in the file or the data."""
    values, findings = quantities(road), []
    for name, (what, cure) in EDGE_MESSAGES.items():
        (least, most), firsts = RANGES[name], [it[0] for it in road.segments_of.values()]
        own = dict(zip(road.motorway_links, values[name][firsts], strict=True))
        low = [link for link in own if own[link] < least * (1 + AT_THE_EDGE)]
        high = [link for link in own if own[link] > most * (1 - AT_THE_EDGE)]
        if name == "free_speed_kmh":
            low = [link for link in low if not link.speed_limit_kmh]
        for links, side, lanes in ((low, "least", "fewer"), (high, "most", "more")):
            if links:
                names = ", ".join(it.id for it in links[:NAMES_SHOWN])
                names += f" and {len(links) - NAMES_SHOWN} more" * (len(links) > NAMES_SHOWN)
                text = f"{names} got {what.format(own[links[0]])}, the {side} that motorways have."
                findings.append(
                    DataFinding(FindingKind.PHYSICS, links[0].id, text, cure=cure.format(lanes))
                )
    return findings
