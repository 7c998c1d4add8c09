"""When a meter starts, flushes its queue and stops.

The phases and the two thresholds are those of Minnesota's IRIS. Unlike there, density alone starts
no meter: a coordinated strategy also meters where the road is still free.
"""

import math

from direct_control.rates import Phase
from direct_control.views import RampView
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR

START_LOAD, START_MEAN_S = 0.9, 120.0  # density over critical, and the span of its mean
STOP_LOAD, STOP_MEAN_S = 0.75, 600.0
CALM_S, DENSE_CALM_S = 300.0, 900.0  # without a call for metering, before the flush
GREEN_CALM_S = 60.0  # the same, before it rests in green
REST_S = 300.0
LEAST_INTERVALS = 2  # of calm and of rest, however long an interval is
LONGEST_FLUSH_S = 600.0  # a jam on the motorway may never let the queue leave
EMPTY_QUEUE_VEH = 2.0


class PhaseSwitch(Stateful):
    remembered = stored(phase="phase", phase_s="_phase_s", calm_s="_calm_s", loads="_loads")

    def __init__(self) -> None:
        self.phase, self._phase_s, self._calm_s = Phase.OFF, math.inf, 0.0
        self._loads: tuple[float, float] | None = None  # the short mean, and the long one

    def observe(self, ramp: RampView) -> None:
        load = ramp.watched.density / ramp.watched.critical_density
        short, long = self._loads or (load, load)
        # An exponential mean is as old as a plain one over twice its time constant.
        self._loads = (
            load + (short - load) * math.exp(-2 * ramp.interval_s / START_MEAN_S),
            load + (long - load) * math.exp(-2 * ramp.interval_s / STOP_MEAN_S),
        )
        self._phase_s += ramp.interval_s
        self._calm_s += ramp.interval_s

    def is_called_for(self, rate_vph: float, ramp: RampView) -> bool:
        """Whether a rate would hold traffic back now, or is about to, as the road is dense."""
        waiting_vph = ramp.demand_vph + ramp.queue_veh * SECONDS_PER_HOUR / ramp.interval_s
        return rate_vph < waiting_vph or (self._loads is not None and self._loads[0] > START_LOAD)

    def advance(self, ramp: RampView, is_wanted: bool, must_flush: bool, is_slow: bool) -> None:
        """`is_slow` says that even the signal's fastest rate is below the arrivals."""
        least_s = LEAST_INTERVALS * ramp.interval_s
        if is_wanted and not must_flush:
            self._calm_s = 0
            if self.phase != Phase.OFF or self._phase_s >= max(REST_S, least_s):
                self._enter(Phase.METERING)
        elif self.phase == Phase.METERING:
            is_dense = self._loads is not None and self._loads[1] >= STOP_LOAD
            calm_s = DENSE_CALM_S if is_dense and not is_slow else CALM_S
            if must_flush or self._calm_s >= max(calm_s, least_s):
                self._enter(Phase.FLUSHING)
        elif self.phase == Phase.FLUSHING and (
            ramp.queue_veh < EMPTY_QUEUE_VEH or is_slow or self._phase_s >= LONGEST_FLUSH_S
        ):
            self.stop()

    def may_show_green(
        self, ramp: RampView, rate_vph: float, mean_demand_vph: float, is_green: bool
    ) -> bool:
        """Whether a steady green would pass no more than the rate does, and is likely to last."""
        room_vph = rate_vph - ramp.queue_veh * SECONDS_PER_HOUR / ramp.interval_s
        if is_green:  # it is easier to go on than to begin, so that no bunch of arrivals ends it
            return min(ramp.demand_vph, mean_demand_vph) <= room_vph
        return max(ramp.demand_vph, mean_demand_vph) <= room_vph and self._calm_s >= GREEN_CALM_S

    def stop(self) -> None:
        self._enter(Phase.OFF)

    def take_over(self, is_running: bool) -> None:
        """Goes on from a state that an operator chose, free to leave it as traffic requires."""
        self.phase = Phase.METERING if is_running else Phase.OFF
        self._phase_s, self._calm_s = math.inf, 0.0

    def _enter(self, phase: Phase) -> None:
        if phase != self.phase:
            self.phase, self._phase_s = phase, 0.0
