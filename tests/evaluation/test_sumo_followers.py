"""SUMO's drivers who follow a merge sign, or a speed at which to merge."""

from collections import Counter
from dataclasses import replace

import pytest

from control_loop.messages import MeterMessage
from direct_control.rates import LaneAdvice, MergeCause
from evaluation.plants.sumo.plant import sumo_plant
from evaluation.simulation.closed_loop import simulate
from motorway.errors import InputError
from tests.roads import road_of, scenario_of

PLAIN = """\
name: short
links:
  - {id: A, from: a, to: b, length_km: 0.5, lanes: 2}
  - {id: B, from: b, to: c, length_km: 0.5, lanes: 2}
  - {id: C, from: c, to: d, length_km: 1, lanes: 2}
origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400}
  - {id: ramp, node: c, capacity_vph: 1800, meter: {max_queue_veh: 60}}
exits: [{id: end, node: d}]
detectors: [{id: SB, link: B, at_km: 0.2}, {id: SC, link: C, at_km: 0.4}]
"""
EQUIPPED = PLAIN.replace("60}", "60, merge_sign: {}}") + "vehicle_messages: true\n"
LIT = [LaneAdvice("ramp", lit=True, cause=MergeCause.LIGHT_TRAFFIC)]


def day(text, share, demand_vph=(900, 400)):
    shares = {"sign_follower_share": share, "message_follower_share": share}
    scenario = scenario_of({0: list(demand_vph)}, 4, road_of(text), interval_s=10)
    return replace(scenario, plant="sumo", sumo=shares)


def seen_on(plant, edge, quantity, intervals):
    found = []
    for _ in range(intervals):
        plant.advance()
        names = plant.sumo.edge.getLastStepVehicleIDs(edge)
        found += [getattr(plant.sumo.vehicle, quantity)(it) for it in names]
    return found


def test_followers_leave_the_right_lane_while_the_sign_is_lit():
    with sumo_plant(day(EQUIPPED, 1, (900, 0)), 0) as plant:
        plant.followers.tell(LIT, [])
        lit = Counter(seen_on(plant, "link2.0", "getLaneIndex", 12))  # 0 is the ramp's lane
        plant.followers.tell([], [])
        seen_on(plant, "link2.0", "getLaneIndex", 4)
        dark = Counter(seen_on(plant, "link2.0", "getLaneIndex", 8))
        counts = plant.followers.counts()
    assert 4 * lit[1] < lit[2]  # a few find no gap
    assert dark[1] > dark[2]
    assert counts["sign_lit_pct"] == 50
    assert counts["sign_followers"] > 5


def test_followers_keep_to_the_merge_speed_until_they_have_merged():
    with sumo_plant(day(EQUIPPED, 1, (0, 600)), 0) as plant:
        plant.followers.tell([], [MeterMessage("ramp", "cycling", merge_speed_kmh=45)])
        on_ramp = seen_on(plant, "origin1.1", "getSpeed", 12)
        beyond = seen_on(plant, "link2.2", "getSpeed", 12)
    assert 3.6 * sorted(on_ramp)[len(on_ramp) // 2] == pytest.approx(45)
    assert 3.6 * min(beyond) > 70


def test_without_followers_the_advice_changes_nothing():
    plain, unheeded, heeded = (
        simulate(it, "alinea", {}, 0) for it in (day(PLAIN, 1), day(EQUIPPED, 0), day(EQUIPPED, 1))
    )
    assert plain.criteria == unheeded.criteria != heeded.criteria
    assert "sign_lit_pct" not in plain.extras
    assert unheeded.extras["sign_lit_pct"] > 50
    assert unheeded.extras["sign_followers"] == 0 < heeded.extras["sign_followers"]


def test_the_controllers_network_must_have_the_same_signs():
    with pytest.raises(InputError, match="State them in both"):
        simulate(replace(day(EQUIPPED, 1), stated_model_road=road_of(PLAIN)), "alinea", {}, 0)
