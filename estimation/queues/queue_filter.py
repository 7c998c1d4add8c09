"""Follows each metered ramp's queue, together with the errors of its loops and its signal.

Counting vehicles in and out moves the queue. Every other sign corrects it, and through it the
errors: a ramp that is seen to be empty shows by how much its loops had miscounted.
"""

import math
from dataclasses import replace

import numpy as np

from estimation.health.value_checks import Measurements
from estimation.queues import evidence, signals, unknowns
from estimation.queues.belief import Belief
from estimation.queues.ramp_loops import RampLoops, Seen
from estimation.queues.unknowns import (
    COUNT_FACTOR,
    DEMAND,
    ON_RAMP,
    QUEUE,
    SIGNAL_KNOTS_LANE_VPH,
    TO_ARRIVAL_LOOP,
    TO_QUEUE_LOOP,
    Unknown,
    times,
)
from estimation.smoothing import running_mean
from motorway.exchange import RampQueues
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array, Mask

RAMP_SPEED_M_S = 11.0
# A queue that moves is less dense. At this flow per lane it would be no queue at all.
DISCHARGE_LANE_VPH, MOST_LOAD = 2400.0, 0.6
SERVED_MEAN_S = 45.0  # about the time in which a change of rate reaches the queue's tail
# The chance that something else than our rate holds a queue back: as a rule, and in a jam or
# without a rate.
HINDERED, OFTEN_HINDERED = 0.01, 0.3
# After a surprise, or without readings, the queue is unsure by these shares of the storage.
SURPRISE_SHARE, UNSEEN_SHARE = 0.07, 0.6
SURPRISED_COUNT_FACTOR = 0.02
UNSEEN_IMBALANCE = 0.3  # of the demand: by so much may a signal that we do not see be off
UNSEEN_QUEUE_LASTS_S = 2 * SECONDS_PER_HOUR
SENSOR_ERROR_VEH, SENSOR_ERROR_SHARE = 1.0, 0.04
GUESSED_DEMAND_SHARE = 0.5
USUAL_FLOOR_VPH = 100.0


class QueueFilter(Stateful):
    remembered = stored(
        has_started="has_started",
        mean="_mean",
        covariance="_covariance",
        loops="_loops",
        driving_veh="_driving_veh",
        served_vph="_served_vph",
        usual_vph="_usual_vph",
    )

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._road, self._detectors, self._loops = road, detectors, RampLoops(road, detectors)
        self._lanes, self._storage_veh = unknowns.lanes(road), unknowns.storage_veh(road)
        self._drive_s = self._storage_veh / self._lanes * QUEUED_VEHICLE_M / RAMP_SPEED_M_S
        self._belief = self._first = unknowns.first_guess(road)
        self.has_started = False
        unknown = np.full((3, len(self._lanes)), np.nan)
        # Counted at the entrance and not yet at the queue; lately passed; the history's demand.
        self._driving_veh, self._served_vph, self._usual_vph = unknown

    @property
    def _belief(self) -> Belief:
        return Belief(self._mean, self._covariance)

    @_belief.setter
    def _belief(self, belief: Belief) -> None:
        self._mean, self._covariance = belief.mean, belief.covariance

    def go_on_from(self, queue_veh: Array, demand_vph: Array) -> None:
        """From an estimate that was stored without this filter's state. Both are per origin."""
        queue_veh, demand_vph = queue_veh[self._road.metered], demand_vph[self._road.metered]
        belief = self._first.measured(ON_RAMP, queue_veh, (SURPRISE_SHARE * self._storage_veh) ** 2)
        self._belief = belief.measured(DEMAND, demand_vph, USUAL_FLOOR_VPH**2)

    def trust(self, detector: int) -> None:
        """Forgets what was learnt of a ramp's equipment, once one of its loops is repaired."""
        roles = self._detectors.arrival, self._detectors.queue, self._detectors.passage
        origins = np.concatenate([it.place[it.detector == detector] for it in roles])
        forgotten = unknowns.forgotten(self._belief, self._first, math.inf)
        self._belief = forgotten.where(np.isin(self._road.metered, origins), self._belief)

    def wait(self, seconds: float) -> None:
        """Over a time without batches, in which the signals may have done anything."""
        belief = unknowns.aged(self._belief, self._first, seconds, np.isfinite(self._usual_vph))
        came_veh = belief.of(DEMAND)[0].clip(0) * seconds / SECONDS_PER_HOUR
        variance = evidence.arrival_variance(came_veh) + (UNSEEN_IMBALANCE * came_veh) ** 2
        variance = np.minimum(variance, (UNSEEN_SHARE * self._storage_veh) ** 2)
        kept = math.exp(-((seconds / UNSEEN_QUEUE_LASTS_S) ** 2))
        belief = belief.changed(Unknown.ON_RAMP, kept * ON_RAMP, variance=variance)
        self._belief = belief.changed(Unknown.ON_STREET, kept * unknowns.ON_STREET)
        self._driving_veh[:] = self._served_vph[:] = np.nan

    def update(
        self,
        measured: Measurements,
        rate_vph: Array,
        usual_vph: Array,
        guessed_vph: Array,
        is_jammed: Mask,
    ) -> tuple[RampQueues, Measurements]:
        """Also returns the measurements with the true arrivals in place of the counted ones.

        Per origin: the rate in force, the history's demand, the demand that the mainline suggests,
        and whether the merge is jammed. NaN is unknown.
        """
        self.has_started = True
        ramps, seen = self._road.metered, self._loops.read(measured)
        seconds, hours = measured.interval_s, measured.interval_s / SECONDS_PER_HOUR
        belief = self._with_demand(seen, usual_vph[ramps], guessed_vph[ramps], seconds)
        belief = evidence.counted_in(belief, self._reached_veh(seen.arrived_veh, seconds), hours)
        is_blocked = is_jammed[ramps] | (seen.odds[2] > 1)
        belief, surprise = self._let_pass(belief, seen, rate_vph[ramps], is_blocked, hours)
        belief, covered, at_loops = self._find_tail(belief, seen, hours)
        belief = evidence.counted_at_entrance(belief, covered, seen.arrived_veh, hours)
        error_veh = SENSOR_ERROR_VEH + SENSOR_ERROR_SHARE * seen.queue_veh
        belief = belief.measured(QUEUE, seen.queue_veh, error_veh**2)
        belief = self._doubted(belief, np.maximum(surprise, at_loops))
        self._belief = unknowns.within_reason(belief, self._first)
        covered = np.where(np.isnan(seen.queue_veh), np.nan_to_num(covered), 0)
        return self.queues(), self._with_true_arrivals(measured, covered)

    def queues(self) -> RampQueues:
        queue_veh, variance = self._belief.of(QUEUE)
        lanes = self._by_origin(self._lanes, 1)[:, None]
        passed_vph = np.tile(SIGNAL_KNOTS_LANE_VPH, (len(lanes), 1))
        passed_vph[self._road.metered] = signals.passed_lane_vph(self._belief)
        return RampQueues(
            self._by_origin(queue_veh.clip(0), np.nan),
            self._by_origin(np.sqrt(variance), 0),
            lanes * SIGNAL_KNOTS_LANE_VPH,
            lanes * passed_vph,
        )

    def _with_demand(
        self, seen: Seen, usual_vph: Array, guessed_vph: Array, seconds: float
    ) -> Belief:
        """It takes the course of its usual day. Where no loop has counted, the mainline hints."""
        growth = (usual_vph + USUAL_FLOOR_VPH) / (self._usual_vph + USUAL_FLOOR_VPH)
        self._usual_vph = usual_vph
        belief = unknowns.aged(self._belief, self._first, seconds, np.isfinite(growth))
        belief = belief.changed(Unknown.DEMAND, times(np.nan_to_num(growth, nan=1.0), DEMAND))
        is_uncounted = np.isnan(seen.arrived_veh) & np.isnan(seen.passed_veh + self._served_vph)
        variance = (GUESSED_DEMAND_SHARE * guessed_vph + USUAL_FLOOR_VPH) ** 2
        belief = belief.measured(DEMAND, np.where(is_uncounted, guessed_vph, np.nan), variance)
        return replace(belief, log_weight=0.0)

    def _reached_veh(self, arrived_veh: Array, seconds: float) -> Array:
        """Those who were counted in, once they have driven down the ramp."""
        steady_veh = arrived_veh * self._drive_s / seconds
        before_veh = np.where(np.isnan(self._driving_veh), steady_veh, self._driving_veh)
        renewed = np.minimum(seconds / self._drive_s, 1)
        self._driving_veh = before_veh + (steady_veh - before_veh) * renewed
        return arrived_veh + before_veh - self._driving_veh

    def _let_pass(
        self, belief: Belief, seen: Seen, rate_vph: Array, is_blocked: Mask, hours: float
    ) -> tuple[Belief, Array]:
        capacity_vph = self._road.origin_capacity_vph[self._road.metered]
        is_metering = rate_vph < capacity_vph
        told_vph = np.where(is_metering, rate_vph, capacity_vph)
        # A signal that we know nothing of may hold the flow where it was.
        may_be_held = np.isnan(rate_vph) & np.isfinite(seen.arrived_veh)
        steady_veh = np.where(may_be_held, hours * self._served_vph, np.nan)
        allowed = signals.allowed_by(told_vph, self._lanes, hours)
        hindered = np.where(is_blocked | ~is_metering, OFTEN_HINDERED, HINDERED)
        is_counted, passed_veh = np.isfinite(seen.passed_veh), np.nan_to_num(seen.passed_veh)
        after, surprise, empty = evidence.counted_out(
            belief, passed_veh, allowed, is_metering, hindered, steady_veh
        )
        if not is_counted.all():
            unseen, emptied = evidence.let_out(belief, allowed)
            after, empty = after.where(is_counted, unseen), np.where(is_counted, empty, emptied)
        self._loops.learn(seen, empty)
        served_vph = np.where(is_counted, passed_veh, belief.of(allowed)[0]) / hours
        age = hours * SECONDS_PER_HOUR / SERVED_MEAN_S
        self._served_vph = running_mean(self._served_vph, served_vph, age)
        return after, surprise * is_counted

    def _find_tail(self, belief: Belief, seen: Seen, hours: float) -> tuple[Belief, Array, Array]:
        """Also returns the chance that the queue covers the arrival loop, and the surprise."""
        load = np.nan_to_num(self._served_vph / self._lanes / DISCHARGE_LANE_VPH)
        to_middle, to_entrance = (
            times(1 - load.clip(0, MOST_LOAD), it) for it in (TO_QUEUE_LOOP, TO_ARRIVAL_LOOP)
        )
        storage_veh, (entrance_odds, middle_odds, _) = self._storage_veh, seen.odds
        belief, _, first = evidence.at_loop(belief, QUEUE - to_middle, middle_odds, storage_veh)
        served_veh = hours * self._served_vph
        odds = entrance_odds * evidence.following_odds(belief, seen.arrived_veh, served_veh, hours)
        belief, covered, second = evidence.at_loop(belief, QUEUE - to_entrance, odds, storage_veh)
        return belief, covered.clip(0, 1), np.maximum(first, second)

    def _doubted(self, belief: Belief, surprise: Array) -> Belief:
        """After a surprise, the next readings may change more than they otherwise could."""
        variance = surprise * (SURPRISE_SHARE * self._storage_veh) ** 2
        belief = belief.changed(Unknown.ON_RAMP, ON_RAMP, variance=variance)
        variance = surprise * SURPRISED_COUNT_FACTOR**2
        return belief.changed(Unknown.COUNT_FACTOR, COUNT_FACTOR, variance=variance)

    def _with_true_arrivals(self, measured: Measurements, covered: Array) -> Measurements:
        loops, flow_vph = self._detectors.arrival, measured.flow_vph.copy()
        factor, covered, demand_vph = (
            self._by_origin(it, otherwise)[loops.place]
            for it, otherwise in (
                (unknowns.proven(self._belief, COUNT_FACTOR), 1),
                (covered, 0),
                (self._belief.of(DEMAND)[0].clip(0), 0),
            )
        )
        flow_vph[loops.detector] *= (1 - covered) * factor
        flow_vph[loops.detector] += covered * demand_vph
        return replace(measured, flow_vph=flow_vph)

    def _by_origin(self, values: Array, otherwise: float) -> Array:
        by_origin = np.full(len(self._road.origin_ids), float(otherwise))
        by_origin[self._road.metered] = values
        return by_origin
