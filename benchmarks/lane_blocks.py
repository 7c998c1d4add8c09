"""Days on which a lane is blocked at a random place and time, as the detectors saw them."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.plants.sumo.plant import sumo_plant
from evaluation.scenarios.scenario import Scenario, TimedIncident
from motorway.jams import HEAD_GAIN_KMH
from motorway.layout.detectors import Detectors
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Trajectory
from motorway.readings import Batch

START_MIN, WATCHED_S = (15, 40), 600.0


@dataclass(frozen=True)
class Block:
    segment: int
    start_s: float
    batches: list[Batch]
    # Its segment had no jam in the minute before. In the fifth minute after it has one, and is
    # clearly slower.
    causes_queue: bool


def recorded_block(task: tuple[Scenario, int, Path]) -> Block:
    """Kept in a folder, since the plant takes far longer than the detection."""
    scenario, seed, folder = task
    if not (path := folder / f"{scenario.name}-{scenario.plant}-{seed}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(_block(scenario, seed)))
    return pickle.loads(path.read_bytes())


def _block(scenario: Scenario, seed: int) -> Block:
    road, random = scenario.road, np.random.default_rng(seed)
    stations = Detectors(road).mainline.place
    segment = int(random.integers(stations.min(), stations.max()))
    start_s = 60.0 * int(random.integers(*START_MIN))
    blocked = TimedIncident(Incident(segment, 1 / road.lanes[segment]), start_s, np.inf, np.inf)
    scenario = replace(scenario, incidents=(blocked,), duration_s=start_s + WATCHED_S)
    truths, batches = zip(*uncontrolled(scenario, seed), strict=True)
    speed_kmh = np.array([it.flows.speed_kmh[:, segment].mean() for it in truths])
    by_minute = speed_kmh.reshape(-1, round(60 / scenario.interval_s)).mean(axis=1)
    before_kmh, after_kmh = by_minute[round(start_s / 60) + np.array([-1, 4])]
    turns_to_jam = after_kmh < road.jam_speed_kmh[segment] <= before_kmh
    is_clearly_slower = before_kmh > after_kmh + HEAD_GAIN_KMH
    return Block(segment, start_s, list(batches), bool(turns_to_jam and is_clearly_slower))


def uncontrolled(scenario: Scenario, seed: int) -> Iterator[tuple[Trajectory, Batch]]:
    if scenario.plant == "sumo":
        with sumo_plant(scenario, seed) as sumo:
            while not sumo.is_finished:
                yield sumo.advance()
    else:
        plant = MacroscopicPlant(scenario, seed)
        while not plant.is_finished:
            yield plant.advance(scenario.road.origin_capacity_vph)
