"""Makes a plan from an estimate and a forecast, and checks it before anyone may use it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
from pydantic import Field

from motorway.exchange import PERIOD_S, Forecast, Plan
from motorway.metanet import Metanet
from motorway.road import Parameters
from motorway.units import SECONDS_PER_HOUR, Array
from motorway.vectors import State
from motorway.yaml_file import Section
from optimizer.rprop import descend
from optimizer.shooting import Problem, Shooting

COLD_STEP, WARM_STEP = 0.1, 0.02
# From open meters, a descent stops at a local minimum that leaves upstream storage unused. Looser
# problems lead it past. Each stage is a factor on the queue limits, and one on their weight a_w.
LOOSE_LIMITS = ((4.0, 1.0), (2.0, 1.0), (1.4, 1.0))
LIGHT_PENALTIES = ((1.0, 0.001), (1.0, 0.01), (1.0, 0.1))
THOROUGH_ITERATIONS = 300
# With the override in the model, a queue only passes its limit when a jam blocks the ramp. At full
# weight the square of that queue would outweigh all time spent, and the plan would feed the jam.
BLOCKED_QUEUE_WEIGHT = 0.003
LIGHT_LOAD = 0.85
ROUNDING = 1e-6


class OptimizerSettings(Section):
    horizon_min: int = Field(60, ge=5, le=240, description="How far each plan looks ahead.")
    iterations: int = Field(
        30, ge=1, description="Gradients for a renewed plan; a first one gets 3 times as many."
    )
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
    """`with_override` plans for meters that the queue override opens, as on the road."""

    def __init__(
        self, model: Metanet, settings: OptimizerSettings, with_override: bool = False
    ) -> None:
        self._model, self._settings = model, settings
        self._queue_weight = settings.queue_weight * (BLOCKED_QUEUE_WEIGHT if with_override else 1)
        self.shooting = Shooting(model, settings.horizon_min, with_override)

    def problem(self, request: PlanRequest) -> Problem:
        model, disturbance = self._model, request.forecast.disturbance
        # Little's law: a wait is the queue over the flow of arrivals.
        arrivals_vph = np.maximum(disturbance.demand_vph, 1)
        waiting_limit_veh = arrivals_vph * model.road.max_wait_s / SECONDS_PER_HOUR
        return Problem(
            model.state.join(request.state),
            model.disturbance.join(disturbance),
            model.parameters.join(request.parameters),
            np.minimum(model.road.max_queue_veh, waiting_limit_veh),
            self._queue_weight,
            self._settings.smoothing_weight,
        )

    def plan(self, request: PlanRequest, deadline_s: float = math.inf) -> Plan:
        """When the deadline passes, the best plan so far. Without one, runs repeat exactly."""
        search = _Search(self.shooting, self.problem(request), time.monotonic() + deadline_s)
        budget = self._settings.iterations
        open_plan = search.checked_plan(request.forecast.start)
        # Where open meters bring no segment near its critical density, metering can only delay.
        light = LIGHT_LOAD * request.parameters.critical_density_veh_km_lane
        if (open_plan.trajectory.after.density < light).all():
            return open_plan
        if request.warm_start is None:
            search.tighten(LOOSE_LIMITS, 3 * budget)
        else:
            search.refine(request.warm_start, budget)
        return search.checked_plan(request.forecast.start)

    def thorough_plan(self, request: PlanRequest) -> Plan:
        """For studies: two ways into the queue limits, and a long descent from the better."""
        search = _Search(self.shooting, self.problem(request), math.inf)
        for stages in (LOOSE_LIMITS, LIGHT_PENALTIES):
            search.tighten(stages, THOROUGH_ITERATIONS)
        search.refine(search.best, THOROUGH_ITERATIONS)
        return search.checked_plan(request.forecast.start)


class _Search:
    """Descents on one problem, and the best point that any of them reached."""

    def __init__(self, shooting: Shooting, problem: Problem, end: float) -> None:
        # The model's minima and maxima would swallow a NaN, and report success.
        inputs = (problem.state, problem.disturbance, problem.parameters)
        if not all(np.isfinite(it).all() for it in inputs):
            raise PlanError("the estimate or the forecast is not finite")
        self._shooting, self._problem, self._end = shooting, problem, end
        self.best = self._all_open = np.ones_like(problem.queue_limit_veh)
        self._cost = self._open_cost = shooting.cost(problem, self._all_open)
        self._iterations = 0

    def refine(self, start: Array, iterations: int) -> None:
        self._descend(self._problem, start, WARM_STEP, iterations)

    def tighten(self, stages: Sequence[tuple[float, float]], iterations: int) -> None:
        """From open meters: half the iterations on looser stages, and half on the real problem."""
        problem, start, step = self._problem, self._all_open, COLD_STEP
        for limit_factor, weight_factor in stages:
            looser = replace(
                problem,
                queue_limit_veh=limit_factor * problem.queue_limit_veh,
                queue_weight=weight_factor * problem.queue_weight,
            )
            start = self._descend(looser, start, step, math.ceil(iterations / 2 / len(stages)))
            step = WARM_STEP
        self.refine(start, math.ceil(iterations / 2))

    def checked_plan(self, start: datetime) -> Plan:
        trajectory = self._shooting.trajectory(self._problem, self.best)
        plan = Plan(start, self.best, trajectory, self._cost, self._open_cost, self._iterations)
        check_plan(plan)
        return plan

    def _descend(self, problem: Problem, start: Array, first_step: float, iterations: int) -> Array:
        gradient = partial(self._shooting.cost_and_gradient, problem)
        found = descend(
            gradient, start, first_step, iterations, lambda: time.monotonic() > self._end
        )
        self._iterations += found.iterations
        if (cost := self._shooting.cost(self._problem, found.best)) < self._cost:
            self.best, self._cost = found.best, cost
        return found.best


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
