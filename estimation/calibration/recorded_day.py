"""The demands and shares with which the model, as it stands, best repeats a recorded day."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import Observations
from estimation.calibration.solver import most_likely
from estimation.calibration.windows import Window, window_of
from estimation.flow_balance import FlowBalance
from motorway.layout.detectors import Detectors
from motorway.physics.simulator import Simulator, whole_steps
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array

LOOK_AHEAD_S, KEPT_S = 3600.0, 1800.0  # each fit covers an hour, of which the first half is kept
EVALUATIONS = 25


@dataclass(frozen=True)
class RecordedDay:
    first_state: Array
    disturbance: Array  # a row per period; its demands are the flows that the ramps served
    held_back_vph: Array  # what arrived beyond those, where a detector counts it


def fit_day(
    model: TrafficModel, seen: Observations, progress: Callable[[float], None]
) -> RecordedDay:
    """One unbroken run: each stretch starts where the model, not the road, left off."""
    road, detectors = model.road, Detectors(model.road)
    balance, simulator = FlowBalance(model, detectors), Simulator(model)
    whole = window_of(seen, model, detectors, balance)
    count = len(seen.period)
    periods, kept = (max(1, round(it / seen.period_s)) for it in (LOOK_AHEAD_S, KEPT_S))
    rehearsal = Rehearsal(model, detectors, seen.period_s, periods)
    parameters = model.parameters.join(road.parameters)
    steps, step_s = whole_steps(seen.period_s, road.step_s)
    state, fitted = whole.first_state, []
    for first in range(0, count, kept):
        fitted.append(_fit_inputs(rehearsal, whole.part(first, periods), state, parameters)[:kept])
        inputs = np.repeat(fitted[-1], steps, axis=0)
        run = simulator.run(state, road.origin_capacity_vph, inputs, road.parameters, step_s)
        state = run.final_state
        progress(min(1, (first + kept) / count))
    return RecordedDay(whole.first_state, np.vstack(fitted)[:count], whole.held_back_vph)


def _fit_inputs(rehearsal: Rehearsal, window: Window, state: Array, parameters: Array) -> Array:
    shape = window.knots.shape[1], window.slack.shape[1]

    def misfit(values: Array) -> tuple[float, Array]:
        disturbance = window.corrected(values.reshape(shape))
        found = rehearsal.misfit(window, state, disturbance, parameters)
        return found.value, window.by_corrections(disturbance, found.by_disturbance).ravel()

    corrections = most_likely(misfit, np.zeros(np.prod(shape)), EVALUATIONS)
    return window.corrected(corrections.reshape(shape))
