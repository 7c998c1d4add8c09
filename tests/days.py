"""Synthetic days whose truth is known, as the files that a user would have."""

from dataclasses import replace
from datetime import timedelta

from evaluation.plants.macroscopic import MacroscopicPlant
from recordings.archive import Archive
from tests.roads import CORRIDOR, LONG, START, road_of, scenario_of

SCENARIO = """\
network: road.yaml
start: 2026-03-05 08:00
duration_min: 20
demand_vph: demand.csv
"""

TRUTH = (
    LONG.replace("102", "112")
    .replace("33.5", "28")
    .replace("{id: A,", "{id: A, free_speed_kmh: 100,")
    .replace("{id: SE,", "{id: SE, flow_factor: 0.75,")
    .replace("share: 0.2", "share: 0.15")
)
PEAK = {0: [2000, 400], 20: [3200, 800], 40: [3500, 1400], 70: [3000, 800], 100: [2000, 400]}


def record(folder, days, minutes=120):
    """The exit's detector is dead on all days."""
    truth = scenario_of(PEAK, minutes, road_of(TRUTH), interval_s=60)
    archive = Archive(folder, truth.road.network)
    for day in days:
        plant = MacroscopicPlant(replace(truth, start=START - timedelta(days=day)), seed=day)
        while not plant.is_finished:
            batch = plant.advance(truth.road.origin_capacity_vph)[1]
            kept = tuple(it for it in batch.readings if it.detector != "off-out")
            archive.append(replace(batch, readings=kept))
    return truth, archive.latest_files(9)


def write_day(folder):
    """road.yaml, day.yaml with its demands, and an hour recorded as 2026-03-05.csv."""
    (folder / "road.yaml").write_text(
        CORRIDOR.replace("id: off,", "id: '<b>',").replace("exit: off", "exit: '<b>'")
    )
    (folder / "day.yaml").write_text(SCENARIO)
    (folder / "demand.csv").write_text("minute,main,ramp\n0,3000,600\n5,4000,1400\n")
    scenario = scenario_of({0: [1500, 300], 20: [4200, 1400]}, minutes=60, interval_s=300)
    plant, archive = MacroscopicPlant(scenario, 0), Archive(folder, scenario.road.network)
    while not plant.is_finished:
        archive.append(plant.advance(scenario.road.origin_capacity_vph)[1])
