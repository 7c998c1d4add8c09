"""Judging the model by its forecasts, and replacing it where another does better."""

from dataclasses import replace

import numpy as np
import pytest

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.health.loop_lengths import traffic_speed_kmh
from evaluation.simulation.closed_loop import simulate
from tests.roads import CORRIDOR, cells, road_of, scenario_of

JAM = {0: [3000, 500], 5: [4400, 1500]}


def loop_after(day, strategy="none", **settings):
    seen = []
    simulate(day, strategy, settings, 0, on_step=lambda *it: seen.append(it))
    return seen[-1][1]


def test_an_uncalibrated_road_with_a_drop_goes_over_to_the_cell_model_and_keeps_to_it():
    loop = loop_after(replace(scenario_of(JAM, 25), plant="ctm"), capacity_drop=0.3)
    assert loop.estimator.estimate.equations == "ctm"
    again = ControlLoop(road_of(), Settings(strategy="none"))
    Checkpoints(again).restore(Checkpoints(loop).changes(everything=True)[0])
    ours, theirs = (it.estimator.predict(it.estimator.estimate, 5) for it in (loop, again))
    assert (ours.after.density == theirs.after.density).all()


def test_metanet_stays_on_its_own_road_and_where_the_file_names_it():
    estimate = loop_after(scenario_of(JAM, 25)).estimator.estimate
    assert estimate.equations == "metanet"
    assert not estimate.forecast_errors.is_poor.any()
    named = road_of(CORRIDOR.replace("model: {", "model: {equations: metanet, "))
    day = replace(scenario_of(JAM, 25, named), plant="ctm")
    assert loop_after(day, capacity_drop=0.3).estimator.estimate.equations == "metanet"


def test_a_bottlenecks_capacity_is_learnt_on_line():
    day = replace(
        scenario_of({0: [4000, 1400]}, 30, cells(capacity_drop=0.3), interval_s=60), plant="ctm"
    )
    wider = day.plant_parameters.scaled(critical_density_veh_km_lane=1.04)
    loop = loop_after(replace(day, plant_parameters=wider))
    learnt_vph = day.road.capacity_vph(loop.estimator.estimate.parameters)[4]
    assert learnt_vph == pytest.approx(4600, rel=0.015)  # what it has carried; the file has 4,457


def test_where_the_model_keeps_missing_a_jam_the_ramp_goes_to_local_control():
    day = replace(scenario_of({0: [3000, 600]}, 45, cells(), interval_s=60), plant="ctm")
    beyond = replace(day.boundary_density, values=np.array([[120.0]]))  # which no detector sees
    loop = loop_after(replace(day, boundary_density=beyond), "hierarchical", horizon_min=10)
    (rate,) = loop.decision.rates
    assert loop.estimator.estimate.forecast_errors.is_poor[1]
    assert rate.level == "local"
    loop.meters.decide(loop.estimator.estimate, loop.plan(), 30, None)
    wish = next(iter(loop.meters._strategies.values())).rate(loop.meters.traffic.ramps[1])
    assert wish.reason.startswith("the model's forecasts err by")


def test_in_stop_and_go_traffic_the_speed_comes_from_occupancy():
    flow, speed, density = np.array(
        [[1200, 40, 60], [1200, 22, 60], [900, 100, 12], [0, 9, np.nan]]
    ).T
    assert traffic_speed_kmh(flow, speed, density).tolist() == [20, 22, 100, 9]
