"""The commands on recorded data, timed. It needs the I-210 folder, which is not ours to ship.

python -m benchmarks.i210 FOLDER OUT [raw] [calibrate] [forecast] [model] [dark] [what-if]
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path


def commands(data: Path, out: Path) -> dict[str, list[object]]:
    monday, tuesday, wednesday = (data / f"2014-02-0{day}.csv.gz" for day in (3, 4, 5))
    network, calibrated = data / "network.yaml", out / "calibrated.yaml"
    # The folder's README defines the scores, and names their stations.
    readme = (data / "README.md").read_text()
    scored, dark = (
        ",".join(re.split(r"[.,]", readme.split(lead)[1])[0].split())
        for lead in ("Scored stations:", "delete that day's rows of")
    )
    # The speeds of these two are faulty or local, and no model of the mainline could foresee them.
    sound = ",".join(it for it in scored.split(",") if it not in ("717657", "770568"))
    day = [calibrated, wednesday, "--history", monday, "--history", tuesday]
    scoring = ["--score", scored, "--hours", "5-21"]
    return {
        "raw": ["replay", network, wednesday, "--history", tuesday, "--out", out / "raw"],
        "calibrate": ["calibrate", network, monday, tuesday, "--out", calibrated],
        "forecast": ["replay", *day, *scoring, "--out", out / "forecast"],
        "model": [
            *("replay", *day, "--score", sound, "--hours", "5-21"),
            *("--strategy", "none", "--out", out / "model"),
        ],
        "dark": [
            "replay",
            *day,
            *scoring,
            "--dark",
            dark,
            "--strategy",
            "none",
            "--out",
            out / "dark",
        ],
        "what-if": ["what-if", *day, "--strategy", "none", "--out", out / "what-if"],
    }


if __name__ == "__main__":
    known = commands(Path(sys.argv[1]), Path(sys.argv[2]))
    for name in sys.argv[3:] or known:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "rampctl", *map(str, known[name])])
        _, status, usage = os.wait4(process.pid, 0)
        seconds, peak_mb = time.perf_counter() - began, usage.ru_maxrss / 1024
        print(
            f"{name}: {'failed after ' * bool(status)}{seconds:.0f} s, {peak_mb:.0f} MB\n",
            flush=True,
        )
