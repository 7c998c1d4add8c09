"""Measures what a metered merge carries, from the days on which it broke down.

METANET's merges hardly disturb the mainline. Where real ones do, the fit can repeat their jams only
by narrowing the road before them. A plan on that model sees no use in holding back the very ramp
that causes the jam, so it must be told the merge's capacity.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import ValidationError

from estimation.calibration.observations import Observations
from motorway.files.meters import Merge
from motorway.files.network import Network
from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.units import Array

MEAN_S = 300.0  # every speed and flow here is a mean over this long
REACH_KM = 1.5  # from the merge to the stations that show it
JAMMED, FLOWING = 0.55, 0.7  # of the free speed
NARROWED = 0.9  # of the merge's capacity per lane


@dataclass(frozen=True)
class MeasuredMerge:
    station: str
    days: int
    merge: Merge


def measure_merges(
    fitted: Road, seen: Observations, misses_the_jams: bool = False
) -> dict[int, MeasuredMerge]:
    """By origin, the merges that headed a jam which the fit has put before them, or has missed."""
    chain, detectors, found = Chain(fitted), Detectors(fitted), {}
    lane_vph = fitted.capacity_vph(fitted.parameters) / fitted.lanes
    for origin in fitted.metered.tolist():
        merge = int(fitted.merge_segment[origin])
        before = chain.upstream(merge, REACH_KM)
        if not (misses_the_jams or (lane_vph[before] <= NARROWED * lane_vph[merge]).any()):
            continue
        stations = [_stations_on(it, detectors, seen) for it in (before, _past(fitted, merge))]
        if all(stations) and (own := _at_capacity(fitted, seen, stations[0][0], stations[1][-1])):
            found[origin] = own
    return found


def with_merges(network: Network, measured: Mapping[int, MeasuredMerge]) -> Network:
    """Other meters keep what their file states."""
    content = network.model_dump(by_alias=True, exclude_unset=True)
    for origin, it in measured.items():
        content["origins"][origin]["meter"]["merge"] = it.merge.model_dump()
    return Network.model_validate(content)


def _past(road: Road, merge: int) -> list[int]:
    """The segments that carry just the merge's traffic, on its lanes."""
    onward = [merge, *Chain(road).downstream(merge, REACH_KM - road.length_km[merge])]
    return [it for it in onward if road.link_of_segment[it] == road.link_of_segment[merge]]


def _stations_on(segments: list[int], detectors: Detectors, seen: Observations) -> list[int]:
    """In the order of the segments, those with flows and speeds."""
    sites = detectors.mainline
    placed = (int(n) for it in segments for n in sites.detector[sites.place == it])
    return [n for n in placed if np.isfinite(seen.flow_vph[:, n] * seen.speed_kmh[:, n]).any()]


def _at_capacity(road: Road, seen: Observations, before: int, past: int) -> MeasuredMerge | None:
    """The best five minutes of each day with a breakdown; and of those days, the median."""
    detectors, zone = Detectors(road), road.network.zone
    factors = detectors.speed_factor * road.parameters.free_speed_kmh[detectors.segment]
    is_jammed = _means(seen, seen.speed_kmh[:, before]) < JAMMED * factors[before]
    speed_kmh = _means(seen, seen.speed_kmh[:, past])
    flow_vph = _means(seen, seen.flow_vph[:, past]) / road.lanes[detectors.segment[past]]
    is_flowing = (speed_kmh > FLOWING * factors[past]) & np.isfinite(flow_vph)
    dates = np.array([seen.time_of(row).astimezone(zone).date() for row in range(len(flow_vph))])
    best = [
        np.where(is_flowing & (dates == date), flow_vph, 0).argmax()
        for date in np.unique(dates[is_jammed & is_flowing])
    ]
    if not best:
        return None
    density = flow_vph[best] / speed_kmh[best] * detectors.speed_factor[past]
    try:
        merge = Merge(
            capacity_vph_lane=np.median(flow_vph[best]).round(-1),
            critical_density_veh_km_lane=np.median(density).round(1),
        )
    except ValidationError:  # no motorway carries that, so the station's lanes are stated wrongly
        return None
    return MeasuredMerge(detectors.ids[past], len(best), merge)


def _means(seen: Observations, values: Array) -> Array:
    """Over MEAN_S from each row on. NaN where that spans a gap."""
    rows = max(1, round(MEAN_S / seen.period_s))
    is_unbroken = np.ptp(sliding_window_view(seen.period, rows), axis=1) == rows - 1
    return np.where(is_unbroken, sliding_window_view(values, rows).mean(axis=1), np.nan)
