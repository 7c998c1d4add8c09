"""Runs a recording through the control loop, and writes what the loop decided and expected."""

import csv
import json
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.outlook import Outlook
from estimation.screening import screen
from evaluation.distrust import distrusted
from evaluation.output import output_directory
from evaluation.report import write_replay_report
from evaluation.scores import Scorer, Scoring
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


def day_and_history(
    road: Road, files: Sequence[Path], history_files: Sequence[Path], map_file: Path | None
) -> tuple[Recording, Recording]:
    recording, history = (Recording(it, road.network, map_file) for it in (files, history_files))
    if not len(recording):
        raise InputError("There is nothing to replay. Give at least one recording.")
    if shared := recording.times() & history.times():
        raise InputError(
            f"The history and the recording both hold {min(shared).astimezone(road.network.zone)}, "
            "so forecasts would see their own future. Give other days as --history."
        )
    return recording, history


def replay(
    road: Road,
    files: Sequence[Path],
    history_files: Sequence[Path],
    settings: Settings,
    out: Path,
    progress: Progress = no_progress,
    map_file: Path | None = None,
    scoring: Scoring = Scoring(),  # noqa: B008 (frozen)
) -> dict[str, Any]:
    """Writes rates.csv, estimates.csv, report.html and summary.json, and returns the summary."""
    began = time.perf_counter()
    recording, history = day_and_history(road, files, history_files, map_file)
    output_directory(out)
    loop = ControlLoop(road, settings, history=history, rates_are_applied=False)
    outlook, tracer = Outlook(road, loop.estimator), Tracer(loop.simulator.model)
    detectors = loop.estimator.detectors
    scorer = Scorer(road, detectors, loop.estimator.history, scoring)
    hidden = {it for d in road.network.detectors if d.id in scoring.dark for it in (d.id, *d.loops)}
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
            lit = tuple(it for it in batch.readings if it.detector not in hidden)
            decision = loop.step(replace(batch, readings=lit))
            estimate, measured = loop.estimator.estimate, loop.measurements
            assert estimate and measured
            stamp = decision.time.isoformat()
            rates.writerows(
                (stamp, it.ramp, f"{it.rate_vph:g}", str(it.metering).lower(), it.reason)
                for it in decision.rates
            )
            expected = outlook.update(estimate, measured)
            estimates.writerows(
                (stamp, name, horizon_min, f"{flow_vph:.0f}", f"{speed_kmh:.1f}")
                for horizon_min, values in expected.items()
                for name, flow_vph, speed_kmh in zip(detectors.mainline_ids, *values, strict=True)
            )
            tracer.add(estimate.time, estimate.interval, loop.rates_vph())
            recorded = screen(batch, detectors) if hidden else measured
            measured_speeds.append(recorded.speed_kmh[detectors.mainline.detector])
            scorer.add(estimate.time, batch.interval_s, measured_speeds[-1], expected)
            warnings.update(set(decision.warnings) - set(map(str, loop.estimator.health.faults)))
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
        "scores": scorer.scores(),
        "distrusted": distrusted(road.network, loop.estimator.health.records()),
        "warnings": [
            {"warning": text, "intervals": count}
            for text, count in sorted(warnings.items(), key=lambda it: (-it[1], it[0]))[
                :MAX_WARNINGS_KEPT
            ]
        ],
    }
    write_replay_report(out / "report.html", road, trace, np.array(measured_speeds), summary)
    summary["run_time_s"] = round(time.perf_counter() - began, 1)
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary
