"""A jam, its head and delay, on numbers worked out by hand."""

import numpy as np
import pytest

from motorway.jams import delay_veh_h, is_jam_head, jam_speed_kmh
from motorway.layout.detectors import Detectors
from tests.roads import CORRIDOR, road_of


def test_traffic_is_jammed_below_65_percent_of_the_free_speed():
    assert jam_speed_kmh(np.array([100.0, 120.0])) == pytest.approx([65, 78])


def test_keeping_to_a_low_speed_limit_is_no_jam():
    text = CORRIDOR.replace("free_speed_kmh: 102, ", "")  # or it would outrank the limit
    road = road_of(text.replace("length_km: 0.5,", "length_km: 0.5, speed_limit_kmh: 60,"))
    assert road.jam_speed_kmh == pytest.approx([66.3] * 3 + [39] + [66.3] * 3)
    detectors = Detectors(road)
    is_jammed = detectors.jam_speed_kmh[detectors.mainline.detector] > 55
    assert is_jammed.tolist() == [True, False, True, True]  # 55 km/h at SA, SB, SC and SD


@pytest.mark.parametrize(
    ("speed_kmh", "ahead_kmh", "is_head"),
    [
        pytest.param(40, 90, True, id="jammed, and free ahead"),
        pytest.param(20, 45, True, id="jammed, and a much lighter jam ahead"),
        pytest.param(60, 70, False, id="jammed, but hardly faster ahead"),
        pytest.param(70, 110, False, id="faster ahead, but not jammed"),
        pytest.param(40, 60, False, id="exactly 20 km/h faster ahead"),
        pytest.param(65, 100, False, id="exactly at the jam speed"),
        pytest.param(np.nan, 100, False, id="no reading here"),
        pytest.param(40, np.nan, False, id="no reading ahead"),
    ],
)
def test_a_head_is_jammed_and_has_clearly_faster_traffic_ahead(speed_kmh, ahead_kmh, is_head):
    found = is_jam_head(np.array([speed_kmh]), np.array([ahead_kmh]), np.array([65.0]))
    assert found.tolist() == [is_head]


def test_delay_is_the_time_beyond_that_at_the_reference_speed():
    # 1,000 vehicles drive 2 km at 40, 100 and 125 km/h. At 100 km/h they would spend 20 veh h.
    spent_veh_h, distance_veh_km = np.array([50.0, 20.0, 16.0]), np.full(3, 2000.0)
    assert delay_veh_h(spent_veh_h, distance_veh_km, 100) == pytest.approx([30, 0, -4])


def test_all_the_time_of_standing_traffic_is_delay():
    assert delay_veh_h(np.array([7.0]), np.zeros(1), 100) == pytest.approx([7])
