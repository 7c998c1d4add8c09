"""Speed limits on the signs, and by rule."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from direct_control.coordinated.speed_rule import SpeedRuleSettings, ruled_limits_kmh
from direct_control.signs.speed_signs import SignBoard
from motorway.layout.signs import Signs
from tests.roads import MERGE, SIGNED, SIGNS, THREE_RAMPS, road_of


def test_a_wish_is_reached_in_steps_with_a_lead_in():
    board, shown = SignBoard(road_of(SIGNED)), []
    for _ in range(5):
        board.decide(np.array([1000, 1000, 43]), interval_s=30)
        shown.append([it.limit_kmh for it in board.limits(is_silent=False)])
    assert shown[::2] == [[80, 80, 80], [80, 60, 60], [80, 60, 40]]
    assert shown[1] == shown[0]
    assert [it.limit_kmh for it in board.limits(is_silent=True)] == [None] * 3


def test_limits_in_mph_come_in_whole_steps():
    rules = "speed_limits: {step_mph: 5, min_mph: 35, max_mph: 65, max_change_mph: 10}"
    board = SignBoard(road_of(THREE_RAMPS + SIGNS + rules))
    board.decide(np.zeros(3), 60)
    assert [it.limit_mph for it in board.limits(is_silent=False)] == [55] * 3


def test_the_rule_slows_those_before_a_jam_and_not_those_in_it():
    road = road_of(SIGNED)
    places = [replace(MERGE, density=it) for it in (20, 20, 20, 20, 60, 60, 39, 39)]
    traffic = SimpleNamespace(places=places, shown_kmh=np.array([80, 80, 80]))
    assert ruled_limits_kmh(Signs(road), traffic, SpeedRuleSettings(), road).tolist() == [
        70,
        70,
        90,
    ]
