"""Roads small enough to work out by hand, and results from elsewhere."""

import math
import shutil

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.hegyi_reference import reference_step
from evaluation.scenarios.scenario import load_network, load_scenario
from motorway.physics.criteria import CriteriaCounter
from motorway.physics.incidents import Incident, flow_limits_vph
from motorway.physics.metanet import Metanet
from motorway.physics.simulator import Simulator, Trajectory
from motorway.runtime import compiled
from tests.conftest import COMPILER
from tests.roads import random_roads, road_of, run

T = 10 / 3600


def small(links, origins="{id: o, node: a, capacity_vph: 4000}", exits="{id: x, node: z}"):
    model = "{step_s: 10, free_speed_kmh: 100, critical_density_veh_km_lane: 30, exponent: 2}"
    return road_of(
        f"{{name: t, model: {model}, links: [{links}], origins: [{origins}], exits: [{exits}]}}"
    )


def link(name, start, end, lanes=2, more="segments: 1"):
    return f"{{id: {name}, from: {start}, to: {end}, length_km: 1, lanes: {lanes}, {more}}}"


def relaxed(density, speed):
    return speed + 10 / 18 * (100 * math.exp(-((density / 30) ** 2) / 2) - speed)


def uncontrolled(name):
    """In pieces of 60 steps, since building one function for all steps takes seconds."""
    scenario = load_scenario(name)
    road, model = scenario.road, Metanet(scenario.road)
    inputs = scenario.disturbance(np.arange(0, scenario.duration_s, road.step_s))
    rows, open_vph = model.disturbance.join(inputs), road.origin_capacity_vph
    simulator, state, pieces = Simulator(model), model.state.join(scenario.initial_state), []
    for piece in np.split(rows, range(60, len(rows), 60)):
        pieces.append(simulator.run(state, open_vph, piece, road.parameters, road.step_s))
        state = pieces[-1].final_state
    return road, Trajectory.joined(pieces)


def criteria_of(road, trajectory):
    counter = CriteriaCounter(Metanet(road))
    counter.add(trajectory)
    return counter.result()


def test_the_ring_without_control_matches_the_reference():
    criteria = criteria_of(*uncontrolled("ring"))
    assert criteria.tts_veh_h == pytest.approx(12067.90, rel=1e-6)
    assert criteria.travel_time_veh_h == pytest.approx(10903.02, abs=0.01)
    assert criteria.origin_waiting_veh_h == pytest.approx(1164.88, abs=0.01)
    assert criteria.longest_queue_veh == pytest.approx(1049.6, abs=0.05)


def test_hegyis_benchmark_has_the_states_of_sym_metanet():
    step = reference_step()
    state, theirs = ca.DM([22, 22, 22.5, 24, 30, 32, 80, 80, 78, 72.5, 66, 62, 0, 0]), []
    for hour in np.arange(900) * T:
        mainline = np.interp(hour, [2, 2.25], [3500, 1000])
        ramp = np.interp(hour, [0, 0.15, 0.35, 0.5], [500, 1500, 1500, 500])
        state = step(state, [1, 1], [mainline, ramp])
        theirs.append(state.full().ravel())

    road, ours = uncontrolled("hegyi")
    states = np.hstack([ours.after.density, ours.after.speed_kmh, ours.after.queue_veh])
    np.testing.assert_allclose(states, theirs, atol=1e-4)
    assert criteria_of(road, ours).tts_veh_h == pytest.approx(1433.79, abs=0.005)


def test_one_step_with_an_exit_and_an_on_ramp():
    road = small(
        f"{link('A', 'a', 'b')}, {link('B', 'b', 'z')}",
        "{id: o, node: a, capacity_vph: 4000}, {id: r, node: b, capacity_vph: 1500}",
        "{id: off, node: b, share: 0.25}, {id: x, node: z}",
    )
    result = run(road, 1, [20, 45], [80, 40], queue=[0, 5], demand=[3000, 900])
    # The ramp could send 900 + 5 / T, but the merge admits 1500 x (180 - 45) / (180 - 30).
    assert result.flows.origin_flow_vph[0] == pytest.approx([3000, 1350])
    assert result.flows.exit_flow_vph[0] == pytest.approx([800, 3600])
    assert result.after.queue_veh[0] == pytest.approx([0, 5 - 450 * T])
    assert result.after.density[0] == pytest.approx([20 - 200 * T / 2, 45 + 150 * T / 2])
    anticipation = 60 * 10 / 18
    assert result.after.speed_kmh[0] == pytest.approx(
        [
            relaxed(20, 80) - anticipation * 25 / 60,
            relaxed(45, 40) + T * 40 * 40 + anticipation * 15 / 85 - 0.012 * T * 1350 * 40 / 170,
        ]
    )


def test_a_diverge_splits_by_share_and_feels_the_denser_branch():
    branches = f"{link('B', 'b', 'z', 1, 'segments: 1, share: 0.75')}, {link('C', 'b', 'z', 1)}"
    result = run(small(f"{link('A', 'a', 'b')}, {branches}"), 1, [20, 10, 50], [80, 0, 0])
    assert result.after.density[0, 1:] == pytest.approx([10 + 2400 * T, 50 + 800 * T], rel=1e-5)
    ahead = (10**2 + 50**2) / 60
    assert result.after.speed_kmh[0, 0] == pytest.approx(
        relaxed(20, 80) - 600 / 18 * (ahead - 20) / 60
    )


def test_a_merge_takes_the_flow_weighted_speed_and_slows_for_the_side_link():
    road = small(
        f"{link('A', 'a', 'c')}, {link('C', 'c', 'z')}, {link('B', 'b', 'c', 1)}",
        "{id: o, node: a, capacity_vph: 4000}, {id: p, node: b, capacity_vph: 2000}",
    )
    result = run(road, 1, [15, 20, 20], [100, 70, 50])  # A, C, B
    behind = (3000 * 100 + 1000 * 50) / 4000
    expected = relaxed(20, 70) + T * 70 * (behind - 70) - 0.012 * T * 1000 * 70 / (2 * 60)
    assert result.after.speed_kmh[0, 1] == pytest.approx(expected)


def test_a_lane_drop_slows_the_last_segment():
    road = small(f"{link('A', 'a', 'b', 3, 'segments: 1, phi: 2')}, {link('B', 'b', 'z')}")
    speed = run(road, 1, 20, 80).after.speed_kmh[0, 0]
    assert speed == pytest.approx(relaxed(20, 80) - 2 * T / 3 * 20 / 30 * 80**2)


def test_a_store_and_forward_link_delays_and_then_queues():
    store = link("S", "a", "b", 1, "kind: store_and_forward, capacity_vph: 900, travel_time_s: 30")
    road = small(f"{store}, {link('B', 'b', 'z')}")
    result = run(road, 6, demand=1260)
    assert result.flows.store_flow_vph[:, 0] == pytest.approx([0, 0, 0, 900, 900, 900])
    assert result.after.store_queue_veh[:, 0] == pytest.approx([0, 0, 0, 1, 2, 3])
    criteria = criteria_of(road, result)
    assert criteria.store_waiting_veh_h == pytest.approx(6 * T)
    assert criteria.tts_veh_h == pytest.approx(
        3.5 * 21 * T - np.cumsum(result.flows.exit_flow_vph).sum() * T * T
    )


@pytest.mark.parametrize("severity", [0.5, 1.0])
def test_an_incident_caps_the_flow_and_the_queue_stays_below_jam_density(severity):
    road = small(link("A", "a", "z", 2, "segments: 2"))
    limits = flow_limits_vph(road, road.parameters, [Incident(1, severity)])
    result = run(road, 720, demand=3500, limit=limits)
    capacity = 2 * 100 * 30 * math.exp(-1 / 2)
    assert result.flows.flow_vph[-1, 1] == pytest.approx((1 - severity) * capacity)
    assert 60 < result.after.density.max() <= 180
    assert result.after.queue_veh[-1, 0] > 1000


def test_a_measured_boundary_holds_traffic_back():
    road = small(link("A", "a", "z"))
    speed = run(road, 1, 20, 80, boundary=80).after.speed_kmh[0, 0]
    assert speed == pytest.approx(relaxed(20, 80) - 600 / 18 * 60 / 60)


def test_criteria_of_an_hour_of_steady_traffic():
    road = small("{id: A, from: a, to: z, length_km: 10, lanes: 2}")
    speed = 100 * math.exp(-0.125)
    flow = 2 * 15 * speed
    criteria = criteria_of(road, run(road, 360, 15, speed, queue=40, rate=[flow], demand=flow))
    assert criteria.travel_time_veh_h == pytest.approx(300)
    assert criteria.tts_veh_h == pytest.approx(340)
    assert criteria.distance_veh_km == pytest.approx(10 * flow)
    assert criteria.delay_veh_h == pytest.approx(340 - 10 * flow / 100)
    driving = 10 * flow / 100 * (4.49 + 122 / speed + 0.0016 * (speed - 60) ** 2)
    queueing = 40 * (flow / 100) / 100 * (4.49 + 122 / (flow / 100))
    assert criteria.fuel_l == pytest.approx(driving + queueing)
    assert criteria.ramps[0].longest_wait_s == pytest.approx(3600 * 40 / flow)
    assert criteria.ramps[0].equity_min == pytest.approx(60 * (40 / flow + 6.5 / speed))


def test_equity_is_finite_behind_a_closed_ramp():
    road = small(link("A", "a", "z"))
    assert math.isfinite(criteria_of(road, run(road, 5, queue=9, rate=[0])).ramps[0].equity_min)


@given(random_roads(), st.integers(0, 1000))
def test_vehicles_are_conserved_on_any_network(road, seed):
    random, steps = np.random.default_rng(seed), 300
    density = random.uniform(0, 120, road.segment_count)
    demand = random.uniform(0, 2500, (steps, len(road.origin_ids)))
    result = run(
        road,
        steps,
        density,
        random.uniform(0, 110, road.segment_count),
        demand=demand,
        share=random.choice([0, 0.3, 0.9, 1], (steps, len(road.share_ids))),
        limit=random.choice([0, 900, 1e6, 1e6], road.segment_count),
    )
    lane_km, after = road.lanes * road.length_km, result.after
    held = after.density[-1] @ lane_km + sum(
        it[-1].sum() for it in (after.queue_veh, after.store_queue_veh, after.in_transit_veh)
    )
    net_inflow = (demand.sum() - result.flows.exit_flow_vph.sum()) * road.step_s / 3600
    assert held == pytest.approx(density @ lane_km + net_inflow, abs=1e-6)
    assert min(it.min(initial=0) for it in vars(after).values()) > -1e-9
    assert after.density.max() <= 180.001


@pytest.mark.skipif(not shutil.which(COMPILER), reason="there is no C compiler")
def test_compiled_code_gives_the_evaluators_results_and_is_cached(monkeypatch, tmp_path, caplog):
    compiled._say_once.cache_clear()
    run(road_of(), 1)
    evaluated = run(road_of(), 200, demand=[4000, 1500]).final_state
    assert caplog.text.count("no C compiler") == 1
    monkeypatch.setenv("CC", COMPILER)
    monkeypatch.setenv("RAMPCTL_CACHE_DIR", str(tmp_path))
    found = run(road_of(), 200, demand=[4000, 1500]).final_state
    assert found == pytest.approx(evaluated, rel=1e-10)
    (library,) = tmp_path.glob("*.so")
    built = library.stat().st_mtime_ns
    run(road_of(), 1)
    assert library.stat().st_mtime_ns == built

    # A copy that was cut short. Loading it would end the process.
    (cache := tmp_path / "copied").mkdir()
    (cache / library.name).write_bytes(library.read_bytes()[:6000])
    shutil.copy(library.with_suffix(".sha256"), cache)
    monkeypatch.setenv("RAMPCTL_CACHE_DIR", str(cache))
    assert run(road_of(), 200, demand=[4000, 1500]).final_state == pytest.approx(found)
    assert (cache / library.name).stat().st_size > 6000


def test_chis_diagram_is_that_of_the_paper():
    road, density = load_network("chi"), np.linspace(1, 79, 12)
    speed_kmh = Metanet(road).desired_speed_kmh(ca.DM(density), road.parameters).full().ravel()
    assert speed_kmh == pytest.approx(80 * (1 - (density / 80) ** 1.8) ** 1.7, abs=0.01)
    assert road.capacity_vph(road.parameters)[0] == pytest.approx(1817, abs=1)
