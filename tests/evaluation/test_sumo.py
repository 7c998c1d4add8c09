"""SUMO as the plant: the road that is built, its loops and lights, and what is counted."""

import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings

from direct_control.metering.signal_timing import RampSignal
from evaluation.plants.sumo.engine import running, statistic
from evaluation.plants.sumo.model import write_model
from evaluation.plants.sumo.plant import SumoPlant, sumo_plant
from evaluation.scenarios.scenario import TimedIncident, load_scenario
from evaluation.scenarios.schedules import Schedule
from evaluation.simulation.closed_loop import simulate
from motorway.errors import InputError
from motorway.physics.incidents import Incident
from rampctl.commands.simulating import run_and_report
from tests.roads import CORRIDOR, random_roads, road_of, scenario_of


def on_sumo(demands, minutes, road=None, **changes):
    return replace(scenario_of(demands, minutes, road, noise=0), plant="sumo", **changes)


def readings_of(plant, detector, intervals, *commands):
    batches = [plant.advance(*commands)[1] for _ in range(intervals)]
    return [it for batch in batches for it in batch.readings if it.detector == detector]


def mean_flow_vph(readings):
    return np.mean([it.flow_vph for it in readings])


def test_the_hierarchy_meters_the_corridors_peak_from_loops_alone():
    day = load_scenario("corridor")
    peak = Schedule(np.zeros(1), 1.2 * day.demand_vph.values.max(axis=0, keepdims=True))
    batches = []
    trace = simulate(
        replace(day, duration_s=600, demand_vph=peak),
        "hierarchical",
        {"horizon_min": 15},
        seed=0,
        on_step=lambda batch, _: batches.append(batch),
    )
    assert trace.plant == "sumo"
    assert len(batches) == 20
    assert all(it.queue_veh is None for batch in batches for it in batch.readings)
    assert trace.queue_veh[:, day.road.metered].max() > 8
    assert trace.extras["teleports"] == 0
    assert 0 < trace.extras["density_rmse_veh_km_lane"] < 5
    assert 0 < trace.extras["queue_rmse_veh"] < 4


def test_a_seed_repeats_exactly():
    day = on_sumo({0: [2000, 600]}, 2)
    first, other, again = (simulate(day, "none", {}, it).criteria for it in (1, 2, 1))
    assert first == again != other


def test_time_spent_is_sumos_own_and_counts_those_who_cannot_enter(tmp_path):
    day = on_sumo({0: [1000, 4000], 3: [0, 0]}, 10)  # far more than one lane takes
    trace = simulate(day, "none", {}, 3)
    trips = tmp_path / "trips.xml"
    with running(write_model(day, 3, tmp_path).configuration, ["--tripinfo", str(trips)]) as sumo:
        sumo.simulationStep(day.duration_s)
    driving_h, outside_h = (
        sum(float(it.get(name)) for it in ElementTree.parse(trips).getroot()) / 3600
        for name in ("duration", "departDelay")
    )
    assert trace.extras["vehicles_at_end"] == 0
    assert outside_h > 0.3 * driving_h
    assert trace.criteria.tts_veh_h == pytest.approx(driving_h + outside_h, rel=0.01)
    assert trace.criteria.origin_waiting_veh_h == pytest.approx(outside_h, rel=0.15)


def test_readings_are_those_of_sumos_own_loop_output(tmp_path):
    day = on_sumo({0: [3000, 600]}, 5)
    model, loops = write_model(day, 0, tmp_path), tmp_path / "loops.add.xml"
    loops.write_text(loops.read_text().replace("NUL", "loops.xml"))
    with running(model.configuration) as sumo:
        ours = readings_of(SumoPlant(sumo, day, model, 0), "SA", 10)[2:]
    rows = ElementTree.parse(tmp_path / "loops.xml").getroot()
    count, speed_m_s, occupancy_pct = np.transpose(
        [
            [float(it.get(name)) for name in ("nVehContrib", "speed", "occupancy")]
            for it in rows
            if it.get("id") in model.stations["SA"].loops and float(it.get("begin")) >= 60
        ]
    )
    assert mean_flow_vph(ours) == pytest.approx(count.sum() * 15, rel=0.02)
    assert np.mean([it.occupancy_pct for it in ours]) == pytest.approx(occupancy_pct.mean(), 0.01)
    ours_kmh = np.average([it.speed_kmh for it in ours], weights=[it.flow_vph for it in ours])
    assert ours_kmh == pytest.approx(3.6 * np.average(speed_m_s, weights=count), rel=0.01)


@pytest.mark.parametrize(
    ("signal", "rate_vph"),
    [
        (", signal: {}", 850),
        (", signal: {vehicles_per_green: 2}", 400),
        (", signal: {vehicles_per_green: 2}", 1150),
        (", signal: {lanes: 2}", 1000),
        ("", 1300),
    ],
)
def test_a_timing_delivers_its_rate(signal, rate_vph):
    road = road_of(CORRIDOR.replace("max_queue_veh: 60", "max_queue_veh: 15" + signal))
    timing = RampSignal(road.network.origins[1]).timing(rate_vph)
    with sumo_plant(on_sumo({0: [0, 1800]}, 8, road), 0) as plant:
        served = readings_of(plant, "ramp-out", 16, [SimpleNamespace(ramp="ramp", signal=timing)])
    assert mean_flow_vph(served[4:]) == pytest.approx(rate_vph, rel=0.05)


def test_exits_take_their_share_at_each_time():
    share = Schedule(np.array([0, 200.0]), np.array([[0, 1], [1, 1.0]]))
    with sumo_plant(on_sumo({0: [1200, 0]}, 8, share=share), 0) as plant:
        leaving = readings_of(plant, "off-out", 16)
    assert mean_flow_vph(leaving[:6]) == 0
    assert mean_flow_vph(leaving[8:]) == pytest.approx(1200, rel=0.25)


def test_an_incident_lets_its_share_of_capacity_pass():
    incident = TimedIncident(Incident(segment=1, severity=0.6), 0, 0, 600)
    day = on_sumo({0: [3000, 0]}, 8, share=Schedule(np.zeros(1), np.array([[0, 1.0]])))
    with sumo_plant(replace(day, incidents=(incident,)), 0) as plant:
        passing = readings_of(plant, "SB", 16)[8:]
    left_vph = 0.4 * day.road.capacity_vph(day.road.parameters)[1]
    assert mean_flow_vph(passing) == pytest.approx(left_vph, rel=0.15)


def test_drivers_follow_a_sign_until_it_goes_blank():
    road = road_of(CORRIDOR + "signs: [{id: V, link: A}]\n")
    with sumo_plant(on_sumo({0: [1500, 0]}, 6, road), 0) as plant:
        limited = readings_of(plant, "SA", 5, (), np.array([60.0]))[-1]
        blank = readings_of(plant, "SA", 3, (), np.array([1000.0]))[-1]
    assert 50 < limited.speed_kmh < 66
    assert blank.speed_kmh > 85


def test_the_ring_starts_with_its_initial_state():
    ring = replace(load_scenario("ring", "sumo"), duration_s=30)
    with sumo_plant(ring, 0) as plant:
        density = plant.advance()[0].during.density[0]
    assert density.mean() == pytest.approx(ring.initial_state.density.mean(), rel=0.1)


@settings(max_examples=8)
@given(random_roads())
def test_any_graph_is_built_and_driven(road):
    with sumo_plant(on_sumo({0: [600] * len(road.origin_ids)}, 1, road), 0) as plant:
        truth = [plant.advance()[0] for _ in range(2)][-1]
        assert statistic(plant.sumo, "safety.collisions") == 0
    assert truth.flows.origin_flow_vph.sum() > 0
    assert (truth.after.in_transit_veh >= 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sumo": {"headway": "1"}}, "day.yaml, sumo.headway: .* Did you mean 'headway_s'"),
        ({"sumo": {"truck_share": "5"}}, "day.yaml, sumo.truck_share: should be less"),
        ({"sumo": {"headway_s": "0.6"}}, "day.yaml, sumo.headway_s: below step_s"),
        ({"interval_s": 7.5}, "day.yaml, interval_s: no whole number"),
        ({"duration_s": 1e7}, "day.yaml: .* vehicles are too many"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    day = on_sumo({0: [2000, 600]}, 2, path=Path("day.yaml"), **changes)
    with pytest.raises(InputError, match=message), sumo_plant(day, 0):
        pass


def test_without_sumo_the_error_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumo", None)
    with pytest.raises(InputError, match=r'pip install "rampctl\[sumo\]"'):
        simulate(on_sumo({0: [2000, 600]}, 2), "none", {}, 0)


def test_simulate_reports_on_a_sumo_run(tmp_path, capsys, undrawn):
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    (tmp_path / "demand.csv").write_text("minute,main,ramp\n0,2000,500\n")
    day = "network: road.yaml\nstart: 2026-03-05 08:00\nduration_min: 3\ndemand_vph: demand.csv"
    (tmp_path / "day.yaml").write_text(day)
    run_and_report(tmp_path / "day.yaml", ["alinea"], {}, 0, tmp_path, as_json=False, plant="sumo")
    assert "Teleports" in capsys.readouterr().out
    assert "simulated by SUMO" in (tmp_path / "report.html").read_text()
