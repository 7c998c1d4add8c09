"""Finds the heads of jams in stations' speeds, and puts the delay down to their places."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from estimation.calibration.road_ends import MEAN_S, is_held_from_beyond
from motorway.jams import delay_veh_h, is_jam_head
from motorway.layout.bottlenecks import bottleneck_names
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import NONE, Gaps
from motorway.layout.road import Road
from motorway.missing import centred_mean
from motorway.units import SECONDS_PER_HOUR, Array, Indices, Mask

LEAST_BOTTLENECK_MIN = 20.0
BEYOND = "beyond the last station"
REACH_KM = 1.0  # from a head's two stations to its bottleneck


@dataclass(frozen=True)
class JamHead:
    after: str  # the last slow station
    before: str  # the next station
    measured_min: float
    simulated_min: float


def bottlenecks(
    detectors: Detectors, measured_kmh: Array, simulated_kmh: Array, interval_s: float
) -> list[JamHead]:
    """The pairs of stations between which a jam long had its head, on the road or in the model."""
    order = [n for n in np.argsort(detectors.station_km) if np.isfinite(measured_kmh[:, n]).any()]
    jam_kmh = detectors.jam_speed_kmh[detectors.mainline.detector[order[:-1]]]
    minutes = [
        is_jam_head(kmh[:, :-1], kmh[:, 1:], jam_kmh).sum(axis=0) * interval_s / 60
        for kmh in (measured_kmh[:, order], simulated_kmh[:, order])
    ]
    names = [detectors.mainline_ids[n] for n in order]
    result = map(JamHead, names, names[1:], *(it.tolist() for it in minutes))
    return [
        head
        for head in result
        if max(head.measured_min, head.simulated_min) >= LEAST_BOTTLENECK_MIN
    ]


def delay_by_cause(
    road: Road, vehicles: Array, speed_kmh: Array, interval_s: float
) -> dict[str, float]:
    """Puts the delay in jams down to the places where those jams have their heads.

    In veh·h. Each station has a column of speeds, and of the vehicles that it stands for.
    """
    detectors, works = Detectors(road), np.isfinite(speed_kmh).sum(axis=0) > 0
    after, _ = Gaps(road, detectors).downstream(works, np.zeros(len(works)))
    mean_kmh = centred_mean(speed_kmh, MEAN_S / interval_s)
    is_slow = mean_kmh < road.jam_speed_kmh[detectors.mainline.place]
    spent_veh_h = vehicles * is_slow * interval_s / SECONDS_PER_HOUR
    free_kmh = road.parameters.free_speed_kmh[detectors.mainline.place]
    lost_veh_h = np.nan_to_num(delay_veh_h(spent_veh_h, spent_veh_h * speed_kmh, free_kmh)).clip(0)
    heads, result = _heads(is_slow, after), defaultdict[str, float](float)
    for head in np.unique(heads[is_slow]).tolist():
        head_veh_h = (lost_veh_h * (heads == head)).sum(axis=1)
        is_beyond = np.zeros(len(heads), dtype=bool)
        if after[head] == NONE:
            is_beyond = is_held_from_beyond(road, detectors, head, mean_kmh)
        result[BEYOND] += head_veh_h[is_beyond].sum()
        result[_cause(road, detectors, head, int(after[head]))] += head_veh_h[~is_beyond].sum()
    return {cause: float(veh_h) for cause, veh_h in result.items() if veh_h > 0}


def _heads(is_slow: Mask, after: Indices) -> Indices:
    """For each row and station, the last slow one that follows it without a break."""
    heads = np.tile(np.arange(len(after)), (len(is_slow), 1))
    for _ in after:  # bounded, since a jam all round a ring has no head
        goes_on = (after[heads] != NONE) & np.take_along_axis(is_slow, after[heads], axis=1)
        heads = np.where(goes_on, after[heads], heads)
    return heads


def _cause(road: Road, detectors: Detectors, head: int, following: int) -> str:
    """Names the merge or lane drop nearest to a jam's head, if there is one within reach."""
    first_km, start_km = detectors.station_km[head], np.cumsum(road.length_km) - road.length_km
    last_km = first_km if following == NONE else max(first_km, detectors.station_km[following])
    away_km = {
        f"at {name}": abs(start_km[segment] - (first_km + last_km) / 2)
        for segment, name in bottleneck_names(road).items()
        if first_km - REACH_KM < start_km[segment] < last_km + REACH_KM
    }
    plain = f"after {detectors.mainline_ids[head]}, far from any merge"
    return min(away_km, key=away_km.__getitem__, default=plain)
