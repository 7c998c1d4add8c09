"""Runs a recording through the control loop, and writes what the loop decided and expected."""

import json
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from control_loop.loop import ControlLoop, Decision, Situation
from control_loop.sequencer import Arrival, BatchVerdict
from control_loop.settings import Settings
from estimation.forecasting.model_speeds import ModelSpeeds
from estimation.forecasting.station_blend import PREDICTED_PERIODS, StationBlend
from estimation.health.value_checks import screen
from evaluation.progress import Progress, no_progress
from evaluation.reports.forecast_scores import Scorer, Scoring
from evaluation.reports.output import output_directory
from evaluation.reports.pages import write_replay_report
from evaluation.reports.replay_logs import (
    TRAVEL_TIMES_COLUMNS,
    IncidentLog,
    TravelTimeLog,
    distrusted,
)
from evaluation.trace import Tracer
from motorway.assembly import Interval, value_count
from motorway.errors import InputError
from motorway.exchange import Estimate
from motorway.layout.road import Road
from motorway.readings import Batch
from motorway.units import Array
from recordings.recording import Recording
from recordings.writing import csv_text

# The intervals by which decisions may lag. Plans are slow in the peaks, and catch up at night.
MOST_BEHIND = 64
NO_SAVINGS = (
    "Recorded traffic did not react to these rates. The criteria estimate the day as it was "
    "recorded, and say nothing about what metering would have saved."
)
MAX_WARNINGS_KEPT = 100
RATES_COLUMNS = "time", "ramp", "rate_vph", "metering", "reason"
ESTIMATES_COLUMNS = "time", "detector", "horizon_min", "flow_vph", "speed_kmh", "model_speed_kmh"

Rows = Iterator[tuple[object, ...]]


class BackgroundDecisions:
    """Lets a replay use two cores: one filters ahead, while the other plans and sets the rates.

    Recorded traffic does not react to the rates, so the results are those of a single thread.
    A thread will do, as CasADi lets go of the interpreter while it computes.
    """

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self._thread = loop, ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        try:
            if error_type is None:
                self._catch_up(0)
        finally:
            self._thread.shutdown(cancel_futures=True)

    def observe(self, batch: Batch, verdict: BatchVerdict) -> Situation:
        # At a jump in time the loop copies all its state, so no decision may be under way.
        self._catch_up(MOST_BEHIND if verdict.arrival == Arrival.NEXT and not batch.longer else 0)
        return self._loop.observe(batch, verdict)

    def amend(self, batch: Batch) -> list[str]:
        self._catch_up(0)  # the estimator goes back, and pending decisions still consult it
        return self._loop.amend(batch)

    def decide(self, situation: Situation, on_decision: Callable[[Decision], None]) -> None:
        """`on_decision` is called in order, before the loop decides again."""
        if not self._loop.needs_plans:
            on_decision(self._loop.decide(situation))
            return
        forecast = situation.forecast()
        kept = replace(situation, forecast=lambda: forecast)
        self._pending.append(self._thread.submit(lambda: on_decision(self._loop.decide(kept))))

    def _catch_up(self, most_behind: int) -> None:
        while len(self._pending) > most_behind:
            self._pending.popleft().result()


def day_and_history(
    road: Road, files: Sequence[Path], history_files: Sequence[Path], map_file: Path | None
) -> tuple[Recording, Recording]:
    recording, history = (
        Recording(paths, road.network, map_file) for paths in (files, history_files)
    )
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
    """Writes its tables, report.html and summary.json, and returns the summary."""
    began = time.perf_counter()
    recording, history = day_and_history(road, files, history_files, map_file)
    output_directory(out)
    loop = ControlLoop(road, settings, history=history, rates_are_applied=False)
    blend, model_speeds = StationBlend(road, loop.estimator.history), ModelSpeeds(road)
    tracer = Tracer(loop.simulator.model)
    detectors = loop.estimator.detectors
    scorer = Scorer(road, detectors, loop.estimator.history, scoring)
    hidden = {
        name
        for detector in road.network.detectors
        if detector.id in scoring.dark
        for name in (detector.id, *detector.loops)
    }
    warnings: Counter[str] = Counter()
    incidents, travel_times = IncidentLog(road), TravelTimeLog(loop.simulator.model)

    def without_hidden(batch: Batch) -> Batch:
        readings = tuple(it for it in batch.readings if it.detector not in hidden)
        return replace(batch, readings=readings, longer=tuple(map(without_hidden, batch.longer)))

    def log_decision(
        estimate: Estimate, speed_kmh: Array, listed: set[str], decision: Decision
    ) -> None:
        add_rates(_rate_rows(decision))
        tracer.add(estimate.time, estimate.interval, loop.rates_vph(), speed_kmh)
        warnings.update(sorted({*decision.warnings} - listed))

    with (
        _table(out / "rates.csv", RATES_COLUMNS) as add_rates,
        _table(out / "estimates.csv", ESTIMATES_COLUMNS) as add_estimates,
        _table(out / "travel_times.csv", TRAVEL_TIMES_COLUMNS) as add_travel_times,
        BackgroundDecisions(loop) as decisions,
    ):
        for done, batch in enumerate(recording.as_sent(), 1):
            progress(done / len(recording))
            shown = without_hidden(batch)
            if loop.intervals.assembler.follows(batch) and not value_count(shown):
                continue  # the batch held only hidden sections
            if not (verdict := loop.sequencer.judge(shown)).opens_interval:
                warnings.update(decisions.amend(shown))
                continue
            situation = decisions.observe(shown, verdict)
            estimate, measured = situation.estimate, loop.measurements
            assert measured
            incidents.add(loop.estimator.incidents.found, estimate.time)
            ahead = loop.estimator.predict(estimate, PREDICTED_PERIODS, situation.orders.incidents)
            expected = blend.update(estimate, measured, ahead)
            model_kmh = model_speeds.update(estimate, ahead, situation.interval_s)
            stamp = estimate.time.astimezone(road.network.zone).isoformat()
            add_estimates(_estimate_rows(stamp, detectors.mainline_ids, expected, model_kmh))
            add_travel_times(travel_times.add(stamp, estimate, ahead))
            whole = Interval(batch.time, batch.interval_s, list(batch.parts()))
            recorded = screen(whole.batch(), detectors) if hidden else measured
            speed_kmh = recorded.speed_kmh[detectors.mainline.detector]
            scorer.add(estimate.time, situation.interval_s, speed_kmh, expected, model_kmh)
            listed = *loop.estimator.health.faults, *loop.estimator.incidents.found
            decisions.decide(
                situation, partial(log_decision, estimate, speed_kmh, {*map(str, listed)})
            )
    trace = tracer.trace(settings.strategy)
    about_files = [*recording.warnings, *(f"History: {it}" for it in history.warnings)]
    summary = {
        "network": road.network.name,
        "strategy": settings.strategy,
        "recordings": [path.name for path in files],
        "history": [path.name for path in history_files],
        "first": min(recording.times()).astimezone(road.network.zone).isoformat(),
        "last": trace.times[-1].astimezone(road.network.zone).isoformat(),
        "intervals": tracer.interval_count,
        "meters": len(road.metered),
        "note": NO_SAVINGS,
        "estimated_criteria": asdict(trace.criteria),
        "scores": scorer.scores(),
        "distrusted": distrusted(road.network, loop.estimator.health.records()),
        "incidents": incidents.rows(),
        "unused": recording.unused_data.entries(),
        "unmentioned": recording.unused_data.unmentioned(),
        "about_files": about_files,
        "warnings": [
            {"warning": text, "intervals": count}
            for text, count in (
                *((it, tracer.interval_count) for it in about_files),
                *warnings.most_common(MAX_WARNINGS_KEPT),
            )
        ],
    }
    write_replay_report(out / "report.html", road, trace, summary, travel_times)
    summary["run_time_s"] = round(time.perf_counter() - began, 1)
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


@contextmanager
def _table(path: Path, columns: Sequence[str]) -> Iterator[Callable[[Rows], object]]:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(csv_text([columns]))
        yield lambda rows: file.write(csv_text(rows))


def _rate_rows(decision: Decision) -> Rows:
    stamp = decision.time.isoformat()
    for rate in decision.rates:
        yield stamp, rate.ramp, f"{rate.rate_vph:g}", rate.metering, rate.reason


def _estimate_rows(
    stamp: str, stations: list[str], expected: dict[int, Array], model_kmh: dict[int, Array]
) -> Rows:
    for horizon_min, values in expected.items():
        columns = zip(stations, *values, model_kmh[horizon_min], strict=True)
        for name, flow_vph, *speeds_kmh in columns:
            yield stamp, name, horizon_min, f"{flow_vph:.0f}", *(f"{it:.1f}" for it in speeds_kmh)
