"""What `what-if` says that `hierarchical` would have saved, from one recorded SUMO day.

python -m benchmarks.what_if LEAGUE OUT [--day N] [--case NAME]...

Each case is calibrated on its one day, and has no history. `benchmarks.league` gives the truth.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import yaml

from benchmarks import league
from evaluation.reports.output import recorder
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import reproduce
from evaluation.workflows.calibration import calibrate
from evaluation.workflows.savings import savings
from evaluation.workflows.what_if import load_days, write_scenario
from motorway.layout.road import load_road
from recordings.recording import Recording


@dataclass(frozen=True)
class Case:
    road: str
    has_ramp_counts: bool = True
    has_last_link: bool = True


CASES = {it: Case(it) for it in league.ROADS[:4]} | {
    "lane-drop, no ramp counts": Case("lane-drop", has_ramp_counts=False),
    "two-merges, no ramp counts": Case("two-merges", has_ramp_counts=False),
    "a jam from downstream": Case("lane-drop", has_last_link=False),
}


def recorded(case: Case, folder: Path, out: Path, day: int) -> tuple[Path, Path]:
    """The calibrated network and the recording that a user would have."""
    fitted, recording = out / "calibrated.yaml", out / "day.csv"
    if not fitted.exists():
        scenario = load_scenario(folder)
        with recorder(recording, scenario.road.network) as keep:
            simulate(scenario, "none", {}, league.RECORDED_SEEDS[0] + day, on_step=keep)
        network = yaml.safe_load((folder / "network.yaml").read_text())
        if not case.has_last_link:
            last = network["links"].pop()
            network["exits"][-1]["node"] = last["from"]
            network["detectors"] = [
                it for it in network["detectors"] if it.get("link") != last["id"]
            ]
        (out / "network.yaml").write_text(yaml.safe_dump(network))
        kept = [it["id"] for it in network["detectors"] if case.has_ramp_counts or "link" in it]
        rows = pl.read_csv(recording, infer_schema=False)
        rows.filter(pl.col("detector").is_in(kept)).write_csv(recording)
        road = load_road(out / "network.yaml")
        calibrate(road, Recording([recording], road.network), fitted)
    return fitted, recording


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--day", type=int, default=0)
    parser.add_argument("--case", action="append", choices=CASES)
    given = parser.parse_args()
    for name in given.case or CASES:
        out = given.out / f"{name}-{given.day}"
        fitted, day = recorded(CASES[name], given.folder / CASES[name].road, out, given.day)
        days = load_days(write_scenario(load_road(fitted), [day], [], None, (0, 24), out / "day"))
        match, found = reproduce(days[0]), savings(days, ["hierarchical"], {}, seed=0, count=9)
        print(f"{name}: {found.table([match])[1][1]} {found.veh_h.ravel().round()}")
        print(f"  {match}", *match.doubts(), flush=True)


if __name__ == "__main__":
    main()
