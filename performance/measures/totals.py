"""A day's distance, time and delay, and its waits at each ramp."""

import numpy as np

from motorway.jams import delay_veh_h
from motorway.layout.detectors import CRAWLING_KMH
from motorway.layout.road import Road
from motorway.missing import known_or, mean_of
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR, Array
from performance.days.gaps import Filled
from performance.days.shelf import PERIOD_H, PERIOD_MIN
from performance.measures import catalogue as measures
from performance.measures.catalogue import Key

PEMS_SEVERE_KMH = 35 * KM_PER_MILE  # Caltrans's measures of severe congestion, and not our jam
OVER_SHARE = 1.1  # of the limit, at which a meter holds its queue on purpose


def speeds_kmh(road: Road, day: Filled) -> Array:
    """By period and segment. An empty road has its free speed."""
    speed_kmh = known_or(mean_of(day.flow_vph, day.veh_km), road.parameters.free_speed_kmh)
    return np.maximum(speed_kmh, CRAWLING_KMH)


def road_totals(road: Road, day: Filled) -> dict[Key, float]:
    km_h = road.length_km * PERIOD_H

    def lost_veh_h(below_kmh: Array | float) -> float:
        return delay_veh_h(day.veh_km * km_h, day.flow_vph * km_h, below_kmh).clip(0).sum()

    distance_veh_km, mainline_veh_h = np.sum(day.flow_vph * km_h), np.sum(day.veh_km * km_h)
    waiting_veh_h = np.nansum(day.queue_veh) * PERIOD_H
    spent_veh_h = mainline_veh_h + waiting_veh_h
    unused_share = np.maximum(1 - day.flow_vph / road.capacity_vph(road.parameters), 0)
    is_severe = speeds_kmh(road, day) < PEMS_SEVERE_KMH
    totals = {
        measures.TIME_SPENT: spent_veh_h,
        measures.MAINLINE_TIME: mainline_veh_h,
        measures.WAITING: waiting_veh_h if np.isfinite(day.queue_veh).any() else np.nan,
        measures.DELAY: lost_veh_h(road.parameters.free_speed_kmh) + waiting_veh_h,
        measures.JAM_DELAY: lost_veh_h(PEMS_SEVERE_KMH),
        measures.LOST_PRODUCTIVITY: np.sum(is_severe * unused_share * road.lanes * km_h),
        measures.DISTANCE: distance_veh_km,
        measures.MEAN_SPEED: distance_veh_km / spent_veh_h if spent_veh_h else np.nan,
        measures.DEMAND: day.demand_veh,
        measures.AVAILABILITY: 100 * day.working.mean(),
    }
    return {Key(measure): float(value) for measure, value in totals.items()}


def ramp_waits(road: Road, day: Filled) -> dict[Key, float]:
    waiting_veh_h = day.queue_veh.sum(axis=0) * PERIOD_H
    is_over = day.queue_veh > OVER_SHARE * road.max_queue_veh
    by_origin = {
        measures.MEAN_WAIT: mean_of(waiting_veh_h, day.entered_veh) * SECONDS_PER_HOUR,
        measures.RAMP_WAITING: waiting_veh_h,
        measures.LONGEST_QUEUE: day.queue_veh.max(axis=0),
        measures.OVER_LIMIT: is_over.sum(axis=0) * PERIOD_MIN,
    }
    return {
        Key(measure, road.origin_ids[n]): float(values[n])
        for n in np.flatnonzero(np.isfinite(waiting_veh_h))
        for measure, values in by_origin.items()
    }
