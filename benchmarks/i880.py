"""Speeds and travel times from single loops and probes, against the GPS trips of I-880.

python -m benchmarks.i880 FOLDER OUT [loops] [probes] [sparse]

Every fifth trip is the probe feed, and the others are the truth. The data are those of UC
Berkeley's Mobile Century experiment, northbound on 8 February 2008. Ours came from the history of
the GitHub repository BenjaminBush/research, and were converted to these files in FOLDER:

- network.yaml: one chain of links, whose detectors have numbers as their ids.
- loops.csv.gz: a recording, with `time`, `detector`, `interval_s`, `lane`, `count` and
  `occupancy_pct`.
- stations.csv: each `detector`, and its `km` from the network's start.
- trips.csv.gz: the GPS points, with `trip` (a number), `time`, `km` and `speed_mph`.
"""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from control_loop.settings import Settings
from evaluation.studies.pool import in_processes
from evaluation.workflows.calibration import calibrate
from evaluation.workflows.replay import replay
from motorway.layout.road import load_road
from motorway.units import KM_PER_MILE
from recordings.recording import Recording

# Each feed keeps every nth station, and has probes or not.
FEEDS = {"loops": (1, False), "probes": (1, True), "sparse": (4, True)}
REACH_KM, BIN_S, LEAST_TRIPS = 0.25, 300, 3
SECONDS = pl.col("time").str.to_datetime(time_zone="UTC").dt.epoch("s").alias("s")


def trips_of(folder: Path) -> pl.DataFrame:
    trips = pl.read_csv(folder / "trips.csv.gz")
    return trips.with_columns(SECONDS, kmh=pl.col("speed_mph") * KM_PER_MILE).sort("trip", "s")


def nodes_km(network: dict) -> np.ndarray:
    return np.cumsum([0, *(it["length_km"] for it in network["links"])])


def route_of(trips: pl.DataFrame, km: np.ndarray) -> tuple[int, int]:
    """The nodes of the longest stretch that most trips drive."""
    first, last = trips.group_by("trip").agg(a=pl.min("km"), b=pl.max("km"))["a", "b"].to_numpy().T
    driven = (
        (a, b)
        for a, b in combinations(range(len(km)), 2)
        if np.mean((first <= km[a]) & (last >= km[b])) > 0.5
    )
    return max(driven, key=lambda pair: km[pair[1]] - km[pair[0]])


def write_inputs(folder: Path, out: Path, feed: str) -> list[Path]:
    """Writes network.yaml, and returns the recordings."""
    network, trips = yaml.safe_load((folder / "network.yaml").read_text()), trips_of(folder)
    (stride, has_probes), km, links = FEEDS[feed], nodes_km(network), network["links"]
    first, last = route_of(trips, km)
    network["routes"] = [
        {"id": "through", "from": links[first]["from"], "to": links[last - 1]["to"]}
    ]
    kept = [int(it["id"]) for it in network["detectors"][::stride]]
    loops = pl.read_csv(folder / "loops.csv.gz").filter(pl.col("detector").is_in(kept))
    loops.write_csv(out / "loops.csv")
    if has_probes:
        network["detectors"] += [
            {
                "id": f"P{n}",
                "link": own_link["id"],
                "at_km": 0,
                "to_link": own_link["id"],
                "to_km": own_link["length_km"],
            }
            for n, own_link in enumerate(links)
        ]
        fed = trips.filter(pl.col("trip") % 5 == 0, pl.col("km").is_between(0, km[-1], "left"))
        link = pl.Series([f"P{it}" for it in np.searchsorted(km, fed["km"], "right") - 1])
        end = pl.from_epoch((pl.col("s") // 60 + 1) * 60).dt.strftime("%FT%T+00:00")
        fed.with_columns(detector=link, time=end).group_by("time", "detector").agg(
            interval_s=60, speed_kmh=pl.mean("kmh").round(1), samples=pl.n_unique("trip")
        ).sort("time", "detector").write_csv(out / "probes.csv")
    (out / "network.yaml").write_text(yaml.safe_dump(network, sort_keys=False))
    return [out / "loops.csv", *[out / "probes.csv"] * has_probes]


def speed_error_kmh(folder: Path, out: Path) -> float:
    stations = pl.read_csv(folder / "stations.csv").select("detector", at_km="km")
    truth = (
        trips_of(folder)
        .filter(pl.col("trip") % 5 != 0)
        .join_where(stations, (pl.col("km") - pl.col("at_km")).abs() <= REACH_KM)
        .group_by("detector", bin=pl.col("s") // BIN_S)
        .agg(pl.mean("kmh"), trips=pl.n_unique("trip"))
        .filter(pl.col("trips") >= LEAST_TRIPS)
    )
    ours = pl.read_csv(out / "estimates.csv").filter(horizon_min=0).with_columns(SECONDS)
    ours = ours.group_by("detector", bin=(pl.col("s") - 1) // BIN_S).agg(pl.mean("model_speed_kmh"))
    both = truth.join(ours, ["detector", "bin"])
    return float(np.sqrt(((both["model_speed_kmh"] - both["kmh"]) ** 2).mean()))


def time_errors(folder: Path, out: Path) -> str:
    """The errors of the travel times, taken from the last answer before each trip set off."""
    trips, km = trips_of(folder), nodes_km(yaml.safe_load((folder / "network.yaml").read_text()))
    ends_km = km[list(route_of(trips, km))]
    passed_s = [
        np.interp(ends_km, trip["km"].cum_max(), trip["s"])
        for _, trip in trips.filter(pl.col("trip") % 5 != 0).group_by("trip")
        if trip["km"].min() <= ends_km[0] and trip["km"].max() >= ends_km[1]
    ]
    (start_s, end_s), ours = np.transpose(passed_s), pl.read_csv(out / "travel_times.csv")
    rows = (np.searchsorted(ours.select(SECONDS)["s"], start_s, "right") - 1).clip(0)
    forecast, present = (
        np.mean(abs(ours[column].to_numpy()[rows] / (end_s - start_s) - 1))
        for column in ("forecast_s", "instantaneous_s")
    )
    return (
        f"{len(rows)} trips of {np.ptp(ends_km):.1f} km: forecast {forecast:.1%}, "
        f"present speeds {present:.1%}"
    )


def measure(task: tuple[Path, Path, str]) -> str:
    folder, out, feed = task
    out.mkdir(parents=True, exist_ok=True)
    files, lines = write_inputs(folder, out, feed), []
    given = load_road(out / "network.yaml")
    calibrate(given, Recording(files, given.network), out / "calibrated.yaml")
    for name in ("network", "calibrated"):
        replay(load_road(out / f"{name}.yaml"), files, [], Settings(strategy="none"), out / name)
        errors = speed_error_kmh(folder, out / name), time_errors(folder, out / name)
        lines.append("{}, {}.yaml: speeds {:.2f} km/h; {}".format(feed, name, *errors))
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("feeds", nargs="*")
    given = parser.parse_args()
    if set(given.feeds) - FEEDS.keys():
        parser.error(f"the feeds are {', '.join(FEEDS)}.")
    tasks = {feed: (given.folder, given.out / feed, feed) for feed in given.feeds or FEEDS}
    for _, text in in_processes(measure, tasks, workers=None):
        print(text, flush=True)
