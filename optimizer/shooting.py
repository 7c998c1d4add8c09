"""AMOC's cost (Margonis 4.2) by single shooting, and its gradient from the co-state.

The control of a ramp is its release r in [0, 1]: flow = least + r x (available - least), where
least = min(minimum rate, available). With a rate as the control, min(rate, demand) would be flat,
and the gradient zero, wherever a meter is open.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from motorway.compiled import ArrayFunction, compiled
from motorway.exchange import PERIOD_S
from motorway.metanet import Metanet
from motorway.road import Parameters
from motorway.simulator import Trajectory, whole_steps
from motorway.units import SECONDS_PER_HOUR, Array
from motorway.vectors import Disturbance, State, stack

NO_QUEUE_LIMIT_VEH = 1e9
OVERRIDE_S = 60.0  # T_c of the override within the model; no step is longer


@dataclass(frozen=True)
class Problem:
    """One horizon. `disturbance` and `queue_limit_veh` have a row per period."""

    state: Array
    disturbance: Array
    parameters: Array
    queue_limit_veh: Array
    queue_weight: float  # a_w
    smoothing_weight: float  # a_f


def stage_function(model: Metanet, step_h: float, with_override: bool) -> ca.Function:
    """(state, release, disturbance, parameters, queue limits, a_w) -> (next state, cost, flows)."""
    road, origins = model.road, len(model.road.origin_ids)
    sizes = [model.state.size, origins, model.disturbance.size, model.parameters.size, origins, 1]
    inputs = [ca.MX.sym(f"input{n}", size) for n, size in enumerate(sizes)]
    x, release, d, p, queue_limit_veh, queue_weight = inputs
    state, disturbance = model.state.split(State, x), model.disturbance.split(Disturbance, d)

    def metered(available_vph: ca.MX) -> ca.MX:
        lowest_vph = road.min_rate_vph
        if with_override:  # 4.8-4.9
            room_vph = (queue_limit_veh - state.queue_veh) * (SECONDS_PER_HOUR / OVERRIDE_S)
            lowest_vph = ca.fmax(lowest_vph, disturbance.demand_vph - room_vph)
        least_vph = ca.fmin(lowest_vph, available_vph)
        return least_vph + release * (available_vph - least_vph)

    after, flows = model.advance(
        state,
        metered,
        disturbance,
        model.parameters.split(Parameters, p),
        ca.MX(step_h),
    )
    next_state = ca.densify(stack(after))
    vehicles = model.state.join(State(road.lanes * road.length_km, 0, 1, 1, 1))
    excess_veh = ca.fmax(after.queue_veh - queue_limit_veh, 0)  # 4.3
    cost = step_h * (ca.dot(vehicles, next_state) + queue_weight * ca.sumsqr(excess_veh))
    return ca.Function("stage", inputs, [next_state, cost, ca.densify(stack(flows))])


class Shooting:
    def __init__(self, model: Metanet, periods: int, with_override: bool) -> None:
        self._model = model
        self._steps, self.step_s = whole_steps(PERIOD_S, model.road.step_s)
        stage = stage_function(model, self.step_s / SECONDS_PER_HOUR, with_override)
        forward, backward = (compiled(it) for it in _forward_and_backward(stage))
        x = ca.MX.sym("x", model.state.size)
        # Parameters and the weight hold for the whole horizon; the rest changes by period.
        inputs = [
            ca.MX.sym(f"input{n}", stage.size1_in(n), 1 if n in (3, 5) else periods)
            for n in range(1, stage.n_in())
        ]
        _, costs, starts = self._over_period(forward).mapaccum(periods)(x, *inputs)
        reverse = list(range(periods))[::-1]
        _, gradient = self._back_over_period(backward).mapaccum(periods)(
            ca.MX.zeros(model.state.size),
            starts[:, reverse],
            *(it[:, reverse] if it.size2() == periods else it for it in inputs),
        )
        cost = ca.sum2(costs)
        self._cost = ArrayFunction(ca.Function("cost", [x, *inputs], [cost]))
        self._gradient = ArrayFunction(
            ca.Function("gradient", [x, *inputs], [cost, gradient[:, reverse]])
        )
        each_step = np.repeat(np.arange(periods), self._steps).tolist()
        states, _, flows = stage.mapaccum(len(each_step))(
            x, *(it[:, each_step] if it.size2() == periods else it for it in inputs)
        )
        self._trajectory = ArrayFunction(ca.Function("trajectory", [x, *inputs], [states, flows]))

    def cost(self, problem: Problem, release: Array) -> float:
        (cost,) = self._cost(*_arguments(problem, release))
        return cost.item() + self._roughness(problem, release)[0]

    def cost_and_gradient(self, problem: Problem, release: Array) -> tuple[float, Array]:
        cost, gradient = self._gradient(*_arguments(problem, release))
        roughness, roughness_gradient = self._roughness(problem, release)
        return cost.item() + roughness, gradient + roughness_gradient

    def trajectory(self, problem: Problem, release: Array) -> Trajectory:
        states, flows = self._trajectory(*_arguments(problem, release))
        return Trajectory.of(self._model, self.step_s, problem.state, states, flows)

    def _roughness(self, problem: Problem, release: Array) -> tuple[float, Array]:
        """The a_f term of 4.2."""
        weight = problem.smoothing_weight * self.step_s / SECONDS_PER_HOUR
        change = np.diff(release, axis=0)
        gradient = -2 * weight * np.diff(change, axis=0, prepend=0, append=0)
        return float(weight * np.sum(change**2)), gradient

    def _over_period(self, forward: ca.Function) -> ca.Function:
        """-> (final state, cost, the state before each step, stacked in one column)."""
        inputs = forward.mx_in()
        states, cost = [inputs[0]], 0
        for _ in range(self._steps):
            state, step_cost = forward(states[-1], *inputs[1:])
            states.append(state)
            cost += step_cost
        return ca.Function("period", inputs, [states[-1], cost, ca.vertcat(*states[:-1])])

    def _back_over_period(self, backward: ca.Function) -> ca.Function:
        """-> (the co-state at the period's start, the gradient by its release)."""
        final_costate, state, *held = backward.mx_in()
        states = ca.MX.sym("states", self._steps * state.numel())
        costate, gradient = final_costate, 0
        for before in reversed(ca.vertsplit(states, state.numel())):
            costate, step_gradient = backward(costate, before, *held)
            gradient += step_gradient
        return ca.Function("period_back", [final_costate, states, *held], [costate, gradient])


def _forward_and_backward(stage: ca.Function) -> tuple[ca.Function, ca.Function]:
    """One step of the state, and one step back of the co-state: the Hamiltonian's gradient."""
    inputs = stage.mx_in()
    next_state, cost, _ = stage.call(inputs, True, False)
    costate = ca.MX.sym("costate", next_state.numel())
    hamiltonian = cost + ca.dot(costate, next_state)
    gradient = ca.densify(ca.gradient(hamiltonian, ca.vertcat(*inputs[:2])))
    parts = ca.vertsplit(gradient, [0, next_state.numel(), gradient.numel()])
    return (
        ca.Function("forward", inputs, [next_state, cost], {"cse": True}),
        ca.Function("backward", [costate, *inputs], parts, {"cse": True}),
    )


def _arguments(problem: Problem, release: Array) -> tuple[Array | float, ...]:
    limits = np.minimum(problem.queue_limit_veh, NO_QUEUE_LIMIT_VEH)
    p = problem
    return p.state, release, p.disturbance, p.parameters, limits, p.queue_weight
