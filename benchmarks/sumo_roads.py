"""Two more synthetic roads in SUMO, taken through record, calibrate and compare as a user would.

python -m benchmarks.sumo_roads OUT
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

SHARE_OF_PEAK = {0: 0.75, 5: 0.85, 10: 0.95, 15: 1, 45: 0.85, 50: 0.6, 55: 0.5}  # from each minute
HISTORY_SEEDS = {"2026-03-02": 102, "2026-03-03": 103, "2026-03-04": 104}
FIRST_STATION_KM, STATION_GAP_KM = 0.3, 0.7


@dataclass(frozen=True)
class Sketch:
    """An exit follows the first link, a ramp the second, and so on."""

    lanes: int
    free_speed_kmh: float
    links_km: list[float]
    exit_shares: list[float]
    max_queues_veh: list[int]
    peak_vph: list[int]  # of the mainline, and then of each ramp
    interval_s: int
    drivers: dict[str, float]


ROADS = {
    "three-lanes": Sketch(
        lanes=3,
        free_speed_kmh=110,
        links_km=[1.5, 0.4, 1.2, 0.4, 1.2, 0.4, 1.3, 0.4, 1.0],
        exit_shares=[0.1, 0.14, 0.12, 0.2],
        max_queues_veh=[60, 60, 60, 60],
        peak_vph=[4700, 750, 850, 1050, 500],
        interval_s=30,
        drivers={"headway_s": 1.2, "truck_share": 0.08},
    ),
    "two-ramps": Sketch(
        lanes=2,
        free_speed_kmh=120,
        links_km=[1.5, 0.5, 1.5, 0.5, 1.5],
        exit_shares=[0.15, 0.2],
        max_queues_veh=[60, 40],
        peak_vph=[3250, 750, 1150],
        interval_s=60,
        drivers={"assertiveness": 1, "imperfection": 0.6, "acceleration_m_s2": 1.5},
    ),
}


def network(name: str, road: Sketch) -> dict[str, Any]:
    links, detectors = [], []
    for n, length_km in enumerate(road.links_km):
        ends = {"from": f"n{n}", "to": f"n{n + 1}"}
        links.append({"id": f"L{n}", **ends, "length_km": length_km, "lanes": road.lanes})
        for at_km in np.arange(FIRST_STATION_KM, length_km, STATION_GAP_KM).round(1).tolist():
            detectors.append({"id": f"S{len(detectors)}", "link": f"L{n}", "at_km": at_km})
    origins = [{"id": "R0", "node": "n0", "lanes": road.lanes, "capacity_vph": 2200 * road.lanes}]
    exits: list[dict[str, Any]] = [{"id": "end", "node": f"n{len(links)}"}]
    detectors.append({"id": "R0-arrival", "origin": "R0", "role": "arrival"})
    for n, (share, queue) in enumerate(zip(road.exit_shares, road.max_queues_veh, strict=True), 1):
        meter = {"min_rate_vph": 240, "max_queue_veh": queue, "signal": {"vehicles_per_green": 2}}
        origins.append({"id": f"R{n}", "node": f"n{2 * n}", "capacity_vph": 1800, "meter": meter})
        exits.append({"id": f"X{n}", "node": f"n{2 * n - 1}", "share": share})
        detectors.append({"id": f"X{n}-out", "exit": f"X{n}"})
        for role in ("arrival", "queue", "passage"):
            detectors.append({"id": f"R{n}-{role}", "origin": f"R{n}", "role": role})
    parts = {"links": links, "origins": origins, "exits": exits, "detectors": detectors}
    return {"format": 1, "name": name, "model": {"free_speed_kmh": road.free_speed_kmh}, **parts}


def demand_table(road: Sketch) -> str:
    rows: list[list[object]] = [["minute", *(f"R{n}" for n in range(len(road.peak_vph)))]]
    for minute, share in SHARE_OF_PEAK.items():
        rows.append([minute, *(round(share * it) for it in road.peak_vph)])
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def rampctl(folder: Path, command: str) -> None:
    subprocess.run([sys.executable, "-m", "rampctl", *command.split()], cwd=folder, check=True)


def prepare(folder: Path, road: Sketch) -> Path:
    """Records three days without control, calibrates on them, and returns the scenario."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.yaml").write_text(yaml.safe_dump(network(folder.name, road)))
    (folder / "demand.csv").write_text(demand_table(road))
    scenario = {
        "format": 1,
        "network": "network.yaml",
        "start": "2026-03-05T07:00:00Z",
        "duration_min": 75,
        "demand_vph": "demand.csv",
        "interval_s": road.interval_s,
        "noise_pct": 2,
        "plant": "sumo",
        "sumo": road.drivers,
    }
    path = folder / f"{folder.name}.yaml"
    path.write_text(yaml.safe_dump(scenario))
    for date, seed in HISTORY_SEEDS.items():
        record = f"--seed {seed} --date {date} --record {date}.csv.gz"
        rampctl(folder, f"simulate {path.name} --strategy none {record}")
    days = [f"{date}.csv.gz" for date in HISTORY_SEEDS]
    rampctl(folder, f"calibrate network.yaml {' '.join(days)} --out calibrated.yaml")
    known = {"controller_network": "calibrated.yaml", "history": days}
    path.write_text(yaml.safe_dump(scenario | known))
    return path


def main(out: Path) -> None:
    with ThreadPoolExecutor() as pool:
        paths = list(pool.map(prepare, (out / name for name in ROADS), ROADS.values()))
    scenarios = " ".join(str(it.relative_to(out)) for it in paths)
    rampctl(out, f"compare {scenarios} --seeds 10 --out comparison")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
