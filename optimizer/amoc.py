"""Makes a plan from an estimate and a forecast, and checks it before anyone may use it."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field

from motorway.exchange import PERIOD_S, Forecast, Plan
from motorway.metanet import Metanet
from motorway.road import Parameters
from motorway.units import Array
from motorway.vectors import State
from motorway.yaml_file import Section
from optimizer.rprop import Descent, descend
from optimizer.shooting import Problem, Shooting

COLD_STEP, WARM_STEP = 0.1, 0.02
ROUNDING = 1e-6


class OptimizerSettings(Section):
    horizon_min: int = Field(60, ge=5, le=240, description="How far each plan looks ahead.")
    iterations: int = Field(100, ge=1, description="The most gradients that one descent may take.")
    queue_weight: float = Field(0.1, ge=0, description="a_w of cost 4.2, on queues beyond limits.")
    smoothing_weight: float = Field(0.5, ge=0, description="a_f of cost 4.2, on changes of rate.")


@dataclass(frozen=True)
class PlanRequest:
    state: State[Array]
    parameters: Parameters[Array]
    forecast: Forecast
    warm_start: Array | None = None


class PlanError(RuntimeError):
    """No plan that may be used. The message says why."""


class Amoc:
    def __init__(self, model: Metanet, settings: OptimizerSettings) -> None:
        self._model, self._settings = model, settings
        self.shooting = Shooting(model, settings.horizon_min)

    def problem(self, request: PlanRequest) -> Problem:
        model, disturbance = self._model, request.forecast.disturbance
        return Problem(
            model.state.join(request.state),
            model.disturbance.join(disturbance),
            model.parameters.join(request.parameters),
            np.broadcast_to(model.road.max_queue_veh, disturbance.demand_vph.shape),
            self._settings.queue_weight,
            self._settings.smoothing_weight,
        )

    def plan(self, request: PlanRequest, deadline_s: float = math.inf) -> Plan:
        end = time.monotonic() + deadline_s
        problem = self.problem(request)
        # The model's minima and maxima would swallow a NaN, and report success.
        if not all(np.isfinite(it).all() for it in (problem.state, problem.disturbance, problem.parameters)):
            raise PlanError("the estimate or the forecast is not finite")
        all_open = np.ones_like(problem.queue_limit_veh)
        open_cost = self.shooting.cost(problem, all_open)

        def solve(task: Problem, start: Array, first_step: float) -> Descent:
            gradient = partial(self.shooting.cost_and_gradient, task)
            limit = self._settings.iterations
            return descend(gradient, start, first_step, limit, lambda: time.monotonic() > end)

        if request.warm_start is None:
            found = solve(problem, all_open, COLD_STEP)
        else:
            found = solve(problem, request.warm_start, WARM_STEP)
        if not found.cost < open_cost:
            found = replace(found, best=all_open, cost=open_cost)
        trajectory = self.shooting.trajectory(problem, found.best)
        plan = Plan(
            request.forecast.start, found.best, trajectory, found.cost, open_cost, found.iterations
        )
        check_plan(plan)
        return plan


def warm_start(previous: Plan, forecast: Forecast) -> Array | None:
    """What is left of the last plan, with its last period held."""
    periods = len(previous.release)
    elapsed = round((forecast.start - previous.start).total_seconds() / PERIOD_S)
    if not 0 <= elapsed < periods:
        return None
    return previous.release[np.minimum(np.arange(periods) + elapsed, periods - 1)]


def check_plan(plan: Plan) -> None:
    if not plan.cost_veh_h <= plan.open_cost_veh_h < math.inf:
        raise PlanError("its cost is not finite, or is above that of open meters")
    if not ((plan.release >= 0) & (plan.release <= 1)).all():
        raise PlanError("a control is outside its bounds")
    for part in (plan.trajectory.after, plan.trajectory.flows):
        for name, values in vars(part).items():
            if not (np.isfinite(values) & (values > -ROUNDING)).all():
                raise PlanError(f"its {name} is negative or not finite")
