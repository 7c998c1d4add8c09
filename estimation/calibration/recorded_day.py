"""The demands and shares with which the model, as it stands, best repeats a recorded day."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.calibration.misfit import WindowSimulator, most_likely
from estimation.calibration.observations import Observations, vehicles_by_segment
from estimation.calibration.windows import FitWindow, window_of
from estimation.flow_balance import MOST_RAMP_VPH, FlowBalance
from motorway.layout.detectors import Detectors
from motorway.missing import centred_mean
from motorway.physics.simulator import Simulator, whole_steps
from motorway.physics.traffic_model import TrafficModel
from motorway.units import SECONDS_PER_HOUR, Array, Mask

LOOK_AHEAD_S, KEPT_S = 3600.0, 1800.0  # each fit covers an hour, of which the first half is kept
EVALUATIONS = 25
INFERRED_SLACK = 0.1  # of an uncounted ramp's flow: the fit may not make up a jam with it
SMOOTH_S = 1200.0  # the stations' counts say nothing of a ramp's flow over a shorter time


@dataclass(frozen=True)
class RecordedDay:
    first_state: Array
    disturbance: Array  # a row per period; its demands are the flows that the ramps served
    held_back_vph: Array  # what arrived beyond those, where a detector counts it
    is_inferred: Mask  # per origin: a ramp whose flow was mostly not counted


def fit_day(
    model: TrafficModel, seen: Observations, progress: Callable[[float], None]
) -> RecordedDay:
    """One unbroken run: each stretch starts where the model, not the road, left off."""
    road, detectors = model.road, Detectors(model.road)
    balance, simulator = FlowBalance(model, detectors), Simulator(model)
    whole = window_of(seen, model, detectors, balance)
    is_inferred = ~whole.is_counted & _is_ramp(model)
    whole = _with_steady_ramps(whole, is_inferred, seen, model, balance)
    count = len(seen.period)
    periods, kept = (max(1, round(it / seen.period_s)) for it in (LOOK_AHEAD_S, KEPT_S))
    simulator = WindowSimulator(model, detectors, seen.period_s, periods)
    parameters = model.parameters.join(road.parameters)
    steps, step_s = whole_steps(seen.period_s, road.step_s)
    state, fitted = whole.first_state, []
    for first in range(0, count, kept):
        fitted.append(_fit_inputs(simulator, whole.part(first, periods), state, parameters)[:kept])
        inputs = np.repeat(fitted[-1], steps, axis=0)
        run = simulator.run(state, road.origin_capacity_vph, inputs, road.parameters, step_s)
        state = run.final_state
        progress(min(1, (first + kept) / count))
    mostly = is_inferred[:, : len(road.origin_ids)].mean(axis=0) > 0.5
    return RecordedDay(whole.first_state, np.vstack(fitted)[:count], whole.held_back_vph, mostly)


def _is_ramp(model: TrafficModel) -> Mask:
    """Per driver. What enters at an upstream end is counted by the first station."""
    joins = model.wiring.has_mainline[model.wiring.origin_node] > 0
    return np.concatenate([joins, np.ones(len(model.road.share_ids), dtype=bool)])


def _with_steady_ramps(
    window: FitWindow,
    is_inferred: Mask,
    seen: Observations,
    model: TrafficModel,
    balance: FlowBalance,
) -> FitWindow:
    """From minute to minute, two stations' counts differ mostly by the waves between them.

    So uncounted ramps get what longer means leave over, once the jams' vehicles are allowed for.
    """
    road, rows = model.road, SMOOTH_S / seen.period_s
    vehicles = vehicles_by_segment(seen, road, Detectors(road))
    filling_vph = np.gradient(vehicles, seen.period_s / SECONDS_PER_HOUR, axis=0)
    flow_vph, filling_vph = (centred_mean(it, rows) for it in (seen.flow_vph, filling_vph))
    balances = map(balance.solve, flow_vph, seen.hours(road.network.zone), filling_vph)
    lanes = np.array([it.lanes for it in road.network.origins])
    most_vph = np.minimum(road.origin_capacity_vph, MOST_RAMP_VPH * lanes)
    steady = np.array([np.r_[np.minimum(it.served_vph, most_vph), it.share] for it in balances])
    disturbance, drivers = window.disturbance.copy(), is_inferred.shape[1]
    np.copyto(disturbance[:, :drivers], centred_mean(steady, rows / 2), where=is_inferred)
    slack = np.where(is_inferred, INFERRED_SLACK * disturbance[:, :drivers], window.slack)
    return replace(window, disturbance=disturbance, slack=slack)


def _fit_inputs(
    simulator: WindowSimulator, window: FitWindow, state: Array, parameters: Array
) -> Array:
    shape = window.knots.shape[1], window.slack.shape[1]

    def misfit(values: Array) -> tuple[float, Array]:
        disturbance = window.corrected(values.reshape(shape))
        found = simulator.misfit(window, state, disturbance, parameters)
        return found.value, window.by_corrections(disturbance, found.by_disturbance).ravel()

    corrections = most_likely(misfit, np.zeros(np.prod(shape)), EVALUATIONS)
    return window.corrected(corrections.reshape(shape))
