"""Runs a recording through the control loop, and writes what the loop decided and expected."""

import csv
import json
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.outlook import Outlook
from evaluation.output import output_directory
from evaluation.report import write_replay_report
from evaluation.simulation import Progress, no_progress
from evaluation.trace import Tracer
from motorway.errors import InputError
from motorway.road import Road
from recordings.recording import Recording

NO_SAVINGS = (
    "Recorded traffic did not react to these rates. The criteria estimate the day as it was "
    "recorded, and say nothing about what metering would have saved."
)
MAX_WARNINGS_KEPT = 100


def replay(
    road: Road,
    files: Sequence[Path],
    history_files: Sequence[Path],
    settings: Settings,
    out: Path,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Writes rates.csv, estimates.csv, report.html and summary.json, and returns the summary."""
    began = time.perf_counter()
    recording, history = Recording(files, road.network), Recording(history_files, road.network)
    if shared := recording.times() & history.times():
        raise InputError(
            f"The history and the recording both hold {min(shared).astimezone(road.network.zone)}, "
            "so forecasts would see their own future. Give other days as --history."
        )
    output_directory(out)
    loop = ControlLoop(road, settings, history=history, rates_are_applied=False)
    outlook, tracer = Outlook(road, loop.estimator), Tracer(loop.simulator.model)
    detectors = loop.estimator.detectors
    warnings: Counter[str] = Counter()
    measured_speeds = []
    with (
        (out / "rates.csv").open("w", newline="", encoding="utf-8") as rates_file,
        (out / "estimates.csv").open("w", newline="", encoding="utf-8") as estimates_file,
    ):
        rates = csv.writer(rates_file, lineterminator="\n")
        estimates = csv.writer(estimates_file, lineterminator="\n")
        rates.writerow(["time", "ramp", "rate_vph", "metering", "reason"])
        estimates.writerow(["time", "detector", "horizon_min", "flow_vph", "speed_kmh"])
        for done, batch in enumerate(recording, 1):
            decision = loop.step(batch)
            estimate, measured = loop.estimator.estimate, loop.measurements
            assert estimate and measured
            stamp = decision.time.isoformat()
            rates.writerows(
                (stamp, it.ramp, f"{it.rate_vph:g}", str(it.metering).lower(), it.reason)
                for it in decision.rates
            )
            estimates.writerows(
                (stamp, name, horizon_min, f"{flow_vph:.0f}", f"{speed_kmh:.1f}")
                for horizon_min, values in outlook.update(estimate, measured).items()
                for name, flow_vph, speed_kmh in zip(detectors.mainline_ids, *values, strict=True)
            )
            tracer.add(estimate.time, estimate.interval, loop.rates_vph())
            measured_speeds.append(measured.speed_kmh[detectors.mainline.detector])
            warnings.update(decision.warnings)
            progress(done / len(recording))
    trace = tracer.trace(settings.strategy)
    summary = {
        "network": road.network.name,
        "strategy": settings.strategy,
        "recordings": [path.name for path in files],
        "history": [path.name for path in history_files],
        "first": trace.times[0].astimezone(road.network.zone).isoformat(),
        "last": trace.times[-1].astimezone(road.network.zone).isoformat(),
        "intervals": len(trace.times),
        "meters": len(road.metered),
        "note": NO_SAVINGS,
        "estimated_criteria": asdict(trace.criteria),
        "warnings": [
            {"warning": text, "intervals": count}
            for text, count in warnings.most_common(MAX_WARNINGS_KEPT)
        ],
    }
    write_replay_report(out / "report.html", road, trace, np.array(measured_speeds), summary)
    summary["run_time_s"] = round(time.perf_counter() - began, 1)
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary
