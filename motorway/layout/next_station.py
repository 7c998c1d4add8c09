"""Where one more mainline station would help most, judged by the layout alone.

A jam grows upstream, and is detected once its tail reaches a station. The best place is the one
that shortens the undetected growth most, summed over all the places where a jam may start.
"""

from itertools import takewhile

import numpy as np

from motorway.layout.bottlenecks import bottleneck_names
from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import REACH_KM
from motorway.layout.road import Road
from motorway.units import Array

# A bottleneck is taken to start as many jams as this length of open road. A metered merge weighs
# more, because there a late detection also delays control.
BOTTLENECK_KM, METERED_MERGE_KM = 5.0, 10.0
SECTION_WEIGHT = 0.5  # against a station: a section shows a jam late, and not its exact place


def next_station_advice(road: Road) -> str:
    detectors, chain = Detectors(road), Chain(road)
    stations = {
        int(segment): detectors.ids[n]
        for n, segment in zip(detectors.mainline.detector, detectors.mainline.place, strict=True)
        if not {"speed_kmh", "occupancy_pct"} <= {*road.network.detectors[n].distrusted}
    }
    weight_km, names = _jam_starts(road, chain)
    covered_km = np.minimum(detectors.sections.km.sum(axis=0), road.length_km)
    undetected_km = road.length_km - SECTION_WEIGHT * covered_km
    # For a jam that starts in each segment: the segments that it fills before reaching a station.
    filled = [
        list(
            takewhile(
                lambda passed: passed not in stations, [start, *chain.upstream(start, REACH_KM)]
            )
        )
        for start in range(road.segment_count)
    ]
    gains: list[dict[int, float]] = [{} for _ in filled]  # by new station, and by that start
    for start, own in enumerate(filled):
        for segment, saved_km in zip(own[::-1], undetected_km[own[::-1]].cumsum(), strict=True):
            gains[segment][start] = weight_km[start] * saved_km
    best = max(range(road.segment_count), key=lambda candidate: sum(gains[candidate].values()))
    if not gains[best]:
        return "Every segment has a station, so one more would add little"

    start = max(gains[best], key=gains[best].__getitem__)
    start = start if start in names else max(gains[best], key=lambda source: len(filled[source]))
    own, (link, at_km) = filled[start], road.place_of(best)
    place = names.get(start) or "km {1:.1f} of link {0}".format(*road.place_of(start))
    if (before := chain.before(own[-1])) in stations:
        sight = f"grows for {road.length_km[own].sum():.1f} km before {stations[before]} sees it"
    else:
        sight = f"reaches no station within {REACH_KM:g} km"
    return (
        f"One more station would help most on link {link}, at {at_km:.2f} km.\n"
        f"  Without it, a jam from {place} {sight}"
        + (". A section there sees it only in part" if covered_km[own].any() else "")
    )


def _jam_starts(road: Road, chain: Chain) -> tuple[Array, dict[int, str]]:
    """How likely a jam is to start in each segment, in km of open road, and bottlenecks' names."""
    weight_km, names = road.length_km.copy(), {}
    for after, name in bottleneck_names(road).items():
        before = chain.before(after)
        # A ramp's jam starts where its traffic weaves in. A narrowing's stands before it.
        start = after if after in road.merge_segment or before is None else before
        is_metered = after in road.merge_segment[road.metered]
        weight_km[start] += METERED_MERGE_KM if is_metered else BOTTLENECK_KM
        names[start] = f"{name}, which is metered," if is_metered else name
    return weight_km, names
