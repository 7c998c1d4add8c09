"""Keeps the queue behind a running meter by counting vehicles in and out.

A loop on the ramp only tells on which side of it the queue ends. So it bounds the count, which
stops miscounts from piling up, and otherwise leaves it alone.
"""

import math
from dataclasses import replace

import numpy as np

from estimation.filter.ramp_flows import COVERED_PCT, UNSEEN_GROWTH, Ramps, rate_tolerance_vph
from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.layout.road import Road
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array

CLEAR_PCT = 20.0
# In shares of the queue limit: what a loop's state allows.
MIDDLE_COVERED, MIDDLE_CLEAR, ENTRANCE_CLEAR = 0.4, 0.7, 1.3
BOUND_S = 120.0  # how fast a count is drawn within its bounds
EMPTYING_S = 60.0  # and to nothing, while greens go unused


class QueueCounts(Stateful):
    remembered = stored(count_veh="_count_veh", hidden_veh="_hidden_veh")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._road, self._detectors = road, detectors
        self._count_veh = np.full(len(road.origin_ids), np.nan)
        self._hidden_veh = np.zeros(len(road.origin_ids))  # before a covered entrance

    def improve(
        self,
        ramps: Ramps,
        measured: Measurements,
        rate_vph: Array | None,
        queue_veh: Array,
        expected_vph: Array,
    ) -> Ramps:
        """A count starts from `queue_veh`, the estimate. It lasts while both loops report."""
        road, detectors, origins = self._road, self._detectors, len(queue_veh)
        if rate_vph is None:
            self._count_veh = np.full(origins, np.nan)
            return ramps
        in_vph, out_vph = (
            mean_by_place(it, measured.flow_vph, origins)
            for it in (detectors.arrival, detectors.passage)
        )
        entrance_pct, middle_pct, passage_pct = (
            mean_by_place(it, measured.occupancy_pct, origins)
            for it in (detectors.arrival, detectors.queue, detectors.passage)
        )
        room_veh = np.where(np.isfinite(road.max_queue_veh), road.max_queue_veh, np.nan)
        is_full, interval_s = entrance_pct > COVERED_PCT, measured.interval_s
        count_veh = np.where(np.isnan(self._count_veh), queue_veh, self._count_veh)
        count_veh += (in_vph - out_vph) * interval_s / SECONDS_PER_HOUR
        is_counted = np.isfinite(count_veh) & (rate_vph < road.origin_capacity_vph)
        is_counted &= np.isnan(detectors.queues_veh(measured.queue_veh))

        most = np.where(entrance_pct < CLEAR_PCT, ENTRANCE_CLEAR, np.nan)
        most = np.where(middle_pct < CLEAR_PCT, MIDDLE_CLEAR, most)
        least = np.where(middle_pct > COVERED_PCT, MIDDLE_COVERED, np.nan)
        least = np.where(is_full, 1, least)
        bounded_veh = np.fmax(np.fmin(count_veh, most * room_veh), least * room_veh)
        count_veh = bounded_veh + (count_veh - bounded_veh) * math.exp(-interval_s / BOUND_S)
        is_blocked = np.fmax(middle_pct, passage_pct) > COVERED_PCT
        is_idle = (out_vph < rate_vph - rate_tolerance_vph(rate_vph, interval_s)) & ~is_blocked
        count_veh *= np.where(is_idle, math.exp(-interval_s / EMPTYING_S), 1)
        count_veh = np.fmax(count_veh, 0)
        self._count_veh = np.where(is_counted, count_veh, np.nan)
        # A covered entrance counts only those who find room. The others come once it clears.
        hidden_vph = np.fmax(expected_vph - in_vph, UNSEEN_GROWTH * out_vph)
        hidden_veh = self._hidden_veh + hidden_vph * interval_s / SECONDS_PER_HOUR
        self._hidden_veh = np.where(is_counted & is_full, hidden_veh, 0)
        return replace(
            ramps,
            queue_veh=np.where(is_counted, count_veh + self._hidden_veh, ramps.queue_veh),
            queue_error_veh=np.where(is_counted, 0, ramps.queue_error_veh),
        )
