"""rampctl on a corridor, as a user would treat it: record, calibrate, and control."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import yaml

import rampctl
from benchmarks.random_roads.agency import START, history_csv, network, readings
from benchmarks.random_roads.corridor import RAMP_CAPACITY_VPH, Corridor
from benchmarks.random_roads.plant import Control, IntervalTruth
from motorway.errors import InputError
from motorway.layout.road import load_road
from motorway.units import Array
from recordings.recording import Recording

GIVEN, HISTORY, FITTED, REFUSAL = "network.yaml", "history.csv", "fitted.yaml", "refusal.txt"


def calibrated(road: Corridor, folder: Path) -> bool:
    """Whether the folder has a fitted network. What it already holds is used again."""
    folder.mkdir(parents=True, exist_ok=True)
    text = yaml.safe_dump(network(road), sort_keys=False, default_flow_style=None, width=200)
    (folder / GIVEN).write_text(text)
    if not (folder / HISTORY).exists():
        (folder / HISTORY).write_text(history_csv(road))
    if not (folder / FITTED).exists() and not (folder / REFUSAL).exists():
        from evaluation.workflows.calibration import calibrate  # slow to import

        given = load_road(folder / GIVEN)
        try:
            calibrate(given, Recording([folder / HISTORY], given.network), folder / FITTED)
        except InputError as error:
            (folder / REFUSAL).write_text(f"{error}\n")
    return (folder / FITTED).exists()


def controlled_by(controller: rampctl.Controller, road: Corridor) -> Control:
    """For a run of one day."""
    noise = np.random.default_rng(1)

    def control(truth: IntervalTruth) -> Array:
        time = START + timedelta(seconds=truth.end_s)
        answer = controller.step(rampctl.Batch(time, road.interval_s, readings(road, truth, noise)))
        given = {rate.ramp: rate.rate_vph for rate in answer.rates}
        rates_vph = [given.get(f"R{n}", RAMP_CAPACITY_VPH) for n in range(len(road.ramps))]
        return np.array([rates_vph], dtype=float)

    return control
