from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings

from evaluation.simulation.open_loop import perfect_request
from motorway.physics.metanet import Metanet
from optimizer.amoc import Amoc, OptimizerSettings, Scope, warm_start
from optimizer.search import PlanError, check_plan, descend
from tests.roads import SURGE, random_roads, scenario_of

PEAK = {0: [3000, 600], 5: [4200, 1400]}


def posed(scenario, minutes=20, density=0.0, queue=0.0, with_override=False):
    model = Metanet(scenario.road)
    request = perfect_request(scenario, model, minutes)
    uneven = 1 + 0.05 * np.sin(np.arange(scenario.road.segment_count))
    state = replace(request.state, density=density * uneven, queue_veh=np.array([queue]))
    return Amoc(model, OptimizerSettings(horizon_min=minutes), Scope(with_override)), replace(
        request, state=state
    )


def assert_gradient_is_exact(amoc, request):
    problem, random = amoc.problem(request), np.random.default_rng(0)
    release = random.uniform(0.1, 0.9, problem.queue_limit_veh.shape)
    _, gradient = amoc.shooting.cost_and_gradient(problem, release)
    for direction in 1e-6 * random.standard_normal((4, *release.shape)):
        up, down = (amoc.shooting.cost(problem, release + it) for it in (direction, -direction))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * direction), rel=1e-3, abs=1e-11)


@pytest.mark.parametrize(
    ("demands", "density", "queue"),
    [({0: [0, 0]}, 0, 0), (PEAK, 0, 0), (PEAK, 110, 80)],
    ids=["empty", "filling", "jammed"],
)
@pytest.mark.parametrize("with_override", [False, True])
def test_the_gradient_agrees_with_finite_differences(demands, density, queue, with_override):
    assert_gradient_is_exact(*posed(scenario_of(demands), 20, density, queue, with_override))


@settings(max_examples=10)
@given(random_roads())
def test_the_gradient_is_exact_on_any_network(road):
    scenario = scenario_of({0: [1500] * len(road.origin_ids)}, road=road)
    assert_gradient_is_exact(*posed(scenario, minutes=5, density=20))


def test_the_cost_is_equation_4_2():
    amoc, request = posed(scenario_of({0: [0, 240]}), minutes=5, queue=70)
    problem, release = amoc.problem(request), np.zeros((5, 2))
    release[3:, 0] = 1
    after = amoc.shooting.trajectory(problem, release).after
    assert after.queue_veh[:, 1] == pytest.approx(70)  # the minimum rate just serves the demand
    step_h, steps = amoc.shooting.step_s / 3600, len(after.density)
    vehicles = after.density.sum() * 2 * 0.5 + after.queue_veh.sum()
    expected = step_h * (vehicles + 0.1 * steps * 10**2 + 0.5 * 1**2)
    assert amoc.shooting.cost(problem, release) == pytest.approx(expected)


def test_rprop_finds_a_bounded_minimum():
    target = np.array([0.3, -1.0, 2.0])
    scale = np.array([1e3, 1.0, 1e-3])

    def bowl(x):
        return float(scale @ (x - target) ** 2), 2 * scale * (x - target)

    found = descend(bowl, np.full(3, 0.9), 0.1, 200, lambda: False)
    assert found.best == pytest.approx([0.3, 0, 1], abs=1e-3)


def test_light_traffic_gets_open_meters_at_once():
    amoc, request = posed(scenario_of({0: [1500, 500]}), density=8)
    plan = amoc.plan(request)
    assert plan.trajectory.after.queue_veh[:-30].max() < 0.5
    assert plan.cost_veh_h == pytest.approx(plan.open_cost_veh_h, rel=1e-3)


def test_a_plan_beats_open_meters_within_the_minimum_rate_and_queue_limit():
    amoc, request = posed(scenario_of(SURGE), 30, 15)
    plan = amoc.plan(request)
    assert plan.cost_veh_h < 0.99 * plan.open_cost_veh_h
    assert plan.trajectory.flows.origin_flow_vph[:, 1].min() >= 240 - 1e-9
    assert 20 < plan.trajectory.after.queue_veh[:, 1].max() < 75


def test_a_plan_with_the_override_never_passes_the_queue_limit():
    amoc, request = posed(scenario_of(SURGE), 30, 15, with_override=True)
    assert 50 < amoc.plan(request).trajectory.after.queue_veh[:, 1].max() <= 60


def test_a_passed_deadline_returns_a_valid_plan_at_once():
    amoc, request = posed(scenario_of(PEAK), density=15)
    plan = amoc.plan(request, deadline_s=0)
    assert plan.iterations == 0
    assert plan.cost_veh_h <= plan.open_cost_veh_h


def test_a_warm_start_is_the_rest_of_the_last_plan():
    amoc, request = posed(scenario_of(PEAK), density=15)
    plan = amoc.plan(request)
    later = replace(request.forecast, start=plan.start + timedelta(minutes=5))
    shifted = warm_start(plan, later)
    np.testing.assert_array_equal(shifted[:15], plan.release[5:])
    np.testing.assert_array_equal(shifted[15:], plan.release[[-1] * 5])
    assert warm_start(plan, replace(later, start=plan.end)) is None


def test_a_failed_solve_does_not_poison_the_next():
    amoc, request = posed(scenario_of(PEAK), density=15)
    before = amoc.plan(request)
    with pytest.raises(PlanError, match="not finite"):
        amoc.plan(replace(request, state=replace(request.state, speed_kmh=np.array([np.nan]))))
    assert amoc.plan(request).cost_veh_h == before.cost_veh_h


@pytest.mark.parametrize(
    "fault", [{"cost_veh_h": np.nan}, {"cost_veh_h": 1e9}, {"release": np.array([2])}]
)
def test_a_faulty_plan_is_caught(fault):
    amoc, request = posed(scenario_of(PEAK), minutes=5)
    with pytest.raises(PlanError):
        check_plan(replace(amoc.plan(request), **fault))
