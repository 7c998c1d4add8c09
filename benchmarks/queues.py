"""Ramp queues: the estimate on real loops, and control in SUMO with flawed loops and signals.

python -m benchmarks.queues real FOLDER
python -m benchmarks.queues flawed OUT [--road NAME]... [--run none|exact|flawed]...

`flawed` runs on roads of the league, and OUT may be that of benchmarks.league.

`real` needs ramps with counted queues. Ours are Layton and Bangerter on I-15 in Utah, from the
GitHub repository byu-transpolab/ramp_meters, converted to two files for each ramp in FOLDER:

- NAME.csv has a row for each minute, with the columns `time` (its end), `rate_vph`,
  `counted_queue_veh`, and `LOOP_count` and `LOOP_occupancy_pct` for each of the three loops.
- NAME.yaml is a network file with the station `S`, and the metered origin `ramp` with the loops
  `entrance` (role arrival), `middle` (queue) and `passage` (passage).
"""

import argparse
import csv
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.league import ROADS, prepared
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.statistics import ConfidenceInterval
from evaluation.studies.pool import in_processes
from motorway.layout.road import load_road
from rampctl import Batch, Reading

LOOPS = ("entrance", "middle", "passage")
RUNS = 10
SHIFT_M = 0.75  # from one run to the next: ten places along a standing car and the gap behind it
TOLERATED = 1.2  # times a ramp's queue limit


def real_errors_veh(network: Path, table: Path, knows_rates: bool = True) -> tuple[float, float]:
    """The root mean square of the answers' errors, and of the errors that they stated."""
    loop = ControlLoop(load_road(network), Settings(strategy="alinea"), rates_are_applied=False)
    errors, stated = [], []
    with table.open(newline="") as file:
        for row in csv.DictReader(file):
            loops = [
                Reading(
                    role,
                    60 * float(row[f"{role}_count"]),
                    None,
                    float(row[f"{role}_occupancy_pct"]),
                )
                for role in LOOPS
            ]
            time = datetime.fromisoformat(row["time"])
            applied = {"ramp": float(row["rate_vph"])} if knows_rates else {}
            batch = Batch(time, 60, (Reading("S", 4000, 100), *loops), applied)
            (rate,) = loop.step(batch).rates
            errors.append(rate.queue_veh - float(row["counted_queue_veh"]))
            stated.append(rate.queue_error_veh)
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.sqrt(np.mean(np.square(stated))))


def run(task: tuple[Scenario, str, int]) -> tuple[float, float]:
    """The delay, and the longest time in minutes that a ramp overflowed beside a free motorway."""
    scenario, kind, seed = task
    flaws = {
        "arrival_miscount_pct": 15 if seed % 2 else -15,
        "signal_error_pct": -20,
        "short_loops_m": SHIFT_M * seed,
    }
    strategy, road = "none" if kind == "none" else "hierarchical", scenario.road
    trace = simulate(scenario, strategy, flaws if kind == "flawed" else {}, seed)
    is_over = trace.queue_veh > TOLERATED * road.max_queue_veh
    is_over &= trace.speed_kmh[:, road.merge_segment] >= road.jam_speed_kmh[road.merge_segment]
    spells = [len(list(own)) for ramp in is_over.T for over, own in groupby(ramp) if over]
    return trace.criteria.delay_veh_h, max(spells, default=0) * scenario.interval_s / 60


def print_flawed(scenario: Scenario, kinds: list[str]) -> None:
    for kind in kinds:
        tasks = {seed: (scenario, kind, seed) for seed in range(RUNS)}
        done = dict(in_processes(run, tasks, None))
        delays, minutes = np.transpose([done[it] for it in tasks])
        print(
            f"{scenario.name}, {kind}: delay {ConfidenceInterval.of(list(delays)).text()} "
            f"({' '.join(f'{it:.0f}' for it in delays)}); "
            f"over {TOLERATED} times a limit for at most {minutes.max():g} min",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser()
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("real").add_argument("folder", type=Path)
    flawed = parts.add_parser("flawed")
    flawed.add_argument("out", type=Path)
    flawed.add_argument("--road", action="append", choices=ROADS)
    flawed.add_argument("--run", action="append", choices=["none", "exact", "flawed"])
    given = parser.parse_args()
    if given.part == "real":
        if not (tables := sorted(given.folder.glob("*.csv"))):
            parser.error(f"{given.folder} holds no NAME.csv.")
        for table in tables:
            for knows_rates in (True, False):
                error, stated = real_errors_veh(table.with_suffix(".yaml"), table, knows_rates)
                case = f"{table.stem}, {'with' if knows_rates else 'without'} the signal's rates"
                print(f"{case}: errs by {error:.2f} vehicles, and says {stated:.1f}")
        return
    for road in given.road or ["short-storage", "lane-drop"]:
        scenario = prepared(road, given.out)
        print_flawed(scenario, given.run or ["none", "exact", "flawed"])


if __name__ == "__main__":
    main()
