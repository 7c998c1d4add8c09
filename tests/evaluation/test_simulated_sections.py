from dataclasses import replace

import numpy as np
import pytest

from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.plants.sumo.plant import sumo_plant
from motorway.readings import Reading
from tests.roads import PROBED, road_of, scenario_of

SCENARIO = scenario_of({0: [2000, 600]}, 2, road_of(PROBED), noise=0)


def test_a_section_reads_its_length_over_the_time_that_its_segments_take():
    road = SCENARIO.road
    speed_kmh = np.full(road.segment_count, 90.0)
    speed_kmh[road.segments_of["B"]] = 30
    plant = MacroscopicPlant(SCENARIO, 0)
    run, _ = plant.advance(road.origin_capacity_vph)
    jammed = replace(run, flows=replace(run.flows, speed_kmh=speed_kmh[None]))
    *_, first, second = plant._readings(jammed, SCENARIO.disturbance(np.zeros(1)))
    assert first == Reading("P1", speed_kmh=pytest.approx(90))
    assert second == Reading("P2", speed_kmh=pytest.approx(60))  # 2 km in a minute and a minute


def test_sumo_reports_sections_beside_its_loops():
    with sumo_plant(replace(SCENARIO, plant="sumo"), 0) as plant:
        station, *_, section, _ = [plant.advance()[1] for _ in range(3)][-1].readings
    assert section == Reading("P1", speed_kmh=pytest.approx(station.speed_kmh, rel=0.15))
