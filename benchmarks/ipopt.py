"""The usual way to solve these problems, for comparison: IPOPT with multiple shooting."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from benchmarks.hegyi_reference import reference_step
from evaluation.scenarios.scenario import Scenario
from motorway.physics.metanet import Metanet
from motorway.units import SECONDS_PER_HOUR, Array
from optimizer.amoc import Amoc, PlanRequest
from optimizer.shooting import stage_function

CAP_S = 600.0
QUIET = {"print_time": False, "record_time": True, "ipopt.print_level": 0, "ipopt.sb": "yes"}


@dataclass(frozen=True)
class Outcome:
    value_veh_h: float
    seconds: float
    iterations: int
    status: str


class _IterateCallback(ca.Callback):  # type: ignore[misc]
    """Shows each iterate to a function, which may stop the solver."""

    def __init__(self, variables: int, should_stop: Callable[[Array], bool]) -> None:
        super().__init__()
        self._variables, self._should_stop = variables, should_stop
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, n: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._variables) if ca.nlpsol_out(n) == "x" else ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        return [int(self._should_stop(arguments[0].full().ravel()))]


def plan_with_ipopt(model: Metanet, amoc: Amoc, request: PlanRequest, goal_veh_h: float) -> Outcome:
    """Cost 4.2 on our own model, from open meters, until its controls cost no more than the goal.

    The time leaves out building the problem, and judging the iterates.
    """
    problem, step_h = amoc.problem(request), amoc.shooting.step_s / SECONDS_PER_HOUR
    all_open = np.ones_like(problem.queue_limit_veh)
    guess = model.state.join(amoc.shooting.trajectory(problem, all_open).after)
    period = np.arange(len(guess)) // (len(guess) // len(all_open))
    release, states = ca.MX.sym("r", *all_open.T.shape), ca.MX.sym("x", *guess.T.shape)
    after, costs, _ = (
        stage_function(model, step_h, False)
        .expand()
        .map(len(guess))(
            ca.horzcat(problem.state, states[:, :-1]),
            release[:, period.tolist()],
            problem.disturbance[period].T,
            problem.parameters,
            problem.limits(all_open.shape[1])[period].T,
            [problem.queue_weight, 0, 0],
        )
    )
    roughness = problem.smoothing_weight * step_h * ca.sumsqr(release[:, 1:] - release[:, :-1])
    best, judging_s = np.inf, 0.0

    def is_good_enough(iterate: Array) -> bool:
        nonlocal best, judging_s
        began = time.perf_counter()
        controls = np.clip(iterate[: all_open.size], 0, 1).reshape(all_open.shape)
        best = min(best, amoc.shooting.cost(problem, controls))
        judging_s += time.perf_counter() - began
        return best <= goal_veh_h

    callback = _IterateCallback(all_open.size + guess.size, is_good_enough)
    solver = ca.nlpsol(
        "solver",
        "ipopt",
        {
            "x": ca.veccat(release, states),
            "f": ca.sum2(costs) + roughness,
            "g": ca.vec(after - states),
        },
        QUIET | {"iteration_callback": callback, "ipopt.max_wall_time": CAP_S},
    )
    free = np.full(guess.size, np.inf)
    began = time.perf_counter()
    solver(
        x0=np.concatenate([all_open.ravel(), guess.ravel()]),
        lbx=np.concatenate([0 * all_open.ravel(), -free]),
        ubx=np.concatenate([all_open.ravel(), free]),
        lbg=0,
        ubg=0,
    )
    seconds, stats = time.perf_counter() - began - judging_s, solver.stats()
    return Outcome(best, seconds, stats["iter_count"], stats["return_status"])


def hegyi_with_sym_metanet(hegyi: Scenario) -> Outcome:
    """The least TTS over the whole run, with a control per minute and a hard queue limit."""
    step, step_h = reference_step(), 10 / SECONDS_PER_HOUR
    demand_vph = hegyi.demand_vph.at(np.arange(0, hegyi.duration_s, 10)).T
    steps, start = demand_vph.shape[1], hegyi.initial_state
    first = np.concatenate([start.density, start.speed_kmh, [0, 0]])
    opti = ca.Opti()
    states, release = opti.variable(len(first), steps), opti.variable(1, steps // 6)
    rates = ca.vertcat(ca.DM.ones(1, steps), release[:, (np.arange(steps) // 6).tolist()])
    before = ca.horzcat(first, states[:, :-1])
    opti.subject_to(ca.vec(states - step.map(steps)(before, rates, demand_vph)) == 0)
    opti.subject_to([opti.bounded(0, release, 1), states[-1, :] <= 100])
    opti.subject_to(ca.vec(states[:12, :]) >= 0)
    vehicles = ca.DM([2] * 6 + [0] * 6 + [1, 1]).T
    roughness = 0.5 * step_h * ca.sumsqr(release[1:] - release[:-1])
    opti.minimize(step_h * ca.sum2(vehicles @ states) + roughness)
    opti.set_initial(release, 1)
    opti.set_initial(states, step.mapaccum(steps)(first, np.ones((2, steps)), demand_vph))
    opti.solver("ipopt", QUIET | {"ipopt.max_wall_time": CAP_S, "ipopt.max_iter": 3000})
    solution = opti.solve_limited()
    stats = solution.stats()
    driven = step.mapaccum(steps)(first, solution.value(rates), demand_vph)
    tts_veh_h = float(step_h * ca.sum2(vehicles @ driven))
    return Outcome(tts_veh_h, stats["t_wall_total"], stats["iter_count"], stats["return_status"])
