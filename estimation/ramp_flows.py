"""Decides what limits each ramp's flow in the filter's model: our rate, or the recorded flow.

The traffic may not have followed our rate: in a replay, or when a signal is dark or overruled.
The passage detector then counts, and the command does not.
"""

from dataclasses import dataclass

import numpy as np

from estimation.screening import Measurements
from motorway.detectors import Detectors, mean_by_place
from motorway.road import Road
from motorway.units import SECONDS_PER_HOUR, Array, Mask

STANDING_QUEUE_VEH = 3.0  # a smaller reading may be noise
OBEDIENCE_SHARE = 0.15  # a flow this close to the rate, give or take a vehicle, followed it


@dataclass(frozen=True)
class RampLimits:
    rate_vph: Array
    queue_is_unchecked: Mask  # no reading and no meter of ours accounts for the queue


def ramp_limits(
    road: Road, detectors: Detectors, measured: Measurements, commanded_vph: Array | None
) -> RampLimits:
    origins, capacity_vph = len(road.origin_ids), road.origin_capacity_vph
    passage = mean_by_place(detectors.passage, measured.flow_vph, origins)
    arrival = mean_by_place(detectors.arrival, measured.flow_vph, origins)
    queue = detectors.queues_veh(measured.queue_veh)
    command = np.full(origins, np.nan) if commanded_vph is None else commanded_vph
    tolerance = OBEDIENCE_SHARE * command + SECONDS_PER_HOUR / measured.interval_s
    fell_short = passage < command - tolerance
    obeyed = (command < capacity_vph) & ~fell_short & ~(passage > command + tolerance)
    # Without a queue reading, the two counts keep the queue, unless the ramp ran below our rate.
    may_queue = np.where(
        np.isnan(queue), np.isfinite(arrival) & ~fell_short, queue > STANDING_QUEUE_VEH
    )
    recorded = np.where(may_queue & np.isfinite(passage), passage, capacity_vph)
    return RampLimits(np.where(obeyed, command, recorded), np.isnan(queue) & ~obeyed)
