"""Someone else's SUMO model, with no file edited: import, record, calibrate, and bridge.

python -m benchmarks.sumo_import MODEL.sumocfg OUT [--begin-s S] [--minutes M] [--seeds N]
    [--run dark|own|STRATEGY[,KEY=VALUE]...]...

MODEL.sumocfg must name a network with ramp signals, its routes and its induction loops. Ours is
I-210 East, from the GitHub repository NCHRP-BSM-Traffic-Measures/CAT-Data-For-Freeway-Operations,
without its calibrators, which would mask the metering. The defaults are its busiest 90 minutes.
What OUT already holds is used again.
"""

import argparse
import json
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

from evaluation.statistics import ConfidenceInterval
from evaluation.workflows import bridge
from evaluation.workflows.bridge_file import BridgeFile
from motorway.files.yaml_file import read_yaml
from motorway.io.xml_stream import elements
from motorway.units import SECONDS_PER_HOUR
from roadside.client import Client

RAMPCTL = [sys.executable, "-m", "rampctl"]
RECORDED_SEEDS = (101,)
UNSERVED = ("dark", "own")  # these runs never call the service, so any address will do


@contextmanager
def service(out: Path, contender: str, history: list[Path], log: Path) -> Iterator[str]:
    strategy, *settings = contender.split(",")
    command = [*RAMPCTL, "serve", str(out / "calibrated.yaml"), "--port", "0", "--lockstep"]
    command += ["--strategy", strategy, *(f"--set={it}" for it in settings)]
    command += [f"--history={it}" for it in history]
    with log.open("w") as written, subprocess.Popen(command, stderr=written) as process:
        try:
            while not (url := re.search(r"http://127\.0\.0\.1:\d+", log.read_text())):
                try:
                    process.wait(1)
                    sys.exit(log.read_text())
                except subprocess.TimeoutExpired:
                    continue
            yield url.group()
        finally:
            process.terminate()


def driven(out: Path, name: str, run: bridge.Run, day: int, url: str) -> dict[str, Any]:
    """One run, in which the bridge's copies of the loops also write SUMO's own counts."""
    path, counts = out / "bridge.yaml", (out / "counts.xml").resolve()
    file = read_yaml(path, BridgeFile)
    file = file.model_copy(update={"start": file.start + timedelta(days=day)})
    element, client = bridge.loop_element, Client(url, file.network, None, 3600, print)
    run = replace(run, record=out / f"{name}.csv.gz")
    with patch.object(bridge, "loop_element", lambda *it: element(*it).replace("NUL", str(counts))):
        outcome = bridge.run_bridge(path, file, client, print, run)
    own = Counter[str]()
    for interval in list(elements(counts, ["interval"]))[1:]:
        own[interval.get("id").removeprefix(bridge.TWIN)] += int(interval.get("nVehContrib"))
    flows = pl.read_csv(run.record).group_by("detector").agg(pl.sum("flow_vph"))
    outcome["counts"] = {
        detector: [
            round(flow_vph * file.interval_s / SECONDS_PER_HOUR),
            sum(own[it] for it in file.detectors[detector].loops),
        ]
        for detector, flow_vph in flows.rows()
    }
    return outcome


def result(out: Path, contender: str, run: bridge.Run, history: list[Path]) -> dict[str, Any]:
    """Runs on the day after its history, unless OUT has the result."""
    name = f"{contender}-{run.seed}"
    if not (saved := out / f"{name}.json").exists():
        log = out / f"{name}.log"
        if contender in UNSERVED:
            run, served = replace(run, signals=contender), nullcontext("http://127.0.0.1")
        else:
            served = service(out, contender, history, log)
        with served as url:
            saved.write_text(json.dumps(driven(out, name, run, len(history), url)))
    return json.loads(saved.read_text())


def report(results: dict[str, list[dict[str, Any]]]) -> None:
    baseline = [it["tts_veh_h"] for it in next(iter(results.values()))]
    for contender, runs in results.items():
        tts = [it["tts_veh_h"] for it in runs]
        waits = max((s, ramp) for it in runs for ramp, s in it["longest_wait_s"].items())
        outside = max((veh, ramp) for it in runs for ramp, veh in it["most_outside_veh"].items())
        full = max((s, ramp) for it in runs for ramp, s in it["overflow_s"].items())
        print(
            f"{contender}: TTS {np.mean(tts):.0f} ({' '.join(f'{it:.0f}' for it in tts)}), "
            f"difference {ConfidenceInterval.of(list(np.subtract(tts, baseline))).text()}; "
            f"at the end {np.mean([it['vehicles_at_end'] for it in runs]):.0f} vehicles; "
            f"longest wait {waits[0]} s at {waits[1]}; most outside {outside[0]} at {outside[1]}; "
            f"full for {full[0]:.0f} s at {full[1]}; "
            f"teleports {sum(it['teleports'] for it in runs)}"
        )
    counts = [it for runs in results.values() for run in runs for it in run["counts"].items()]
    detector, (ours, sumos) = max(
        counts, key=lambda counted: abs(counted[1][0] - counted[1][1]) / (counted[1][1] + 1)
    )
    print(f"The worst count is {ours} for SUMO's {sumos}, at {detector}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("model", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--begin-s", type=float, default=12600)
    parser.add_argument("--minutes", type=float, default=90)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--run", action="append")
    given = parser.parse_args()
    out, network = given.out, given.out / "network.yaml"
    out.mkdir(parents=True, exist_ok=True)
    if not network.exists():
        subprocess.run([*RAMPCTL, "import", given.model, "--out", network], check=True)
    run = bridge.Run(begin_s=given.begin_s, end_s=given.begin_s + 60 * given.minutes)
    history: list[Path] = []
    for seed in RECORDED_SEEDS:
        result(out, "dark", replace(run, seed=seed), history)
        history.append(out / f"dark-{seed}.csv.gz")
    if not (fitted := out / "calibrated.yaml").exists():
        subprocess.run([*RAMPCTL, "calibrate", network, *history, "--out", fitted], check=True)
    results = {it: [] for it in given.run or [*UNSERVED, "alinea", "hierarchical"]}
    for seed in range(1, given.seeds + 1):
        for contender, runs in reversed(results.items()):
            runs.append(result(out, contender, replace(run, seed=seed), history))
            print(f"{contender}, seed {seed}: {runs[-1]['tts_veh_h']:.0f} veh·h", flush=True)
    report(results)


if __name__ == "__main__":
    main()
