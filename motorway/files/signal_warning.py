"""Warnings for a meter whose signal is not stated, or is too slow for its ramp's traffic."""

from collections.abc import Mapping

from motorway.errors import listing
from motorway.files.network import Network

MOST_NAMED = 5


def unsignalled_warning(network: Network) -> str | None:
    """None if every meter states its signal."""
    ramps = [
        origin.id for origin in network.origins if origin.meter and origin.meter.signal is None
    ]
    if not ramps:
        return None
    return (
        f"No signal is stated for {listing(ramps, MOST_NAMED)}, so drivers may get long "
        "platoons, and reds too short or too long to obey. Give each real meter its `signal` in "
        "the network file."
    )


def slow_signal_warning(network: Network, busiest_vph: Mapping[str, float]) -> str | None:
    """`busiest_vph` is each detector's busiest recorded hour. None if every signal passes it."""
    slow = []
    for origin in network.origins:
        if origin.meter and origin.meter.signal:
            counted_vph = [
                busiest_vph.get(detector.id, 0)
                for detector in network.detectors
                if detector.origin == origin.id
            ]
            demand_vph = max([0, *counted_vph, *(origin.hourly_demand_vph or ())])
            fastest_vph = origin.meter.signal.rate_vph(origin.meter.signal.min_red_s, origin.lanes)
            if demand_vph > fastest_vph:
                slow.append(f"{origin.id} ({fastest_vph:.0f} of {demand_vph:.0f} veh/h)")
    if not slow:
        return None
    return (
        f"The signal passes less than the busiest hour's traffic at {listing(slow, MOST_NAMED)}, "
        "so it goes dark once the ramp is full. Check its `lanes` and `vehicles_per_green`."
    )
