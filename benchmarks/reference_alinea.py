"""The baseline to beat: ALINEA on the true densities and queues, tuned on the very day it runs."""

from itertools import product

import numpy as np

from evaluation.scenarios.scenario import Scenario
from motorway.physics.metanet import Metanet
from motorway.physics.simulator import Simulator
from motorway.units import SECONDS_PER_HOUR

INTERVAL_S = 30.0
GAINS = (40, 80, 160, 320)
SET_POINTS = (0.9, 1.0, 1.1, 1.2, 1.3, 1.4)  # times the plant's true critical density


def tuned_alinea_veh_h(scenario: Scenario) -> float:
    simulator = Simulator(Metanet(scenario.road))
    return min(alinea_veh_h(simulator, scenario, *it) for it in product(GAINS, SET_POINTS))


def alinea_veh_h(simulator: Simulator, scenario: Scenario, gain: float, set_point: float) -> float:
    model, road, truth = simulator.model, scenario.road, scenario.plant_parameters
    inputs = model.disturbance.join(
        scenario.disturbance(np.arange(0, scenario.duration_s, road.step_s))
    )
    target = set_point * truth.critical_density_veh_km_lane[road.merge_segment]
    state, vehicles = model.state.join(scenario.initial_state), 0.0
    rate_vph = regulator_vph = road.origin_capacity_vph
    for interval in np.split(inputs, round(scenario.duration_s / INTERVAL_S)):
        run = simulator.run(state, rate_vph, interval, truth, road.step_s)
        state = run.final_state
        vehicles += (run.after.density @ (road.lanes * road.length_km)).sum()
        vehicles += run.after.queue_veh.sum()
        error = target - run.during.density.mean(axis=0)[road.merge_segment]
        regulator_vph = np.clip(
            regulator_vph + gain * error, road.min_rate_vph, road.origin_capacity_vph
        )
        room_vph = (road.max_queue_veh - run.after.queue_veh[-1]) * SECONDS_PER_HOUR / INTERVAL_S
        demand_vph = interval[:, model.disturbance.slices["demand_vph"]].mean(axis=0)
        rate_vph = np.maximum(regulator_vph, demand_vph - room_vph)
    return vehicles * road.step_s / SECONDS_PER_HOUR
