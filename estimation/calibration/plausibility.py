"""Warns of fitted values that no motorway has. They make up for a fault in the file or the data."""

from motorway.layout.road import Road

CAPACITY_VPH_LANE = (1400.0, 2600.0)
FREE_SPEED_KMH = (60.0, 140.0)
LARGEST_DROP = 0.4


def implausible_parameters(road: Road) -> list[str]:
    p, warnings = road.parameters, []
    checks = (
        (
            "a capacity of {:,.0f} veh/h a lane",
            road.capacity_vph(p) / road.lanes,
            CAPACITY_VPH_LANE,
            "Check its lanes, and the counts of the stations and ramps around it.",
        ),
        (
            "a free speed of {:.0f} km/h",
            p.free_speed_kmh,
            FREE_SPEED_KMH,
            "Check the unit of its stations' speeds.",
        ),
        (
            "a capacity drop of {:.0%}",
            p.capacity_drop,
            (0.0, LARGEST_DROP),
            "Leave out any day with an incident or roadworks there.",
        ),
    )
    for what, values, (lowest, highest), cure in checks:
        for link, (first, *_) in road.segments_of.items():
            if not lowest <= values[first] <= highest:
                warnings.append(
                    f"{link} got {what.format(values[first])}, which is unusual. {cure}"
                )
    return warnings
