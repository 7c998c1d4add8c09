"""What the loops of each metered ramp have seen, and what their occupancy means.

Occupancy alone does not show a queue: a short loop between two standing cars reads little. But
whoever passes a loop within a queue is slow. So the sign is the time that each vehicle spends on
the loop, against the time that this loop sees when the ramp is empty.
"""

from dataclasses import dataclass

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array

# At the arrival loop, the queue loop and the passage loop, where drivers set off from a stop.
USUAL_ON_S = np.array([[0.45], [0.45], [1.2]])
LEAST_ON_SHARE = 0.5  # of those. A loop that sees less has a fault, which must not become the norm
LEARNT_FROM_VEH = (20.0, 300.0)  # what the usual time counts for, and the most that is remembered
SLOW = 2.7  # times a clear loop's time: as likely to be a queue as not
STEEPNESS = 8.0
STRONGEST_ODDS = 30.0  # no single reading is surer than this


@dataclass(frozen=True)
class RampReadings:
    """Per metered ramp, over one interval. NaN is missing."""

    arrived_veh: Array
    passed_veh: Array
    queue_veh: Array
    # These have a row each for the arrival loop, the queue loop and the passage loop.
    passing_veh: Array
    slowness: Array  # 1 where it is as likely as not that the queue stands on the loop

    @property
    def odds(self) -> Array:
        odds = known_or(self.slowness, 1.0) ** STEEPNESS
        return odds.clip(1 / STRONGEST_ODDS, STRONGEST_ODDS)


class RampLoops(Stateful):
    remembered = stored(clear_on_s="_clear_on_s", learnt_from_veh="_learnt_from_veh")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._road, self._detectors = road, detectors
        self._clear_on_s = np.tile(USUAL_ON_S, len(road.metered))
        self._learnt_from_veh = np.full(self._clear_on_s.shape, LEARNT_FROM_VEH[0])

    def read(self, measured: Measurements) -> RampReadings:
        detectors, seconds = self._detectors, measured.interval_s
        count_veh = self._by_role(measured.flow_vph) * seconds / SECONDS_PER_HOUR
        covered_s = self._by_role(measured.occupancy_pct * detectors.lanes) / 100 * seconds
        # A loop that only reports occupancy is passed by as many as the ramp's other loops.
        passing_veh = known_or(count_veh, np.fmin.reduce(count_veh))
        # One made-up vehicle on the fence, so that a loop which saw nobody says nothing.
        slowness = (covered_s / (SLOW * self._clear_on_s) + 1) / (passing_veh + 1)
        queue_veh = detectors.queues_veh(measured.queue_veh)[self._road.metered]
        return RampReadings(count_veh[0], count_veh[2], queue_veh, passing_veh, slowness)

    def learn(self, seen: RampReadings, empty: Array) -> None:
        """`empty` is the chance that no vehicle waited."""
        weight_veh = known_or(empty * seen.passing_veh + 0 * seen.slowness)
        self._learnt_from_veh = np.minimum(self._learnt_from_veh + weight_veh, LEARNT_FROM_VEH[1])
        ratio = SLOW * (seen.slowness + (seen.slowness - 1) / np.fmax(seen.passing_veh, 1))
        gain = np.minimum(weight_veh / self._learnt_from_veh, 1)
        self._clear_on_s *= 1 + gain * (np.fmin(ratio, SLOW) - 1)
        self._clear_on_s = np.maximum(self._clear_on_s, LEAST_ON_SHARE * USUAL_ON_S)

    def _by_role(self, values: Array) -> Array:
        return self._detectors.by_role(values)[:, self._road.metered]
