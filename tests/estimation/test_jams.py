"""Jams that no station stands in. The road has seven segments, and its merge is the fifth."""

import numpy as np
import pytest

from estimation.filter.dynamics import Dynamics
from estimation.filter.jams import JamPlacer
from estimation.filter.sections import cut_into_sections
from motorway.exchange import BottleneckState
from motorway.layout.detectors import Detectors
from motorway.physics.ctm import Ctm
from motorway.physics.traffic_model import NO_LIMIT_VPH
from tests.roads import CORRIDOR, cells

ROAD = cells(CORRIDOR.replace("  - {id: SB, link: B, at_km: 0.2}\n", ""), merge_weight=0.7)
PLACER = JamPlacer(ROAD, Detectors(ROAD))
NO_LIMITS = np.full(7, NO_LIMIT_VPH)


def placed(density, in_merge, limits_vph=NO_LIMITS, chance_broken=0):
    """`in_merge` is the density, speed and flow at SC. SA and SD run freely."""
    readings = tuple(np.transpose([(12, 100, 2400), in_merge, (15, 100, 3000)]).astype(float))
    modes = [BottleneckState(4000, 200, 20, 3500, chance_broken)]
    density = np.array(density, float)
    return PLACER.in_cells(density, readings, ROAD.parameters, limits_vph, [], modes)


def test_a_broken_bottleneck_has_a_jam_before_it():
    found = placed([12] * 7, (28, 55, 3100), chance_broken=0.9)
    assert found[2:5] == pytest.approx([12, 1.8 * 33.5, 12])
    assert placed([12] * 7, (28, 55, 3100), chance_broken=0.1)[3] == 12


def test_the_covariance_knows_of_a_jump():
    (section,) = cut_into_sections(dynamics := Dynamics(Ctm(ROAD), Detectors(ROAD)), 16)
    before, jump = section._filter.P.copy(), np.zeros(dynamics.state.size)
    jump[[2, 3]] = 20, 40
    section.allow_for(jump)
    grown = section._filter.P - before
    assert grown[2:4, 2:4].tolist() == [[100, 200], [200, 400]]
    assert grown.sum() == 900


def test_no_jam_stands_before_a_light_and_free_flow():
    before = [12, 12, 12, 80, 9, 9, 9]
    assert placed(before, (9, 100, 1800))[3] == pytest.approx(10)
    assert placed(before, (19, 100, 3800))[3] == 80  # that may be its discharge
    assert placed(before, (9, 100, 1800), np.where(np.arange(7) == 3, 1800, NO_LIMITS))[3] == 80


def test_a_queue_reaches_up_to_its_incident():
    limits_vph = np.where(np.arange(7) == 5, 2000, NO_LIMITS)
    found = PLACER.up_to_incidents(np.array([9, 9, 9, 70, 80, 20, 10.0]), 33.5, limits_vph)
    assert found.tolist() == [9, 9, 9, 70, 80, 80, 10]
