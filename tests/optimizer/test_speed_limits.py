"""Speed limits: in the model, on the signs, by rule and in the plan."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from direct_control.coordinated.speed_rule import RuleSettings, ruled_limits_kmh
from direct_control.sign_board import SignBoard
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from motorway.errors import InputError
from motorway.layout.signs import Signs
from motorway.readings import Reading
from tests.roads import MERGE, THREE_RAMPS, road_of, run
from tests.servers import in_process, post

SIGNS = "signs: [{id: V1, link: A}, {id: V2, link: B}, {id: V3, link: C}]\n"
SIGNED = THREE_RAMPS + SIGNS + "speed_limits: {max_kmh: 100}\n"


def test_drivers_keep_a_tenth_above_the_limit():
    signs = "signs: [{id: V1, link: A}, {id: V2, link: B}, {id: V3, link: C}, {id: V4, link: D}]"
    trip = run(road_of(THREE_RAMPS + signs), 200, demand=[2000, 0, 0, 0], share=[0, 1], signs=60)
    assert trip.after.speed_kmh[-1] == pytest.approx(66, abs=0.01)


def test_a_wish_is_reached_in_steps_with_a_lead_in():
    board, shown = SignBoard(road_of(SIGNED)), []
    for _ in range(5):
        board.decide(np.array([1000, 1000, 43]), interval_s=30)
        shown.append([it.limit_kmh for it in board.limits(is_silent=False)])
    assert shown[::2] == [[80, 80, 80], [80, 60, 60], [80, 60, 40]]
    assert shown[1] == shown[0]
    assert [it.limit_kmh for it in board.limits(is_silent=True)] == [None] * 3


@given(st.lists(st.tuples(*[st.floats(0, 150)] * 3), min_size=1, max_size=12))
def test_no_wishes_break_the_rules_of_the_signs(wishes):
    signs = Signs(road_of(SIGNED))
    shown = np.minimum(signs.schedule(np.array(wishes), None), 100)
    assert set(shown.ravel()) <= {40, 50, 60, 70, 80, 90, 100}
    assert np.abs(np.diff(shown, axis=0, prepend=100)).max() <= 20
    assert -20 <= np.diff(shown).min() <= np.diff(shown).max() <= 40


def test_limits_in_mph_come_in_whole_steps():
    rules = "speed_limits: {step_mph: 5, min_mph: 35, max_mph: 65, max_change_mph: 10}"
    board = SignBoard(road_of(THREE_RAMPS + SIGNS + rules))
    board.decide(np.zeros(3), 60)
    assert [it.limit_mph for it in board.limits(is_silent=False)] == [55] * 3


def test_the_rule_slows_those_before_a_jam_and_not_those_in_it():
    road = road_of(SIGNED)
    places = [replace(MERGE, density=it) for it in (20, 20, 20, 20, 60, 60, 39, 39)]
    traffic = SimpleNamespace(places=places, shown_kmh=np.array([80, 80, 80]))
    assert ruled_limits_kmh(Signs(road), traffic, RuleSettings(), road).tolist() == [70, 70, 90]


def test_two_signs_on_one_segment_are_refused():
    with pytest.raises(InputError, match="sign V2: it shares a segment with V1"):
        road_of(THREE_RAMPS + "signs: [{id: V1, link: A}, {id: V2, link: A, from_km: 0.5}]")


def test_the_service_returns_the_limits(tmp_path):
    text = SIGNED.replace("name: three", "name: corridor")
    with in_process(tmp_path, text, {"strategy": "vsl"}) as client:
        readings = Reading("SA", 5000, 90), Reading("SD", 4000, 18)
        answer = [post(client, 30 * n, *readings).json() for n in range(1, 5)][-1]
    assert answer["level"] == "coordinated"
    assert answer["speed_limits"][0] == {"sign": "V1", "limit_kmh": 80, "limit_mph": 49.7}


def test_hegyis_benchmark_with_metering_and_limits(compiler):
    criteria = simulate(load_scenario("hegyi"), "hierarchical-vsl", {}, seed=0).criteria
    assert criteria.tts_veh_h < 1240
    assert criteria.ramps[1].longest_queue_veh < 105
