"""The filter, the forecast of demands, and the screening of values."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.filter.dynamics import Dynamics, FilterState, KnownInputs
from estimation.flow_balance import FlowBalance
from estimation.health.value_checks import screen
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.layout.detectors import Detectors
from motorway.physics.metanet import Metanet
from motorway.readings import Reading
from motorway.vectors import State
from tests.roads import CORRIDOR, START, batch_at, jam_readings, random_roads, road_of, scenario_of

PEAK = {0: [2500, 500], 10: [4200, 1400]}


def observe(scenario, keep=lambda it: it, rates=None, history=()):
    """Runs the estimator beside a plant that ignores it. Returns the loop and the last truth."""
    plant = MacroscopicPlant(scenario, seed=1)
    loop = ControlLoop(scenario.road, Settings(strategy="none"), history=history)
    while not plant.is_finished:
        truth, batch = plant.advance(np.array(rates or scenario.road.origin_capacity_vph, float))
        loop.step(replace(batch, readings=tuple(filter(None, map(keep, batch.readings)))))
    return loop, truth


def recorded(scenario):
    plant = MacroscopicPlant(scenario, seed=2)
    while not plant.is_finished:
        yield plant.advance(scenario.road.origin_capacity_vph)[1]


@pytest.mark.parametrize(
    ("density", "speed", "queue"), [(0, 102, 0), (18, 90, 2), (110, 12, 40)], ids=str
)
def test_the_jacobian_agrees_with_finite_differences(density, speed, queue):
    road = road_of()
    model = Metanet(road)
    dynamics = Dynamics(model, Detectors(road))
    uneven = 1 + 0.05 * np.sin(np.arange(road.segment_count))
    traffic = model.state.join(State(density * uneven, speed / uneven, queue, 0, 0))
    state = dynamics.state.join(FilterState(traffic, [2000, 600], [0.2, 1], 1.03, 0.95, 1, 0))
    inputs = np.concatenate([[4300, 900], [-1], np.full(road.segment_count, 1e6)])
    window = KnownInputs(3, road.step_s, *np.split(inputs, [2, 3, len(inputs)]))

    def step(at):
        stated, channels = model.parameters.join(road.parameters), []
        traffic, rest = np.split(at, [model.state.size])
        for _ in range(window.steps):
            results = dynamics._step(np.append(traffic, rest), inputs, stated, road.step_s / 3600)
            traffic, read = (it.full().ravel() for it in results[:2])
            channels.append(read)
        queue_veh = model.state.split(State, traffic).queue_veh
        return np.concatenate([traffic, np.mean(channels, axis=0), queue_veh])

    pattern = dynamics.jacobian_pattern(window.steps)
    values = dynamics.linearise(state, window)[1][pattern.data.astype(int) - 1]
    exact = sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape).toarray()
    differences = [(step(state + h) - step(state - h)) / 2e-6 for h in 1e-6 * np.eye(len(state))]
    np.testing.assert_allclose(exact, np.transpose(differences), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("interval_s", [20, 60, 300])
def test_the_filter_finds_a_jam_at_any_interval(interval_s):
    loop, truth = observe(scenario_of(PEAK, interval_s=interval_s))
    assert truth.after.speed_kmh[-1].min() < 40
    state = loop.estimator.estimate.state
    assert np.abs(state.density - truth.after.density[-1]).mean() < 3
    assert np.abs(state.speed_kmh - truth.after.speed_kmh[-1]).mean() < 4


@pytest.mark.parametrize(
    "dropped", [("speed_kmh", "occupancy_pct"), ("flow_vph", "speed_kmh"), ("occupancy_pct",)]
)
def test_any_mix_of_quantities_will_do(dropped):
    def keep(reading):
        return reading._replace(**dict.fromkeys(dropped)) if reading.detector[0] == "S" else reading

    loop, truth = observe(scenario_of({0: [3000, 700]}, 20, interval_s=60), keep)
    assert loop.estimator.estimate.state.density == pytest.approx(truth.after.density[-1], rel=0.1)


def test_unmeasured_ramps_are_inferred_from_the_mainline():
    scenario = scenario_of({0: [3000, 900]}, share=[0.35, 1], interval_s=60, noise=0.01)
    loop, _ = observe(scenario, lambda it: it if it.detector[0] == "S" else None)
    found = loop.estimator.estimate.disturbance
    assert found.demand_vph == pytest.approx([3000, 900], abs=90)
    assert found.share[0] == pytest.approx(0.35, abs=0.03)


@pytest.mark.parametrize("has_queue_reading", [True, False])
def test_the_recorded_ramp_flow_counts_and_not_our_rate(has_queue_reading):
    def keep(reading):
        return reading if has_queue_reading else reading._replace(queue_veh=None)

    # Another system meters the ramp at 400 veh/h, while we say that it is off.
    scenario = scenario_of({0: [2000, 700]}, minutes=10)
    plant = MacroscopicPlant(scenario, seed=1)
    loop = ControlLoop(scenario.road, Settings(strategy="none"), rates_are_applied=False)
    while not plant.is_finished:
        batch = plant.advance(np.array([4400.0, 400.0]))[1]
        loop.step(replace(batch, readings=tuple(map(keep, batch.readings))))
    estimate = loop.estimator.estimate
    assert estimate.interval.flows.origin_flow_vph[:, 1].mean() == pytest.approx(400, rel=0.1)
    assert estimate.state.queue_veh[1] == pytest.approx(50, abs=8)


def test_the_filter_learns_a_lower_free_speed_and_critical_density():
    scenario = scenario_of(PEAK, minutes=60, interval_s=60)
    rain = scenario.plant_parameters.scaled(free_speed_kmh=0.9, critical_density_veh_km_lane=0.9)
    found = observe(replace(scenario, plant_parameters=rain))[0].estimator.estimate.parameters
    assert found.free_speed_kmh.mean() == pytest.approx(91.8, rel=0.02)
    assert found.critical_density_veh_km_lane.mean() == pytest.approx(30.15, rel=0.02)


def test_the_filter_follows_an_unmeasured_surge_within_minutes():
    loop, truth = observe(scenario_of({0: [500, 300], 20: [3500, 300]}, minutes=25))
    assert loop.estimator.estimate.state.density == pytest.approx(truth.after.density[-1], rel=0.12)


def test_a_detector_at_the_downstream_end_measures_the_boundary():
    scenario = scenario_of({0: [3000, 300]}, 15, road_of(CORRIDOR + "  - {id: E, exit: end}\n"))
    jam = replace(scenario.boundary_density, values=np.array([[90.0]]))
    loop, truth = observe(replace(scenario, boundary_density=jam))
    estimate = loop.estimator.estimate
    assert estimate.disturbance.boundary_density == pytest.approx([90], rel=0.15)
    assert estimate.state.speed_kmh[-1] == pytest.approx(truth.after.speed_kmh[-1, -1], abs=5)


@settings(max_examples=12)
@given(random_roads(), st.integers(0, 1000))
def test_states_and_rates_stay_physical_whatever_is_read(road, seed):
    random = np.random.default_rng(seed)
    loop = ControlLoop(road, Settings(horizon_min=10, iterations=3))
    for n in range(1, 9):
        values = random.choice([0, 0.05, 1, np.nan], (len(road.network.detectors), 4))
        values *= [4000, 240, 100, 500]
        readings = [
            Reading(it.id, *own) for it, own in zip(road.network.detectors, values, strict=True)
        ]
        decision = loop.step(batch_at(60 * n, *readings, interval_s=60))
        state = loop.estimator.estimate.state
        assert all(np.isfinite(it).all() and (it >= 0).all() for it in vars(state).values())
        assert state.density.max() <= 180.001
        assert all(200 <= it.rate_vph <= 2000 for it in decision.rates)


def test_a_filter_that_breaks_down_starts_afresh():
    loop, _ = observe(scenario_of({0: [3000, 700]}, minutes=5))
    loop.estimator._own_filter._sections[0]._filter.P[:] = np.nan
    loop.step(batch_at(330, *jam_readings()))
    assert loop.estimator.estimate.state.speed_kmh.min() < 45


def test_counts_balance_into_demands_and_shares():
    road = road_of()
    balance = FlowBalance(Metanet(road), Detectors(road))
    found = balance.solve(np.array([3000, 2100, 2900, 2900, np.nan, np.nan, np.nan]), hour=8)
    assert found.demand_vph == pytest.approx([3000, 800], rel=0.025)
    assert found.share == pytest.approx([0.3, 1], abs=0.01)


class TestForecast:
    USUAL = scenario_of({0: [2000, 400], 50: [3000, 800]}, minutes=100, interval_s=300)

    def forecast(self, days_ago, today=(2000, 400)):
        past = replace(self.USUAL, start=START - timedelta(days=days_ago or 0))
        loop, _ = observe(
            scenario_of({0: today}, 40, interval_s=60), history=recorded(past) if days_ago else ()
        )
        return loop.forecast(loop.estimator.estimate).disturbance.demand_vph

    def test_expects_the_usual_rise(self):
        demand = self.forecast(days_ago=1)
        assert demand[2] == pytest.approx([2000, 400], rel=0.07)
        assert demand[30] == pytest.approx([3000, 800], rel=0.05)

    def test_is_corrected_by_a_quiet_day(self):
        assert 2400 < self.forecast(days_ago=1, today=(1600, 320))[30, 0] < 2750

    @pytest.mark.parametrize("days_ago", [None, 4], ids=["no history", "only a Sunday"])
    def test_holds_todays_level_without_a_like_day(self, days_ago):
        assert self.forecast(days_ago)[30] == pytest.approx([2000, 400], rel=0.05)


class TestScreening:
    def screened(self, *readings):
        found = screen(batch_at(30, *readings), Detectors(road_of()))
        return [found.flow_vph[0], found.speed_kmh[0], found.occupancy_pct[0]], found.warnings

    @pytest.mark.parametrize(
        ("reading", "kept", "warning"),
        [
            (Reading("SA", -1, 90, 8), [None, 90, 8], "SA: flow_vph is outside"),
            (Reading("SA", 50_000, 90, 8), [None, 90, 8], "SA: flow_vph is outside"),
            (Reading("SA", 900, float("nan"), 8), [900, None, 8], "SA: speed_kmh is not a number"),
            (Reading("SA", 900, 0, 8), [900, None, 8], "SA: speed 0 with vehicles"),
            (Reading("SA", 900, 90, 101), [900, 90, None], "SA: occupancy_pct"),
            (Reading("SA", 900, 90, 8, observed_pct=0), [None] * 3, "Not observed"),
            (Reading("s_a", 900, 90, 8), [None] * 3, "Is 's_a' meant to be 'SA', which the batch"),
            (Reading("SX", 900, 90, 8), [None] * 3, "Not in the network file, so ignored: SX"),
        ],
    )
    def test_sets_aside_only_the_bad_value(self, reading, kept, warning):
        values, warnings = self.screened(reading)
        np.testing.assert_array_equal(values, np.array(kept, dtype=float))
        assert len(warnings) == 1
        assert warning in warnings[0]

    def test_an_empty_interval_has_no_speed(self):
        values, warnings = self.screened(Reading("SA", 0, 100, 0))
        np.testing.assert_array_equal(values, [0, np.nan, 0])
        assert not warnings

    def test_lanes_are_combined(self):
        lanes = Reading("SA", 1500, 100, 10, lane=1), Reading("SA", 500, 80, 4, lane=2)
        assert self.screened(*lanes) == ([2000, 95, 7], ())
        values, warnings = self.screened(lanes[0])
        assert values == [3000, 100, 10]
        assert "only 1 of 2 lanes" in warnings[0]

    def test_a_repeat_counts_once_and_a_conflict_not_at_all(self):
        assert self.screened(*[Reading("SA", 900, 90, 8)] * 2) == ([900, 90, 8], ())
        values, warnings = self.screened(Reading("SA", 900), Reading("SA", 950))
        assert np.isnan(values).all()
        assert "two different readings" in warnings[0]
