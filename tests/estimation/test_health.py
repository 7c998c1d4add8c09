"""Each detector fault is found in time, and no healthy detector is blamed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ring_cases import ring_case, with_incident
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.health.loop_checks import LoopMonitor
from estimation.health.value_checks import screen
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.layout.detectors import Detectors
from motorway.readings import Reading
from tests.roads import CORRIDOR, LONG, batch_at, road_of, scenario_of


def healthy(n, lane=None, name="SA"):
    return Reading(name, 1200, 100, 8 + n % 2, lane=lane)


@pytest.mark.parametrize(
    ("faulty", "fails_at", "reason"),
    [
        (lambda n: Reading("SA", 0, None, 100, lane=1), 4, "locked on"),
        (lambda n: Reading("ramp-in", 0, None, 100, lane=1), 60, "locked on"),
        (lambda n: Reading("SA", 0, None, 0, lane=1), 480, "no vehicle for 4 hours"),
        (lambda n: Reading("off-out", 0, None, 0, lane=1), 960, "no vehicle for 8 hours"),
        (lambda n: Reading("SA", 1200, 100, 7, lane=1), 481, "the same occupancy"),
        (lambda n: Reading("SA", 4560, 100, 8 + n % 2, lane=1), 1, "chatter"),
        (lambda n: Reading("SA", 1200, 100, 5 + 40 * (n % 2), lane=1), 8, "spikes"),
        (lambda n: Reading("SA", 0, None, 10 + n % 2, lane=1), 30, "occupancy without flow"),
        (lambda n: Reading("SA", 1200, 100, 0, lane=1), 30, "flow without occupancy"),
    ],
)
def test_a_loop_fails_on_time_and_not_before_and_then_recovers(faulty, fails_at, reason):
    monitor, name = LoopMonitor(Detectors(road_of())), faulty(0).detector
    for n in range(1, fails_at + 1):
        assert not monitor.faults
        monitor.screen(batch_at(30 * n, faulty(n), healthy(n, 2, name)))
    assert list(monitor.faults) == [(name, 1)]
    assert reason in monitor.faults[name, 1]
    for n in range(61):
        monitor.screen(batch_at(1e5 + 30 * n, healthy(n, 1, name), healthy(n, 2, name)))
    assert not monitor.faults


def test_the_sound_lane_stands_in_for_a_failed_one_also_under_loop_ids():
    road = road_of(CORRIDOR.replace("{id: SA,", "{id: SA, loops: [a1, a2],"))
    monitor = LoopMonitor(Detectors(road))
    for n in range(4):
        found = monitor.screen(
            batch_at(30 * n, Reading("a1", 0, None, 100), Reading("a2", 900, 95, 6))
        )
    assert (found.flow_vph[0], found.speed_kmh[0], found.occupancy_pct[0]) == (1800, 95, 6)


def test_a_listed_ramp_loop_that_is_absent_does_not_shrink_the_flow():
    detectors = Detectors(
        road_of(CORRIDOR.replace("{id: off-out,", "{id: off-out, loops: [x, y],"))
    )
    found = screen(batch_at(30, Reading("x", 300)), detectors)
    assert found.flow_vph[detectors.index["off-out"]] == 600
    assert "only 1 of 2 lanes" in found.warnings[0]


def faults_by_minute(scenario, tamper=lambda minute, reading: reading):
    plant, found = MacroscopicPlant(scenario, seed=1), {}
    loop = ControlLoop(scenario.road, Settings(strategy="none"))
    while not plant.is_finished:
        truth, batch = plant.advance(scenario.road.origin_capacity_vph)
        minute = plant.time_s / 60
        loop.step(replace(batch, readings=tuple(tamper(minute, it) for it in batch.readings)))
        found[minute] = {(it.detector, it.test) for it in loop.estimator.health.faults}
    return found, loop, truth


@pytest.mark.parametrize(
    ("name", "change", "test", "found_by"),
    [
        ("SE", lambda it: it._replace(flow_vph=0.7 * it.flow_vph), "counts", 60),
        ("SE", lambda it: it._replace(speed_kmh=30), "speed", 35),
        ("SE", lambda it: it._replace(occupancy_pct=40 + it.occupancy_pct), "innovation", 30),
        ("SE", lambda it: Reading("SE", 0, None, 0), "silence", 10),
        ("off-out", lambda it: Reading("off-out", 0), "silence", 30),
    ],
)
def test_a_fault_that_needs_neighbours_is_found_and_forgiven(name, change, test, found_by):
    def tamper(minute, reading):
        return change(reading) if reading.detector == name and minute <= 60 else reading

    scenario = scenario_of({0: [1900, 300]}, 180, road_of(LONG), interval_s=300)
    found, loop, _ = faults_by_minute(scenario, tamper)
    assert (name, test) in found[found_by]
    assert {detector for faults in found.values() for detector, _ in faults} == {name}
    assert not found[180]
    assert any(it.fault.test == test and it.hours > 0 for it in loop.estimator.health.records())


def test_a_sudden_jam_that_nobody_reported_is_believed(compiler):
    scenario = replace(with_incident("L55", 30), duration_s=50 * 60)
    found, loop, truth = faults_by_minute(scenario)
    assert not set().union(*found.values())
    jammed = truth.after.speed_kmh[-1] < 30
    assert jammed.sum() > 3
    assert np.median(loop.estimator.estimate.state.speed_kmh[jammed]) < 30


def test_gridlock_raises_no_false_alarm(compiler):
    found, _, _ = faults_by_minute(replace(ring_case(4), interval_s=60))
    assert not set().union(*found.values())
