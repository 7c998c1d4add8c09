"""Jams that no station stands in. The road has seven segments, and its merge is the fifth."""

import numpy as np
import pytest

from estimation.filter.jams import JamPlacer
from motorway.layout.detectors import Detectors
from motorway.physics.traffic_model import NO_LIMIT_VPH
from tests.roads import CORRIDOR, cells

ROAD = cells(CORRIDOR.replace("  - {id: SB, link: B, at_km: 0.2}\n", ""), merge_weight=0.7)
PLACER = JamPlacer(ROAD, Detectors(ROAD))
NO_LIMITS = np.full(7, NO_LIMIT_VPH)


def placed(density, in_merge, limits_vph=NO_LIMITS):
    """`in_merge` is the density, speed and flow at SC. SA and SD run freely."""
    readings = tuple(np.transpose([(12, 100, 2400), in_merge, (15, 100, 3000)]).astype(float))
    return PLACER.in_cells(np.array(density, float), readings, ROAD.parameters, limits_vph, [])


def test_slow_traffic_in_a_merge_comes_from_a_jam_before_it():
    assert placed([12] * 7, (28, 55, 3100))[2:5] == pytest.approx([12, 1.8 * 33.5, 12])
    assert placed([12] * 7, (18, 95, 3400))[3] == 12


def test_no_jam_stands_before_a_light_and_free_flow():
    before = [12, 12, 12, 80, 9, 9, 9]
    assert placed(before, (9, 100, 1800))[3] == pytest.approx(10)
    assert placed(before, (19, 100, 3800))[3] == 80  # that may be its discharge
    assert placed(before, (9, 100, 1800), np.where(np.arange(7) == 3, 1800, NO_LIMITS))[3] == 80


def test_a_queue_reaches_up_to_its_incident():
    limits_vph = np.where(np.arange(7) == 5, 2000, NO_LIMITS)
    found = PLACER.up_to_incidents(np.array([9, 9, 9, 70, 80, 20, 10.0]), 33.5, limits_vph)
    assert found.tolist() == [9, 9, 9, 70, 80, 80, 10]
