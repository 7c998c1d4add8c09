"""What the loops of a ramp show of its queue. The on-line filter and `hindsight` share this model.

Occupancy alone does not show a queue, because a short loop between two standing cars reads little.
But a vehicle that passes a loop within a queue is slow. So the evidence is the *on-time*, which is
the time that a vehicle spends on the loop, against that loop's *clear* on-time on an empty ramp.

Arrays have a row each for the arrival loop, the queue loop and the passage loop.
"""

from dataclasses import dataclass

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

USUAL_LANE_STORAGE_VEH = 40.0  # where the file states no queue limit

# The usual clear on-times. At the passage loop, drivers set off from a stop.
USUAL_ON_S = np.array([[0.45], [0.45], [1.2]])
LEAST_ON_SHARE = 0.5  # of those: a loop that reads less has a fault, which must not be learnt
PRIOR_VEH, MEMORY_VEH = 20.0, 300.0  # the weight of the usual on-time, and of all that is learnt
# In a recorded day, a low quantile is the clear on-time, unless the ramp was hardly ever clear.
CLEAR_QUANTILE, LONGEST_CLEAR_ON_S = 0.2, 1.5 * USUAL_ON_S[0]

# As multiples of the clear on-time: at the first, a queue on the loop is as likely as not. Below
# the second, drivers have not stopped.
QUEUED_RATIO, UNSTOPPED_RATIO = 2.7, 1.4
STEEPNESS = 8.0  # the odds of a queue are the slowness to this power
STRONGEST_ODDS = 30.0  # no single reading is surer than this


def storages_veh(road: Road) -> Array:
    """Per origin, its queue limit, or else a usual storage for its lanes."""
    lanes = np.array([it.lanes for it in road.network.origins], dtype=float)
    limit_veh = road.max_queue_veh
    return np.where(np.isfinite(limit_veh), limit_veh, USUAL_LANE_STORAGE_VEH * lanes)


@dataclass(frozen=True)
class LoopTimes:
    """How many vehicles passed each loop in an interval, and how long they covered it in all."""

    passing_veh: Array
    covered_s: Array

    @classmethod
    def of(cls, count_veh: Array, summed_pct: Array, seconds: float) -> "LoopTimes":
        """`summed_pct` is the occupancy, summed over the lanes."""
        # A loop that only reports occupancy is passed by as many as the ramp's other loops.
        return cls(known_or(count_veh, np.fmin.reduce(count_veh)), summed_pct / 100 * seconds)

    @property
    def on_time_s(self) -> Array:
        return self.covered_s / np.maximum(self.passing_veh, 1)

    def slowness(self, clear_on_s: Array) -> Array:
        """Over 1 where the queue probably stands on the loop."""
        # One imaginary vehicle of slowness 1 is added, so that an idle loop is no evidence.
        return (self.covered_s / (QUEUED_RATIO * clear_on_s) + 1) / (self.passing_veh + 1)

    def is_unstopped(self, clear_on_s: Array) -> Mask:
        return self.on_time_s < UNSTOPPED_RATIO * clear_on_s

    def recorded_clear_on_s(self) -> Array:
        """The clear on-times of one ramp, if the columns are the intervals of a whole day."""
        used = (on_s[on_s > 0] for on_s in self.on_time_s)
        clear_s = [np.quantile(on_s, CLEAR_QUANTILE) if len(on_s) else np.nan for on_s in used]
        return np.minimum(clear_s, LONGEST_CLEAR_ON_S)[:, None]


@dataclass(frozen=True)
class RampReadings:
    """Per metered ramp, over one interval. NaN is missing."""

    arrived_veh: Array
    passed_veh: Array
    queue_veh: Array  # from a queue sensor
    passing_veh: Array  # these two have a row per loop
    slowness: Array

    @property
    def odds(self) -> Array:
        """The odds that the queue stands on each loop."""
        odds = known_or(self.slowness, 1.0) ** STEEPNESS
        return odds.clip(1 / STRONGEST_ODDS, STRONGEST_ODDS)


class RampLoops(Stateful):
    """Reads the metered ramps' loops on line, and learns their clear on-times."""

    remembered = stored(clear_on_s="_clear_on_s", learnt_from_veh="_learnt_from_veh")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._road, self._detectors = road, detectors
        self._clear_on_s = np.tile(USUAL_ON_S, len(road.metered))
        self._learnt_from_veh = np.full(self._clear_on_s.shape, PRIOR_VEH)

    def read(self, measured: Measurements) -> RampReadings:
        detectors, seconds = self._detectors, measured.interval_s
        count_veh = self._by_role(measured.flow_vph) * seconds / SECONDS_PER_HOUR
        summed_pct = self._by_role(measured.occupancy_pct * detectors.lanes)
        times = LoopTimes.of(count_veh, summed_pct, seconds)
        queue_veh = detectors.queues_veh(measured.queue_veh)[self._road.metered]
        slowness = times.slowness(self._clear_on_s)
        return RampReadings(count_veh[0], count_veh[2], queue_veh, times.passing_veh, slowness)

    def learn(self, readings: RampReadings, chance_empty: Array) -> None:
        passing_veh, slowness = readings.passing_veh, readings.slowness
        weight_veh = known_or(chance_empty * passing_veh + 0 * slowness)  # 0 without an occupancy
        self._learnt_from_veh = np.minimum(self._learnt_from_veh + weight_veh, MEMORY_VEH)
        # The on-time over the clear one, without the imaginary vehicle.
        ratio = QUEUED_RATIO * (slowness + (slowness - 1) / np.fmax(passing_veh, 1))
        gain = np.minimum(weight_veh / self._learnt_from_veh, 1)
        self._clear_on_s *= 1 + gain * (np.fmin(ratio, QUEUED_RATIO) - 1)
        self._clear_on_s = np.maximum(self._clear_on_s, LEAST_ON_SHARE * USUAL_ON_S)

    def _by_role(self, values: Array) -> Array:
        return self._detectors.by_role(values)[:, self._road.metered]
