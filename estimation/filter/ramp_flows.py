"""What the filter is told of each ramp: what limits its flow, and what is known of its queue.

The traffic may not have followed our rate: in a replay, or when a signal is dark or overruled.
The passage detector then counts, and the command does not.
"""

from dataclasses import dataclass

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.layout.road import Road
from motorway.units import QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array

STANDING_QUEUE_VEH = 3.0  # a smaller reading may be noise
OBEDIENCE_SHARE = 0.15  # a flow this close to the rate, give or take a vehicle, followed it
# A queue that nothing measures is drawn gently towards empty, so that miscounts cannot pile up.
UNCHECKED_QUEUE_VEH = 150.0
# Served flow under a meter is not demand. With no other detector, assume that more wants to come.
UNSEEN_GROWTH = 0.1
COVERED_PCT = 35.0  # at an arrival loop, a higher occupancy means that the queue has reached it
OCCUPANCY_ERROR_SHARE, FULL_ERROR_SHARE = 0.25, 0.05  # of the queue limit


@dataclass(frozen=True)
class Ramps:
    rate_vph: Array
    queue_veh: Array  # as read, or as judged from occupancy; NaN for none
    queue_error_veh: Array  # beyond that of a direct reading
    unseen_growth: Array  # the share of its demand by which a queue is feared to grow


def rate_tolerance_vph(rate_vph: Array, interval_s: float) -> Array:
    return OBEDIENCE_SHARE * rate_vph + SECONDS_PER_HOUR / interval_s


def ramp_evidence(
    road: Road, detectors: Detectors, measured: Measurements, commanded_vph: Array | None
) -> Ramps:
    origins, capacity_vph = len(road.origin_ids), road.origin_capacity_vph
    passage = mean_by_place(detectors.passage, measured.flow_vph, origins)
    arrival = mean_by_place(detectors.arrival, measured.flow_vph, origins)
    queue, error = _queues(road, detectors, measured)
    command = np.full(origins, np.nan) if commanded_vph is None else commanded_vph
    tolerance = rate_tolerance_vph(command, measured.interval_s)
    fell_short = passage < command - tolerance
    obeyed = (command < capacity_vph) & ~fell_short & ~(passage > command + tolerance)
    # Without a queue reading, the two counts keep the queue, unless the ramp ran below our rate.
    may_queue = np.where(
        np.isnan(queue), np.isfinite(arrival) & ~fell_short, queue > STANDING_QUEUE_VEH
    )
    recorded = np.where(may_queue & np.isfinite(passage), passage, capacity_vph)
    is_unchecked = np.isnan(queue) & ~obeyed
    return Ramps(
        rate_vph=np.where(obeyed, command, recorded),
        queue_veh=np.where(is_unchecked, 0, queue),
        queue_error_veh=np.where(is_unchecked, UNCHECKED_QUEUE_VEH, error),
        unseen_growth=np.where(obeyed & np.isnan(queue) & np.isnan(arrival), UNSEEN_GROWTH, 0.0),
    )


def _queues(road: Road, detectors: Detectors, measured: Measurements) -> tuple[Array, Array]:
    """The best of: a reading, a queue that covers the ramp's entrance, and mid-ramp occupancy."""
    origins = len(road.origin_ids)
    room_veh = np.where(np.isfinite(road.max_queue_veh), road.max_queue_veh, np.nan)
    density = measured.occupancy_pct / detectors.occupancy_pct_per_density
    # Papamichail et al., Transportation Research Record 2178: the loop stands for the whole ramp.
    judged = mean_by_place(detectors.queue, density, origins) * room_veh * QUEUED_VEHICLE_M / 1000
    is_full = mean_by_place(detectors.arrival, measured.occupancy_pct, origins) > COVERED_PCT
    judged = np.where(is_full, np.fmax(judged, room_veh), judged)
    read = detectors.queues_veh(measured.queue_veh)
    error = np.where(is_full, FULL_ERROR_SHARE, OCCUPANCY_ERROR_SHARE) * np.nan_to_num(room_veh)
    return np.where(np.isnan(read), judged, read), np.where(np.isnan(read), error, 0)
