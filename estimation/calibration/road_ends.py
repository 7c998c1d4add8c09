"""Jams that enter from beyond a road's end, as its last station shows them.

A model that is not told of them can only imitate them with a bottleneck that does not exist.
"""

import numpy as np

from motorway.layout.bottlenecks import bottleneck_names
from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import NONE, Gaps
from motorway.layout.road import Road
from motorway.missing import centred_mean
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Mask

MEAN_S = 300.0  # long enough to join the waves of one jam
# Drivers who are leaving a jam's head are faster than this, and gain speed as they go.
LEAVING_KMH, GAINING_KMH = 40.0, 3.0


def is_held_from_beyond(road: Road, detectors: Detectors, station: int, speed_kmh: Array) -> Mask:
    """Per row of `speed_kmh`, whether a jam from beyond the road's last `station` covers it."""
    gaps, own_kmh = Gaps(road, detectors), speed_kmh[:, station]
    jam_kmh = detectors.jam_speed_kmh[detectors.mainline.detector[station]]
    is_held, before = own_kmh < min(LEAVING_KMH, jam_kmh), gaps.before[station]
    if before != NONE and not bottleneck_names(road).keys() & gaps.segments[before][1:]:
        is_held |= own_kmh < np.minimum(jam_kmh, speed_kmh[:, before] + GAINING_KMH)
    return is_held


def density_beyond(
    model: TrafficModel, detectors: Detectors, flow_vph: Array, speed_kmh: Array, period_s: float
) -> Array:
    """The density beyond each downstream end, by row. It is 0 while no jam enters from there."""
    road, mean_kmh = model.road, centred_mean(speed_kmh, MEAN_S / period_s)
    beyond = np.zeros((len(flow_vph), len(road.end_exits)))
    for end, exit_ in enumerate(road.end_exits):
        segment = road.segment_near(road.network.exits[exit_].node)
        if (station := _last_station(road, detectors, segment, speed_kmh)) is not None:
            is_held = is_held_from_beyond(road, detectors, station, mean_kmh)
            if (is_held := is_held & np.isfinite(flow_vph[:, station])).any():
                beyond[is_held, end] = _jam_density(model, segment, flow_vph[is_held, station])
    return beyond


def _jam_density(model: TrafficModel, segment: int, flow_vph: Array) -> Array:
    """The density of a jam that lets just this flow through, by the model's own diagram."""
    road, p = model.road, model.road.parameters
    densities = np.linspace(
        p.jam_density_veh_km_lane[segment], p.critical_density_veh_km_lane[segment], 40
    )
    lane_vph = [model.steady_lane_flow_vph(it, p)[segment] for it in densities]
    return np.interp(flow_vph / road.lanes[segment], lane_vph, densities)


def _last_station(road: Road, detectors: Detectors, segment: int, speed_kmh: Array) -> int | None:
    """The last working station, or None if a bottleneck after it could have caused its jams."""
    works, bottlenecks = np.isfinite(speed_kmh).any(axis=0), bottleneck_names(road)
    for place in (segment, *Chain(road).upstream(segment, np.inf)):
        if len(here := np.flatnonzero(works & (detectors.mainline.place == place))):
            return int(here[detectors.station_km[here].argmax()])
        if place in bottlenecks:
            break
    return None
