"""Calibrates each real road on every run of its consecutive weekdays, and replays another day.

python -m benchmarks.real_roads FOLDER OUT [--road NAME]...

A road is a folder within FOLDER that holds network.yaml and gzipped recordings with mainline
stations. The day replayed is the next weekday, or else the one before, or else the last one fitted.
Errors are of `model_speed_kmh`, from 05:00 to 21:00, with the other fitted days as the history.

Each recording is one day in rampctl's own format, named *.csv.gz. Ours were converted from these:

- i210 and i880: the folders of benchmarks.i210 and benchmarks.i880, which name their sources.
- utah: I-15 northbound, 5 to 8 August 2019, from the GitHub repository
  UMD-Mtrail/Field-data-for-macroscopic-traffic-flow-model.
"""

import argparse
import logging
from datetime import date
from itertools import combinations_with_replacement
from pathlib import Path

import polars as pl

from control_loop.settings import Settings
from estimation.calibration.ranges import CAPACITY, quantities
from evaluation.reports.forecast_scores import MODEL, Scoring
from evaluation.studies.pool import in_processes
from evaluation.workflows.calibration import calibrate
from evaluation.workflows.replay import replay
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road, load_road
from rampctl.commands.terminal import print_table
from recordings.recording import Recording

# Stations of Utah and I-210 whose speeds are faulty, or whose jams are only local.
UNSCORED = {"S29006", "S29115", "717657", "770568", "772902", "717642"}
SHOWN = ("free_speed_kmh", CAPACITY, "jam_density_veh_km_lane")
HEADINGS = (
    *("Replayed", "Verdict", "Free speed", "Capacity", "Jam density"),
    *(f"{it} min: given, fitted, persistence" for it in (15, 30)),
)


def weekdays(folder: Path) -> dict[date, Path]:
    days = {}
    for path in sorted(folder.glob("*.csv.gz")):
        first = pl.read_csv(path, n_rows=1, infer_schema=False)
        if "detector" in first.columns:
            days[date.fromisoformat(first["time"][0][:10])] = path
    return {day: path for day, path in days.items() if day.weekday() < 5}


def errors_kmh(
    road: Road, day: Path, history: list[Path], out: Path
) -> dict[tuple[str, str], float]:
    stations = [station for station in Detectors(road).mainline_ids if station not in UNSCORED]
    scoring = Scoring(stations, hours=(5, 21))
    scores = replay(road, [day], history, Settings(strategy="none"), out, scoring=scoring)["scores"]
    return {(score["task"].split()[0], score["method"]): score["rmse_kmh"] for score in scores}


def row(task: tuple[Path, Path, list[date]]) -> list[str]:
    logging.disable(logging.WARNING)
    folder, out, fitted_days = task
    days, given = weekdays(folder), load_road(folder / "network.yaml")
    later = [day for day in days if day > fitted_days[-1]]
    others = later + [day for day in reversed(days) if day < fitted_days[0]]
    day, files = [*others, fitted_days[-1]][0], [days[it] for it in fitted_days]
    summary = calibrate(given, Recording(files, given.network), out / "calibrated.yaml")
    fitted, history = (
        load_road(out / "calibrated.yaml"),
        [file for file in files if file != days[day]],
    )
    before = errors_kmh(given, days[day], history, out / "given")
    after, values = errors_kmh(fitted, days[day], history, out / "calibrated"), quantities(fitted)
    return [
        f"{day:%d %b}" + " (fitted)" * (not others),
        summary["verdict"]["use"],
        *(f"{values[name].min():.0f}-{values[name].max():.0f}" for name in SHOWN),
        *(
            f"{before[minutes, MODEL]:.1f}, {after[minutes, MODEL]:.1f}, "
            f"{after[minutes, 'persistence']:.1f}"
            for minutes in ("15", "30")
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--road", action="append")
    given, tasks = parser.parse_args(), {}
    for name in given.road or sorted(it.parent.name for it in given.folder.glob("*/network.yaml")):
        days = list(weekdays(given.folder / name))
        for first, last in combinations_with_replacement(range(len(days)), 2):
            if (days[last] - days[first]).days == last - first:
                label = f"{name} {days[first]:%d}-{days[last]:%d}"
                out = given.out / label.replace(" ", "-")
                tasks[label] = given.folder / name, out, days[first : last + 1]
    if not tasks:
        parser.error(f"no folder within {given.folder} holds a network.yaml and recorded weekdays.")
    rows = dict(in_processes(row, tasks, workers=None))
    print_table(HEADINGS, [[fitted_on, *rows[fitted_on]] for fitted_on in tasks], "Fitted on")


if __name__ == "__main__":
    main()
