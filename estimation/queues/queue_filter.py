"""Follows each metered ramp's queue, together with the errors of its loops and its signal.

This is the on-line form, which control uses. `hindsight` says why reports have another.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from estimation.health.value_checks import Measurements
from estimation.queues import steps
from estimation.queues.belief import Belief
from estimation.queues.ramp_loops import RampLoops, RampReadings, storages_veh
from estimation.queues.unknowns import SIGNAL_KNOTS_LANE_VPH, Unknown
from motorway.exchange import RampQueues
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.runtime.compiled import ArrayFunction, compiled
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array, Mask

Moments = tuple[Array, Array]  # of the beliefs: ramp x unknown, and ramp x unknown x unknown
# From a belief and some numbers to the next belief, and to any further results.
Step = Callable[..., tuple[Belief, *tuple[Any, ...]]]

RAMP_SPEED_M_S = 11.0
FREQUENT = (steps.with_demand, steps.through_signal, steps.at_tail, steps.summed_up)


class EachRamp:
    """Runs what is written in symbols for one ramp on the arrays of all ramps."""

    def __init__(self, step: Step, ramps: int, is_frequent: bool = False) -> None:
        """Only a frequent step is compiled, because compiling takes some seconds."""
        self._names = list(inspect.signature(step).parameters)[1:]
        function = _traced(step, tuple(self._names), is_frequent)
        self._run, self._results = ArrayFunction(function.map(ramps or 1)), function.size1_out(2)

    def __call__(self, before: Moments, **numbers: Array | Mask | float) -> tuple[Moments, Array]:
        """The further results are the rows of the second array."""
        given = np.empty((len(before[0]), len(self._names)))
        if not given.size:
            return before, np.empty((self._results, 0))
        for n, name in enumerate(self._names):
            given[:, n] = numbers[name]
        mean, covariance, results = self._run(*before, given)
        return (mean, covariance.reshape(before[1].shape)), results.T


@functools.cache
def _traced(step: Step, names: tuple[str, ...], is_compiled: bool) -> ca.Function:
    size, numbers = len(Unknown), ca.SX.sym("numbers", len(names))
    mean, covariance = ca.SX.sym("mean", size), ca.SX.sym("covariance", size, size)
    after, *results = step(Belief(mean, covariance), *ca.vertsplit(numbers))
    outputs = [after.mean, after.covariance, ca.vertcat(ca.SX(0, 1), *results)]
    function = ca.Function(
        step.__name__, [mean, covariance, numbers], list(map(ca.densify, outputs)), {"cse": True}
    )
    return compiled(function) if is_compiled else function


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
        origin_lanes = np.array([it.lanes for it in road.network.origins], dtype=float)
        self._told_vph = np.outer(origin_lanes, SIGNAL_KNOTS_LANE_VPH)
        lanes, storage_veh = origin_lanes[road.metered], storages_veh(road)[road.metered]
        capacity_vph = road.origin_capacity_vph[road.metered]
        self._ramps = {"storage_veh": storage_veh, "lanes": lanes, "capacity_vph": capacity_vph}
        self._drive_s = storage_veh / lanes * QUEUED_VEHICLE_M / RAMP_SPEED_M_S
        self._steps = {step: EachRamp(step, len(lanes), is_frequent=True) for step in FREQUENT}
        self._mean = np.zeros((len(lanes), len(Unknown)))
        self._covariance = np.zeros((*self._mean.shape, len(Unknown)))
        self._run(steps.started, queue_veh=np.nan, demand_vph=np.nan)
        self.has_started = False
        unknown = np.full((3, len(lanes)), np.nan)
        # The vehicles between the arrival loop and the queue, the recent flow past the signal,
        # and the history's demand.
        self._driving_veh, self._served_vph, self._usual_vph = unknown

    def go_on_from(self, queue_veh: Array, demand_vph: Array) -> None:
        """Starts from an estimate that was stored without this filter. Both are per origin."""
        ramps = self._road.metered
        self._run(steps.started, queue_veh=queue_veh[ramps], demand_vph=demand_vph[ramps])

    def trust(self, detector: int) -> None:
        """Forgets what was learnt of a ramp's equipment, once one of its loops is repaired."""
        roles = self._detectors.arrival, self._detectors.queue, self._detectors.passage
        origins = np.concatenate([sites.place[sites.detector == detector] for sites in roles])
        self._run(steps.repaired, is_selected=np.isin(self._road.metered, origins))

    def wait(self, seconds: float) -> None:
        """Ages the beliefs over a time without batches."""
        self._run(steps.unwatched, seconds=seconds, has_history=np.isfinite(self._usual_vph))
        self._driving_veh[:] = self._served_vph[:] = np.nan

    def update(
        self,
        measured: Measurements,
        rate_vph: Array,
        usual_vph: Array,
        guessed_vph: Array,
        is_jammed: Mask,
    ) -> tuple[RampQueues, Measurements]:
        """Returns the queues, and the measurements with the arrival counts corrected.

        The other arguments are per origin: the rate in force, the history's demand, the demand that
        the mainline suggests, and whether the merge is jammed. NaN is unknown.
        """
        self.has_started = True
        ramps, readings = self._road.metered, self._loops.read(measured)
        seconds, hours = measured.interval_s, measured.interval_s / SECONDS_PER_HOUR
        entrance_odds, middle_odds, passage_odds = readings.odds
        self._follow_demand(readings, usual_vph[ramps], guessed_vph[ramps], seconds)
        self._served_vph, surprise, empty = self._run(
            steps.through_signal,
            hours=hours,
            arrived_veh=readings.arrived_veh,
            reached_veh=self._reached_veh(readings.arrived_veh, seconds),
            passed_veh=readings.passed_veh,
            rate_vph=rate_vph[ramps],
            served_vph=self._served_vph,
            is_blocked=is_jammed[ramps] | (passage_odds > 1),
        )
        self._loops.learn(readings, empty)
        (covered,) = self._run(
            steps.at_tail,
            hours=hours,
            arrived_veh=readings.arrived_veh,
            queue_veh=readings.queue_veh,
            served_vph=self._served_vph,
            entrance_odds=entrance_odds,
            middle_odds=middle_odds,
            surprise=surprise,
        )
        queues, demand_vph, factor = self._summed_up()
        counted_share, unseen_vph = (1 - covered) * factor, covered * demand_vph
        loops, flow_vph = self._detectors.arrival, measured.flow_vph.copy()
        flow_vph[loops.detector] *= self._by_origin(counted_share, 1)[loops.place]
        flow_vph[loops.detector] += self._by_origin(unseen_vph, 0)[loops.place]
        return queues, replace(measured, flow_vph=flow_vph)

    def queues(self) -> RampQueues:
        return self._summed_up()[0]

    def _summed_up(self) -> tuple[RampQueues, Array, Array]:
        """Also returns each metered ramp's demand, and the factor on its arrival counts."""
        queue_veh, error_veh, demand_vph, factor, *at_knots_vph = self._run(steps.summed_up)
        passed_vph = self._told_vph.copy()
        passed_vph[self._road.metered] = np.transpose(at_knots_vph)
        queue_veh, error_veh = self._by_origin(queue_veh, np.nan), self._by_origin(error_veh, 0)
        return RampQueues(queue_veh, error_veh, self._told_vph, passed_vph), demand_vph, factor

    def _run(self, step: Step, **numbers: Array | Mask | float) -> Array:
        each = self._steps.get(step) or EachRamp(step, len(self._mean))
        before = self._mean, self._covariance
        (self._mean, self._covariance), results = each(before, **self._ramps, **numbers)
        return results

    def _follow_demand(
        self, readings: RampReadings, usual_vph: Array, guessed_vph: Array, seconds: float
    ) -> None:
        growth = (usual_vph + steps.USUAL_FLOOR_VPH) / (self._usual_vph + steps.USUAL_FLOOR_VPH)
        self._usual_vph = usual_vph
        is_uncounted = np.isnan(readings.arrived_veh) & np.isnan(
            readings.passed_veh + self._served_vph
        )
        guessed_vph = np.where(is_uncounted, guessed_vph, np.nan)
        self._run(steps.with_demand, seconds=seconds, growth=growth, guessed_vph=guessed_vph)

    def _reached_veh(self, arrived_veh: Array, seconds: float) -> Array:
        """The counted arrivals, delayed by the drive down the ramp to the queue."""
        steady_veh = arrived_veh * self._drive_s / seconds
        before_veh = known_or(self._driving_veh, steady_veh)
        renewed = np.minimum(seconds / self._drive_s, 1)
        self._driving_veh = before_veh + (steady_veh - before_veh) * renewed
        return arrived_veh + before_veh - self._driving_veh

    def _by_origin(self, values: Array, otherwise: float) -> Array:
        by_origin = np.full(len(self._road.origin_ids), float(otherwise))
        by_origin[self._road.metered] = values
        return by_origin
