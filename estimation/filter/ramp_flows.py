"""What the filter is told of each ramp: what limits its flow, and what is known of its queue.

The traffic may not have followed our rate: in a replay, or when a signal is dark or overruled.
The passage detector then counts, and the command does not.
"""

from dataclasses import dataclass

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.exchange import RampQueues
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.units import SECONDS_PER_HOUR, Array

STANDING_QUEUE_VEH = 3.0  # a smaller reading may be noise
OBEDIENCE_SHARE = 0.15  # a flow this close to the rate, give or take a vehicle, followed it
# A queue that nothing follows is drawn gently towards empty, so that miscounts cannot pile up.
UNCHECKED_QUEUE_VEH = 150.0


@dataclass(frozen=True)
class Ramps:
    rate_vph: Array
    queue_veh: Array
    queue_error_veh: Array  # beyond that of a direct reading


def ramp_evidence(
    road: Road,
    detectors: Detectors,
    measured: Measurements,
    commanded_vph: Array | None,
    queues: RampQueues | None,
) -> Ramps:
    origins, capacity_vph = len(road.origin_ids), road.origin_capacity_vph
    arrival, _, passage = detectors.by_role(measured.flow_vph)
    command = np.full(origins, np.nan) if commanded_vph is None else commanded_vph.copy()
    queue, is_metering = detectors.queues_veh(measured.queue_veh), command < capacity_vph
    if queues:
        for n in np.flatnonzero(is_metering & ~queues.is_obeyed):
            command[n] = np.interp(command[n], queues.told_vph[n], queues.passed_vph[n])
        is_followed = is_metering | (queues.queue_veh > STANDING_QUEUE_VEH + queues.error_veh)
        queue = np.where(np.isnan(queue) & is_followed, queues.queue_veh, queue)
    tolerance = OBEDIENCE_SHARE * command + SECONDS_PER_HOUR / measured.interval_s
    fell_short = passage < command - tolerance
    obeyed = is_metering & ~fell_short & ~(passage > command + tolerance)
    # Where the queue is unknown, the two counts keep it, unless the ramp ran below our rate.
    may_queue = np.where(
        np.isnan(queue), np.isfinite(arrival) & ~fell_short, queue > STANDING_QUEUE_VEH
    )
    recorded = np.where(may_queue & np.isfinite(passage), passage, capacity_vph)
    return Ramps(
        rate_vph=np.where(obeyed, command, recorded),
        queue_veh=known_or(queue),
        queue_error_veh=np.where(np.isnan(queue), UNCHECKED_QUEUE_VEH, 0),
    )
