"""Runs the commands on recorded days of I-210 West, and times them.

python -m benchmarks.i210 FOLDER OUT [raw] [calibrate] [forecast] [model] [dark] [what-if]

The data are Caltrans PeMS loops at 5 minutes, from the GitHub repository ggomes/L0-imputation-2
(commit 85494c72), converted to rampctl's own formats. FOLDER holds network.yaml, whose detectors
have PeMS's ids, and the recordings 2014-02-03.csv.gz, 2014-02-04.csv.gz and 2014-02-05.csv.gz.
The last four parts need the network file that `calibrate` leaves in OUT.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

SCORED = (
    "717688,717686,772918,717685,717682,717678,717676,772888,717674,717673,769722,761374,761356,"
    "761342,764146,717669,717664,717661,717657,717653,717649,764137,717624,770568,717622"
)
DARK = "772918,717678,717674,761374,764146,717661,717649,770568"  # hidden, and then estimated
# The speeds of these two are faulty or local, and no model of the mainline could foresee them.
UNFORESEEABLE = ("717657", "770568")


def commands(data: Path, out: Path) -> dict[str, list[object]]:
    monday, tuesday, wednesday = (data / f"2014-02-0{day}.csv.gz" for day in (3, 4, 5))
    network, calibrated = data / "network.yaml", out / "calibrated.yaml"
    foreseeable = ",".join(station for station in SCORED.split(",") if station not in UNFORESEEABLE)
    day = [calibrated, wednesday, "--history", monday, "--history", tuesday]
    scoring = ["--score", SCORED, "--hours", "5-21"]
    return {
        "raw": ["replay", network, wednesday, "--history", tuesday, "--out", out / "raw"],
        "calibrate": ["calibrate", network, monday, tuesday, "--out", calibrated],
        "forecast": ["replay", *day, *scoring, "--out", out / "forecast"],
        "model": [
            *("replay", *day, "--score", foreseeable, "--hours", "5-21"),
            *("--strategy", "none", "--out", out / "model"),
        ],
        "dark": [
            *("replay", *day, *scoring, "--dark", DARK),
            *("--strategy", "none", "--out", out / "dark"),
        ],
        "what-if": ["what-if", *day, "--strategy", "none", "--out", out / "what-if"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*")
    given = parser.parse_args()
    known = commands(given.folder, given.out)
    if set(given.parts) - known.keys():
        parser.error(f"the parts are {', '.join(known)}.")
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.parts or known:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "rampctl", *map(str, known[name])])
        _, status, usage = os.wait4(process.pid, 0)
        seconds, peak_mb = time.perf_counter() - began, usage.ru_maxrss / 1024
        print(
            f"{name}: {'failed after ' * bool(status)}{seconds:.0f} s, {peak_mb:.0f} MB\n",
            flush=True,
        )
