"""What `what-if` says that `hierarchical` would have saved, from one recorded day.

python -m benchmarks.what_if OUT [--day N] [--case NAME]...
python -m benchmarks.what_if OUT --random FIRST LAST [--day N]

A case is a road of the league in SUMO. It is calibrated on its one day, and has no history.
`benchmarks.league` gives the truth. A random road is calibrated on three days, of which the other
two are the history. Its truth is the mean over six further days. With --random, OUT may be that of
`benchmarks.random_roads`, to share calibrations.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from benchmarks import league
from benchmarks.random_roads.corridor import Corridor
from benchmarks.random_roads.invention import random_corridor
from benchmarks.random_roads.judging import USUAL_DAYS
from benchmarks.random_roads.plant import Control, no_control, run
from benchmarks.random_roads.product import FITTED, HISTORY, calibrated, controlled_by
from evaluation.reports.output import recorder
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import Reproduction, reproduce
from evaluation.workflows.calibration import calibrate
from evaluation.workflows.savings import Savings, savings
from evaluation.workflows.what_if import load_days, write_scenario
from motorway.layout.road import load_road
from rampctl import Controller
from recordings.recording import Recording


@dataclass(frozen=True)
class Case:
    road: str
    has_ramp_counts: bool = True
    has_last_link: bool = True


CASES = {name: Case(name) for name in league.JAMMED_ROADS} | {
    "lane-drop, no ramp counts": Case("lane-drop", has_ramp_counts=False),
    "two-merges, no ramp counts": Case("two-merges", has_ramp_counts=False),
    "a jam from downstream": Case("lane-drop", has_last_link=False),
}


def recorded(case: Case, out: Path, day: int) -> tuple[Path, Path]:
    """The calibrated network and the recording that a user would have."""
    fitted, recording = out / "calibrated.yaml", out / "day.csv"
    if not fitted.exists():
        folder = league.FOLDER / case.road
        scenario = load_scenario(folder)
        with recorder(recording, scenario.road.network) as keep:
            simulate(scenario, "none", {}, league.RECORDED_SEEDS[0] + day, on_step=keep)
        network = yaml.safe_load((folder / "network.yaml").read_text())
        if not case.has_last_link:
            last = network["links"].pop()
            network["exits"][-1]["node"] = last["from"]
            network["detectors"] = [
                detector for detector in network["detectors"] if detector.get("link") != last["id"]
            ]
        (out / "network.yaml").write_text(yaml.safe_dump(network))
        kept = [
            detector["id"]
            for detector in network["detectors"]
            if case.has_ramp_counts or "link" in detector
        ]
        rows = pl.read_csv(recording, infer_schema=False)
        rows.filter(pl.col("detector").is_in(kept)).write_csv(recording)
        road = load_road(out / "network.yaml")
        calibrate(road, Recording([recording], road.network), fitted)
    return fitted, recording


def estimated_savings(
    fitted: Path, day: Path, history: list[Path], out: Path
) -> tuple[Reproduction, Savings]:
    days = load_days(write_scenario(load_road(fitted), [day], history, None, (0, 24), out))
    match, found = reproduce(days[0]), savings(days, ["hierarchical"], {}, seed=0, count=9)
    assert match
    print(f"{out.parent.name}: {found.table([match])[1][1]} {found.veh_h.ravel().round()}")
    print(f"  {match}", *match.objections(), flush=True)
    return match, found


def true_delays_veh_h(road: Corridor, folder: Path) -> tuple[float, float]:
    """Without control and with it, as `benchmarks.random_roads` judges them."""

    def hierarchical() -> Control:
        network, history = folder / FITTED, folder / HISTORY
        return controlled_by(Controller(network, history=history, strategy="hierarchical"), road)

    without = run(road, USUAL_DAYS, no_control).delay_veh_h
    metered = [run(road, [it], hierarchical()).delay_veh_h for it in USUAL_DAYS]
    return float(np.mean(without)), float(np.mean(metered))


def judge_random_roads(numbers: range, out: Path, day: int) -> None:
    """A road that cannot be calibrated, or whose day supports no figure, counts as missed."""
    held, widths_veh_h, delays_veh_h = 0, [], []
    for number in numbers:
        road, folder = random_corridor(number), out / str(number)
        if not calibrated(road, folder):
            print(f"{number}: calibration failed")
            continue
        rows, dates = pl.read_csv(folder / HISTORY, infer_schema=False), pl.col("time").str.head(10)
        is_day = dates == dates.unique().sort().get(day)
        rows.filter(is_day).write_csv(recording := folder / "what-if-day.csv")
        rows.filter(~is_day).write_csv(history := folder / "what-if-history.csv")
        match, found = estimated_savings(folder / FITTED, recording, [history], folder / "what-if")
        least, most = found.range_veh_h("hierarchical", [0])
        without, metered = true_delays_veh_h(road, folder)
        holds = least <= without - metered <= most and not match.objections()
        verdict = "held" if holds else "missed"
        print(f"  The truth: {without - metered:.0f} of {without:.0f} veh·h, {verdict}", flush=True)
        held += holds
        widths_veh_h.append(most - least)
        delays_veh_h.append(without)
    print(f"{held} of {len(numbers)} ranges hold the true saving")
    if widths_veh_h:
        width, delay = np.mean(widths_veh_h), np.mean(delays_veh_h)
        print(f"They are {width:.0f} veh·h wide on average, where the delay is {delay:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    parser.add_argument("--day", type=int, default=0)
    roads = parser.add_mutually_exclusive_group()
    roads.add_argument("--case", action="append", choices=CASES)
    roads.add_argument("--random", type=int, nargs=2, metavar=("FIRST", "LAST"))
    given = parser.parse_args()
    if given.random:
        judge_random_roads(range(given.random[0], given.random[1] + 1), given.out, given.day)
        return
    for name in given.case or CASES:
        out = given.out / f"{name}-{given.day}"
        fitted, day = recorded(CASES[name], out, given.day)
        estimated_savings(fitted, day, [], out / "day")


if __name__ == "__main__":
    main()
