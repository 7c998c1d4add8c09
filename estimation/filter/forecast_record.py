"""How well the model has lately forecast the traffic, against persistence (that nothing changes).

Every ten minutes a copy of the model starts from the filter's state. It gets no readings, but it
gets the ramp flows and exit shares that the filter finds, so that only the model can be at fault.
"""

import math
from dataclasses import replace

import numpy as np

from motorway.exchange import Estimate, ForecastErrors
from motorway.layout.detectors import Detectors, distances_km
from motorway.missing import known_or
from motorway.physics.simulator import Simulator
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import Array

LEAD_S = 600.0
SMOOTHING_S = 180.0  # no model foresees single stop-and-go waves
MEMORY_S = 900.0
# A model is poor where it errs by about half a critical density, and by more than persistence.
POOR_ERROR, POOR_RATIO = 12.0, 1.2
RECOVERED = 0.8  # of that limit, so that control does not change hands at every interval
REACH_KM = 3.0  # from a ramp to the stations by which the model is judged there


class ForecastRecord(Stateful):
    """In veh/km/lane. Each array has a row for the model, and one for persistence."""

    remembered = stored(
        state="_state",
        start="_start",
        age_s="_age_s",
        misses="_misses",
        squares="_squares",
        is_poor="_is_poor",
    )

    def __init__(self, simulator: Simulator, detectors: Detectors) -> None:
        self._simulator, self._stations = simulator, detectors.mainline
        km = distances_km(simulator.model.road)
        is_near = km <= np.maximum(km.min(axis=1, keepdims=True, initial=np.inf), REACH_KM)
        self._weights = is_near / is_near.sum(axis=1, keepdims=True).clip(1)  # origin x station
        self.restart()

    def restart(self) -> None:
        stations = len(self._stations.place)
        self._state, self._start = np.zeros(self._simulator.model.state.size), np.zeros(stations)
        self._age_s, self._is_poor = math.inf, np.zeros(len(self._weights), dtype=bool)
        self._misses, self._squares = np.zeros((2, stations)), np.zeros((2, stations))

    def observe(self, estimate: Estimate, density: Array, interval_s: float) -> ForecastErrors:
        """`density` is what each detector has read, or NaN."""
        model, run, place = self._simulator.model, estimate.interval, self._stations.place
        if self._age_s < LEAD_S:
            served = replace(estimate.disturbance, demand_vph=run.flows.origin_flow_vph)
            inputs = model.road.origin_capacity_vph, model.disturbance.join(served)
            copy = self._simulator.run(self._state, *inputs, estimate.parameters, run.step_s)
            self._state, self._age_s = copy.final_state, self._age_s + interval_s
            expected = [copy.mean_density[place], self._start]
            misses = known_or(expected - density[self._stations.detector])
            self._misses += (misses - self._misses) * -math.expm1(-interval_s / SMOOTHING_S)
            self._squares += (self._misses**2 - self._squares) * -math.expm1(-interval_s / MEMORY_S)
        if self._age_s >= LEAD_S:
            self.start_forecast(estimate)
        return self._judged()

    def start_forecast(self, estimate: Estimate) -> None:
        self._state = self._simulator.model.state.join(estimate.state.without_queues())
        self._start, self._age_s = estimate.state.density[self._stations.place], 0.0

    @property
    def misses(self) -> Array:
        """By how much the model is off at each station, over the last few minutes."""
        return self._misses[0]

    def _judged(self) -> ForecastErrors:
        model, persistence = np.sqrt(self._squares @ self._weights.T)
        limit = np.maximum(POOR_ERROR, POOR_RATIO * persistence)
        self._is_poor = model > np.where(self._is_poor, RECOVERED * limit, limit)
        return ForecastErrors(model, persistence, self._is_poor)
