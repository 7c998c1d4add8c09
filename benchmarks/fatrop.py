"""A plan by Fatrop, an interior-point solver that works through a problem stage by stage.

It gets the same cost and start as IPOPT. A stage is a step of the model.
Fatrop couples neighbouring stages only, so the release in force is carried along as a state.
"""

import casadi as ca
import numpy as np

from benchmarks.ipopt import CAP_S, Outcome
from motorway.physics.metanet import Metanet
from motorway.units import SECONDS_PER_HOUR
from optimizer.amoc import Amoc, PlanRequest
from optimizer.shooting import HorizonProblem, stage_function

ITERATIONS = (30, 60, 120, 240, 480, 960)


def staged(model: Metanet, amoc: Amoc, problem: HorizonProblem) -> tuple[ca.Opti, ca.MX]:
    """The problem, and its releases with a column per period."""
    step_h = amoc.shooting.step_s / SECONDS_PER_HOUR
    stage = stage_function(model, step_h, False).expand()
    periods, origins = problem.queue_limit_veh.shape
    all_open = np.ones((periods, origins))
    guess = model.state.join(amoc.shooting.trajectory(problem, all_open).after)
    limits_veh = problem.limits(origins)
    opti, cost, releases = ca.Opti(), 0, []
    state = opti.variable(model.state.size + origins)
    start = np.append(problem.state, all_open[0])
    opti.set_initial(state, start)
    for step, expected in enumerate(guess):
        period, within = divmod(step, len(guess) // periods)
        traffic, last = ca.vertsplit(state, [0, model.state.size, state.numel()])
        release = last if within else opti.variable(origins)
        held = problem.disturbance[period], problem.parameters, limits_veh[period]
        after, spent, _ = stage(traffic, release, *held, [problem.queue_weight, 0, 0])
        following = opti.variable(state.numel())
        opti.subject_to(following == ca.vertcat(after, release))
        opti.set_initial(following, np.append(expected, all_open[0]))
        if step == 0:
            opti.subject_to(state == start)
        if not within:
            opti.subject_to(opti.bounded(0, release, 1))
            opti.set_initial(release, 1)
            cost += bool(step) * problem.smoothing_weight * step_h * ca.sumsqr(release - last)
            releases.append(release)
        cost, state = cost + spent, following
    opti.minimize(cost)
    return opti, ca.horzcat(*releases)


def plan_with_fatrop(
    model: Metanet, amoc: Amoc, request: PlanRequest, goal_veh_h: float
) -> Outcome:
    """Fatrop shows no iterates. So it starts anew with twice the iterations, until it is done.

    The time is that of the one run that came nearest to the goal.
    """
    problem, outcomes = amoc.problem(request), []
    opti, releases = staged(model, amoc, problem)
    lowest, highest = (ca.evalf(it).full().ravel() for it in (opti.lbg, opti.ubg))
    first, release_of = opti.value(opti.x, opti.initial()), ca.Function("r", [opti.x], [releases])
    options = {"structure_detection": "auto", "equality": list(map(bool, lowest == highest))}
    options |= {"print_time": False, "record_time": True}
    for most in ITERATIONS:
        own = {"fatrop": {"print_level": 0, "max_iter": most}}
        solver = ca.nlpsol("s", "fatrop", {"x": opti.x, "f": opti.f, "g": opti.g}, options | own)
        found = release_of(solver(x0=first, lbg=lowest, ubg=highest)["x"]).full().T.clip(0, 1)
        stats = solver.stats()
        model_s = sum(it for name, it in stats.items() if name.startswith("t_wall_nlp"))
        status = f"{model_s:.1f} s of it in the model's functions"
        outcome = Outcome(amoc.shooting.cost(problem, found), stats["t_wall_total"], most, status)
        outcomes.append(outcome)
        if outcome.value_veh_h <= goal_veh_h or stats["success"] or outcome.seconds > CAP_S / 2:
            break
    return min(outcomes, key=lambda it: it.value_veh_h)
