"""How far a simulated window is from the recorded one, with the model's exact gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, minimize

from estimation.calibration.windows import FitWindow
from motorway.layout.detectors import Detectors
from motorway.layout.road import Parameters
from motorway.physics.costate import Rollout
from motorway.physics.groups import pick
from motorway.physics.simulator import whole_steps
from motorway.physics.traffic_model import TrafficModel
from motorway.units import SECONDS_PER_HOUR, Array
from motorway.vectors import Disturbance, State, stack

LANE_FLOW_ERROR_VPH, SPEED_ERROR_KMH = 100.0, 5.0
# Errors that are near in time and place are alike, so each tells less than an independent one.
WEIGHT_OF_FIVE_MINUTES = 0.3

REACH = 4.0  # no unknown moves further than this many standard deviations
SIZE_MEMORY = 0.97  # of a gradient's usual size, from one move to the next
GOOD_ENOUGH = 1e-7  # the share by which an iteration must lower the objective

Objective = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Misfit:
    value: float
    by_disturbance: Array
    by_parameters: Array


class WindowSimulator:
    """Simulates windows of a fixed length with open meters, whose demand is what was served."""

    def __init__(
        self, model: TrafficModel, detectors: Detectors, period_s: float, periods: int
    ) -> None:
        self._steps, step_s = whole_steps(period_s, model.road.step_s)
        stations = detectors.mainline.place.tolist()
        sizes = model.state.size, model.disturbance.size, model.parameters.size
        x, d, p = (ca.MX.sym(name, size) for name, size in zip("xdp", sizes, strict=True))
        after, flows = model.advance(
            model.state.split(State, x),
            lambda available_vph: available_vph,
            model.disturbance.split(Disturbance, d),
            model.parameters.split(Parameters, p),
            ca.MX(step_s / SECONDS_PER_HOUR),
        )
        sections = detectors.sections
        readings = ca.vertcat(
            pick(flows.flow_vph, stations),
            ca.MX(len(sections.detector), 1),
            pick(flows.speed_kmh, stations),
            sections.speed_kmh(flows.speed_kmh),
        )
        stage = ca.Function("stage", [x, d, p], [ca.densify(stack(after)), ca.densify(readings)])
        self._rollout = Rollout(stage, self._steps, periods, constant=(1,), varied=(0, 1))
        self._weight = WEIGHT_OF_FIVE_MINUTES * (period_s / 300) ** 0.5
        lanes = detectors.lanes[detectors.on_mainline]
        self._error = np.array([LANE_FLOW_ERROR_VPH * lanes, np.full(len(lanes), SPEED_ERROR_KMH)])

    def readings(self, state: Array, disturbance: Array, parameters: Array) -> Array:
        """Period x (flow, speed) x (each mainline station, and then each section)."""
        _, sums = self._rollout.run(state, disturbance, parameters)
        return sums.reshape(len(sums), 2, -1) / self._steps

    def misfit(
        self, window: FitWindow, state: Array, disturbance: Array, parameters: Array
    ) -> Misfit:
        simulated = self.readings(state, disturbance, parameters)
        measured = np.stack([window.flow_vph, window.speed_kmh], axis=1)
        residual = np.nan_to_num((simulated - measured) / self._error)
        by_reading = self._weight * residual / softened(residual) / self._error
        gradients = self._rollout.gradients(by_reading.reshape(len(residual), -1) / self._steps)
        return Misfit(self._weight * float(np.sum(softened(residual) - 1)), *gradients)


def softened(residual: Array) -> Array:
    """Quadratic for small errors and linear for large ones, so that no wild value rules."""
    return np.sqrt(1 + residual**2)


def most_likely(misfit: Objective, start: Array, evaluations: int) -> Array:
    def objective(values: Array) -> tuple[float, Array]:
        value, gradient = misfit(values)
        return value + float(values @ values) / 2, gradient + values

    found = minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-REACH, REACH),
        options={"maxfun": evaluations, "maxcor": 30, "ftol": GOOD_ENOUGH},
    )
    return np.asarray(found.x)


class Adam:
    """Finds the most likely values of unknowns that each have a standard normal prior.

    Turns noisy gradients into moves of about one unit, for as long as they keep their sign.
    """

    def __init__(self, memory: float) -> None:
        self._memory, self._moves = memory, 0
        self._mean: Array | float = 0.0
        self._square: Array | float = 0.0

    def move(self, gradient: Array) -> Array:
        self._moves += 1
        self._mean = gradient + self._memory * (self._mean - gradient)
        self._square = gradient**2 + SIZE_MEMORY * (self._square - gradient**2)
        return self._mean / (np.sqrt(self._square / (1 - SIZE_MEMORY**self._moves)) + 1e-9)
