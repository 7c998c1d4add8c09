from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.planning import InlinePlanner
from control_loop.sequencer import LateBatchError
from control_loop.settings import Settings
from direct_control.rates import Cause, Level
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.open_loop import optimal_plan
from motorway.errors import InputError
from motorway.physics.incidents import Incident
from motorway.readings import Reading
from optimizer.search import PlanError
from tests.roads import (
    CORRIDOR,
    SURGE,
    batch_at,
    jam_readings,
    road_of,
    scenario_of,
)

QUICK = Settings(horizon_min=40, iterations=5)


class WatchedPlanner(InlinePlanner):
    def __init__(self, settings):
        super().__init__(road_of(), settings)
        self.requests, self.fault = [], None

    def submit(self, request):
        self.requests.append(request)
        return super().submit(request)

    def collect(self):
        plan = super().collect()
        if plan and self.fault == "crash":
            raise PlanError("it crashed")
        return replace(plan, cost_veh_h=np.nan) if plan and self.fault == "nan" else plan


def watched(settings=QUICK):
    planner = WatchedPlanner(settings)
    return ControlLoop(road_of(), settings, planner=planner), planner


@pytest.mark.parametrize("strategy", ["alinea", "hierarchical", "hierarchical-paper"])
def test_light_traffic_is_not_delayed(strategy):
    trace = simulate(scenario_of({0: [2000, 600]}, minutes=20), strategy, {}, seed=0)
    assert trace.criteria.origin_waiting_veh_h < 0.01


def test_a_seed_repeats_exactly():
    scenario = scenario_of(SURGE, minutes=15)
    first, again, other = (
        simulate(scenario, "hierarchical", {"horizon_min": 15, "iterations": 5}, n)
        for n in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.rate_vph, again.rate_vph)
    assert not np.array_equal(first.rate_vph, other.rate_vph)


def test_plans_are_renewed_on_time_and_warm_started():
    loop, planner = watched(Settings(horizon_min=20, renew_min=5, iterations=5, departure_veh=1000))
    for n in range(1, 22):
        loop.step(batch_at(30 * n, Reading("SA", 1000, 100), Reading("ramp-in", 300)))
    starts = [it.forecast.start for it in planner.requests]
    assert np.diff(starts).tolist() == [timedelta(minutes=5)] * 2
    assert [it.warm_start is not None for it in planner.requests] == [False, True, True]
    assert planner.requests[0].forecast.disturbance.demand_vph.shape == (20, 2)


def test_a_plan_is_renewed_early_when_traffic_departs_from_it():
    loop, planner = watched()
    calm = [Reading(name, 2000, 98) for name in ("SA", "SB", "SC", "SD")]
    for n in range(1, 11):
        loop.step(batch_at(30 * n, *calm))
    assert len(planner.requests) == 1
    for n in range(11, 16):
        loop.step(batch_at(30 * n, *jam_readings()))
    assert len(planner.requests) == 2


@pytest.mark.parametrize("strategy", ["alinea", "hierarchical"])
def test_a_limit_on_waiting_holds(strategy):
    def longest_wait_s(limit):
        road = road_of(CORRIDOR.replace("max_queue_veh: 60", limit))
        trace = simulate(scenario_of(SURGE, 30, road), strategy, {"horizon_min": 20}, seed=0)
        return trace.criteria.ramps[1].longest_wait_s

    assert longest_wait_s("max_queue_veh: 200") > 180
    assert (
        45 < longest_wait_s("max_queue_veh: 200, max_wait_s: 90") < 90 + 30
    )  # within one interval


def test_an_incident_renews_the_plan_at_once():
    loop, planner = watched()
    loop.step(batch_at(30, *jam_readings()))
    loop.set_incidents([Incident(segment=5, severity=0.5)])
    loop.step(batch_at(60, *jam_readings()))
    limits = planner.requests[1].forecast.disturbance.flow_limit_vph
    assert 1000 < limits[0, 5] < 2500


@pytest.mark.parametrize("fault", ["crash", "nan"])
def test_without_a_valid_plan_ramps_fall_back_to_alinea_and_then_recover(fault):
    loop, planner = watched()
    local = ControlLoop(road_of(), Settings(strategy="alinea"))
    planner.fault = fault
    for n in (1, 2):
        decision = loop.step(batch_at(30 * n, *jam_readings()))
        (expected,) = local.step(batch_at(30 * n, *jam_readings())).rates
        assert decision.rates[0].rate_vph == expected.rate_vph < 1800
        assert decision.rates[0].cause == Cause.FALLBACK
        assert "rejected" in decision.warnings[0]
    planner.fault = None
    decision = loop.step(batch_at(90, *jam_readings()))
    assert decision.rates[0].cause != Cause.FALLBACK
    assert not decision.warnings


def test_a_plan_that_is_not_renewed_expires():
    loop, planner = watched()
    loop.step(batch_at(300, *jam_readings(), interval_s=300))
    planner.fault = "crash"
    has_plan = []
    for n in range(2, 8):
        loop.step(batch_at(300 * n, *jam_readings(), interval_s=300))
        has_plan.append(loop.plan() is not None)
    assert has_plan == [True] * 5 + [False]


class TestTime:
    @pytest.fixture
    def loop(self):
        loop = ControlLoop(road_of(), Settings(strategy="alinea"))
        for seconds in (30, 60):
            loop.step(batch_at(seconds, *jam_readings()))
        return loop

    def test_a_repeat_gets_the_same_answer(self, loop):
        last = loop.decision
        assert loop.step(batch_at(60, *jam_readings())) is last
        assert last.time.isoformat() == "2026-03-05T08:01:00+01:00"
        assert last.valid_until - last.time == timedelta(seconds=60)

    @pytest.mark.parametrize("seconds", [30, -86_400])
    def test_a_late_batch_is_refused(self, loop, seconds):
        with pytest.raises(LateBatchError, match="before the last batch"):
            loop.step(batch_at(seconds))

    @pytest.mark.parametrize("seconds", [400, 40_000])
    def test_a_gap_is_crossed(self, loop, seconds):
        loop.step(batch_at(seconds, *jam_readings()))
        assert loop.estimator.estimate.state.speed_kmh.min() < 45

    def test_one_wild_time_does_not_lock_out_the_rest(self, loop):
        loop.step(batch_at(1e9, *jam_readings()))
        assert loop.step(batch_at(90, *jam_readings())).time == batch_at(90).time


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"strategy": "alinia"}, "Did you mean 'alinea'"),
        ({"horizon": 30}, "Did you mean 'horizon_min'"),
        ({"horizon_min": 5}, "setting renew_min"),
        ({"alinea_gain": "high"}, "setting alinea_gain"),
    ],
)
def test_a_bad_setting_is_explained(values, expected):
    with pytest.raises(InputError, match=expected):
        Settings.of(values)


def test_only_ramps_that_no_detector_is_near_fall_back():
    text = CORRIDOR.replace("to: b, length_km: 1.5", "to: b, length_km: 9")
    loop = ControlLoop(road_of(text), Settings(strategy="alinea"))
    assert loop.step(batch_at(30, Reading("SA", 3000, 90))).level == Level.FALLBACK
    assert loop.step(batch_at(60, Reading("SD", 3000, 90))).level == Level.LOCAL


def test_the_regulator_goes_on_from_the_rate_that_was_really_applied():
    def second_rate(**applied_vph):
        loop = ControlLoop(road_of(), Settings(strategy="alinea", alinea_gain=5))
        loop.step(batch_at(30, *jam_readings()))
        batch = replace(batch_at(60, *jam_readings()), applied_vph=applied_vph)
        return loop.step(batch).rates[0].rate_vph

    assert 1500 < second_rate() < 1700
    assert 450 < second_rate(ramp=600) < 600


def test_unknown_ramps_do_not_crowd_out_an_applied_rate():
    loop = ControlLoop(road_of(), Settings(strategy="alinea"))
    applied_vph = {f"other {n}": 500 for n in range(25)} | {"ramp": 600}
    decision = loop.step(replace(batch_at(30, *jam_readings()), applied_vph=applied_vph))
    assert loop.intervals.recent()[-1][0][1] == 600
    assert decision.warnings[10:] == ("15 more applied rates are not used",)


def test_plans_and_rates_keep_to_what_a_stated_signal_delivers():
    road = road_of(CORRIDOR.replace("veh: 60", "veh: 200, signal: {max_red_s: 10}"))
    scenario = scenario_of({0: [3500, 600], 5: [4300, 850], 17: [2500, 400]}, 40, road, [0, 1])
    plan = optimal_plan(scenario, Settings())
    assert plan.trajectory.after.queue_veh[:, 1].max() > 20
    flow_vph = plan.trajectory.flows.origin_flow_vph[:, 1]
    assert flow_vph.min() >= 300
    assert flow_vph.max() == pytest.approx(900)  # without the signal, the queue leaves at 1,750
    trace = simulate(
        replace(scenario_of(SURGE, 30), road=road), "hierarchical", {"horizon_min": 20}, 0
    )
    assert all(300 <= it <= 900 or it == 1800 for it in trace.rate_vph[:, 1])
