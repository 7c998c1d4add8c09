"""Whole runs on the bundled roads, against published or reference figures."""

from dataclasses import replace

import numpy as np
import pytest

from control_loop.settings import Settings
from direct_control.meters import Meters
from evaluation.papers.frejo import PAPER_TTS_VEH_H
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.experiment import varied
from evaluation.trace import Tracer
from motorway.exchange import Estimate
from motorway.physics.criteria import CriteriaCounter
from motorway.vectors import State


def test_hierarchical_control_beats_alinea_on_the_ring(compiler):
    ring = load_scenario("ring")
    hierarchical = simulate(ring, "hierarchical", {}, seed=0).criteria
    assert hierarchical.tts_veh_h < 8000  # the reference for tuned ALINEA is 8,193
    assert hierarchical.queue_excess_veh_h < 35


def test_on_the_rings_true_state_alinea_matches_the_reference_and_hero_beats_it(compiler):
    def tts_veh_h(name):
        plant, road, total = MacroscopicPlant(ring, seed=0), ring.road, 0
        meters, rates_vph = Meters(road, Settings(strategy=name).assignments(road)), None
        while not plant.is_finished:
            inputs = ring.disturbance(np.array([plant.time_s]))
            run, batch = plant.advance(road.origin_capacity_vph if rates_vph is None else rates_vph)
            total += (
                run.after.density.sum(0) @ (road.lanes * road.length_km) + run.after.queue_veh.sum()
            )
            state = plant.model.state.split(State, run.final_state)
            now = replace(inputs, demand_vph=inputs.demand_vph[0], share=inputs.share[0])
            meters.decide(Estimate(batch.time, state, now, road.parameters, run), None, 30, None)
            rates_vph = np.array([it.rate_vph for it in meters.rates(batch.time, {})])
        return total * road.step_s / 3600

    ring = load_scenario("ring")
    assert tts_veh_h("alinea") == pytest.approx(8316, abs=5)
    assert tts_veh_h("hero") < 8200


def test_the_optimum_of_hegyis_benchmark_is_as_good_as_the_published_mpc(compiler):
    criteria = simulate(load_scenario("hegyi"), "optimal", {"queue_weight": 10}, 0).criteria
    assert criteria.tts_veh_h <= 1366
    assert criteria.ramps[1].longest_queue_veh < 102


def test_hegyis_benchmark_with_metering_and_limits(compiler):
    criteria = simulate(load_scenario("hegyi"), "hierarchical-vsl", {}, seed=0).criteria
    assert criteria.tts_veh_h < 1240
    assert criteria.ramps[1].longest_queue_veh < 105


@pytest.mark.parametrize("number", [1, 3, 5, 6, 8])
def test_frejos_scenarios_match_table_iii_without_control(number):
    scenario = load_scenario(f"frejo-{number}")
    plant = MacroscopicPlant(scenario, seed=0)
    tracer, open_vph = Tracer(plant.model), scenario.road.origin_capacity_vph
    while not plant.is_finished:
        truth, batch = plant.advance(open_vph)
        tracer.add(batch.time, truth, open_vph)
    trace = tracer.trace("none")
    assert trace.criteria.tts_veh_h == pytest.approx(PAPER_TTS_VEH_H[number][0], rel=0.01)
    if number == 1:  # the capacity drop
        flow_vph = 2 * (trace.density * trace.speed_kmh)[:, 10]
        assert flow_vph[70:100].mean() < 0.9 * flow_vph.max()


def test_the_ring_with_a_capacity_drop_matches_an_independent_implementation(compiler):
    scenario = varied(load_scenario("drop-ring"), {"capacity_drop": 0.3}, seed=0)[0]
    plant = MacroscopicPlant(replace(scenario, interval_s=scenario.duration_s), seed=0)
    counter = CriteriaCounter(plant.model)
    counter.add(plant.advance(scenario.road.origin_capacity_vph)[0])
    assert counter.result().tts_veh_h == pytest.approx(16288.85, abs=0.01)
