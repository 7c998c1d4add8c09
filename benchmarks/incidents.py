"""Finds simulated lane blocks that nobody reports, beside California 8, and counts false alarms.

python -m benchmarks.incidents OUT

It uses four roads of the league, the corridor and the ring. Each is watched twice: as it would be
deployed, with a fitted file and a history, and bare. OUT may be that of benchmarks.league. The
simulated days are kept in OUT/blocks, and are not made again.
"""

import argparse
from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks import california
from benchmarks.lane_blocks import recorded_block, uncontrolled
from benchmarks.league import prepared
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.health.value_checks import screen
from evaluation.scenarios.scenario import Scenario, load_scenario
from evaluation.studies.pool import in_processes
from motorway.files.network import Model
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import Gaps
from motorway.layout.road import Road
from motorway.readings import Batch
from recordings.recording import Recording

LEAGUE_ROADS = ("incident", "two-merges", "lane-drop", "sparse")
BLOCKS, QUIET_DAYS, FIRST_SEED = 10, 2, 1000  # the settings were chosen on seeds below 100
WITHIN_S, WITHIN_KM = 300.0, 1.0
METHODS = ("deployed", "bare", "California 8")

Alarms = list[tuple[float, int]]  # the seconds since the start, and the segment


def deployed(scenario: Scenario) -> tuple[Road, list[Batch]]:
    """For a macroscopic plant, the file that states its true capacity stands in for a fit."""
    if scenario.plant == "sumo":
        return scenario.model_road, list(Recording(scenario.history, scenario.road.network))
    model = scenario.road.network.model
    stated = model.model_dump(include={*model.model_fields_set, "critical_density_veh_km_lane"})
    road = Road(scenario.road.network.model_copy(update={"model": Model(**stated)}))
    return road, [it for _, it in uncontrolled(scenario.on(date(2026, 3, 2)), FIRST_SEED - 1)]


def our_alarms(road: Road, history: list[Batch], batches: list[Batch]) -> Alarms:
    loop, found = ControlLoop(road, Settings(strategy="none"), history=history), {}
    for count, batch in enumerate(batches, 1):
        loop.step(batch)
        for alarm in loop.estimator.incidents.found:
            found.setdefault(alarm.id, (count * batch.interval_s, alarm.incident.segment))
    return list(found.values())


def california_alarms(road: Road, batches: list[Batch]) -> Alarms:
    gaps = Gaps(road, detectors := Detectors(road))
    read = np.array([screen(it, detectors).occupancy_pct for it in batches])
    by_minute = read.reshape(-1, round(60 / batches[0].interval_s), read.shape[1]).mean(axis=1)
    found = california.alarms(by_minute[:, detectors.mainline.detector], gaps)
    return [(60.0 * at, gaps.segments[n][(len(gaps.segments[n]) - 1) // 2]) for at, n in found]


def study(task: tuple[Scenario, Path]) -> Counter[str]:
    scenario, out = task
    road, (fitted, history), counts = scenario.road, deployed(scenario), Counter[str]()
    km = np.cumsum(road.length_km)

    def alarms_by_method(batches: list[Batch]) -> dict[str, Alarms]:
        ours = our_alarms(fitted, history, batches), our_alarms(road, [], batches)
        return dict(zip(METHODS, (*ours, california_alarms(road, batches)), strict=True))

    for seed in range(FIRST_SEED, FIRST_SEED + BLOCKS):
        if (block := recorded_block((scenario, seed, out))).causes_queue:
            counts["blocks"] += 1
            for name, alarms in alarms_by_method(block.batches).items():
                counts[f"{name}: found"] += any(
                    0 < at_s - block.start_s <= WITHIN_S
                    and abs(km[segment] - km[block.segment]) <= WITHIN_KM + 1e-6
                    for at_s, segment in alarms
                )
    for seed in range(FIRST_SEED, FIRST_SEED + (QUIET_DAYS if scenario.plant == "sumo" else 1)):
        counts["quiet km"] += round(km[-1])
        for name, alarms in alarms_by_method(
            [it for _, it in uncontrolled(scenario, seed)]
        ).items():
            counts[f"{name}: false"] += len(alarms)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    roads = [prepared(it, out) for it in LEAGUE_ROADS] + [load_scenario("corridor")]
    scenarios = [replace(it, plant=plant) for plant in ("sumo", "ctm") for it in roads]
    tasks = {
        (scenario.plant, scenario.name): (replace(scenario, incidents=()), out / "blocks")
        for scenario in (*scenarios, load_scenario("ring"))
    }
    totals: dict[str, Counter[str]] = {}
    for (plant, name), counts in in_processes(study, tasks, workers=None):
        print(plant, name, dict(counts), flush=True)
        totals.setdefault("sumo" if plant == "sumo" else "macroscopic", Counter()).update(counts)
    for plant, counts in totals.items():
        print(f"all, {plant}: {dict(sorted(counts.items()))}")


if __name__ == "__main__":
    main()
