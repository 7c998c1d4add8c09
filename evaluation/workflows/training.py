"""Teaches ARMC (Gregurić 5.2) the rates of whichever teacher did best in each 5 minutes."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from control_loop.loop import ControlLoop
from direct_control.learned.anfis import train
from direct_control.learned.armc import inputs_of, write_model
from evaluation.progress import Progress
from evaluation.reports.output import output_directory
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.studies.jobs import SimulationJob, packed, travel_min
from evaluation.studies.pool import in_processes
from motorway.errors import InputError
from motorway.jams import delay_veh_h
from motorway.readings import Batch
from motorway.units import SECONDS_PER_HOUR, Array

TEACHERS = ("alinea", "helper", "swarm")
SLOT_S = 300.0
TRAVEL_WEIGHT, DELAY_WEIGHT = 0.6, 0.4  # Gregurić 6, on minutes and on veh·h
FIRST_SEED = 1000  # well away from those of studies
DAYS: dict[str, object] = {"demand_spread_pct": 5}


@dataclass(frozen=True)
class TeacherRun:
    """One teacher's day."""

    criterion: Array  # per slot
    samples: Array  # a row per ramp and interval: the slot, both inputs, and the rate's share


def criterion(travel_time_min: Array, delay_veh_h: Array) -> Array:
    return TRAVEL_WEIGHT * travel_time_min + DELAY_WEIGHT * delay_veh_h


def best_samples(runs: Sequence[TeacherRun]) -> tuple[Array, Array]:
    """The samples of each slot's best teacher, and how many slots each teacher won."""
    best = np.argmin([it.criterion for it in runs], axis=0)
    chosen = [run.samples[best[run.samples[:, 0].astype(int)] == n] for n, run in enumerate(runs)]
    return np.vstack(chosen)[:, 1:], np.bincount(best, minlength=len(runs)).astype(float)


def train_armc(
    scenarios: Sequence[Scenario],
    settings: Mapping[str, object],
    days: int,
    epochs: int,
    out: Path,
    workers: int | None,
    progress: Progress,
) -> str:
    """Simulates the teachers, fits the model and writes it to `out`. Returns a summary."""
    if idle := [it.name for it in scenarios if not len(it.road.metered)]:
        raise InputError(f"{idle[0]} has no meter to learn from. Give one of its ramps a meter.")
    jobs = [
        packed(SimulationJob(scenario, teacher, DAYS | dict(settings), FIRST_SEED + day)).job
        for scenario in scenarios
        for day in range(days)
        for teacher in TEACHERS
    ]
    output_directory(out.parent)
    by_job: dict[int, TeacherRun] = {}
    with closing(in_processes(_teacher_run, dict(enumerate(jobs)), workers)) as finished:
        for n, run in finished:
            by_job[n] = run
            progress(len(by_job) / len(jobs))
    runs = [by_job[n] for n in range(len(jobs))]
    count = len(TEACHERS)
    by_day = [best_samples(runs[n : n + count]) for n in range(0, len(runs), count)]
    samples, wins = (
        np.vstack([rows for rows, _ in by_day]),
        np.sum([won for _, won in by_day], axis=0),
    )
    model, errors = train(samples[:, :2], samples[:, 2], epochs)
    shares = ", ".join(
        f"{name} {won / wins.sum():.0%}" for name, won in zip(TEACHERS, wins, strict=True)
    )
    summary = (
        f"{days} simulated days of {', '.join(it.name for it in scenarios)}, with {len(samples)} "
        f"samples. Best teacher: {shares}. Error: {errors[-1]:.1%} of ramp capacity."
    )
    write_model(out, model, samples[:, :2], summary)
    return summary


def _teacher_run(job: SimulationJob) -> TeacherRun:
    samples, scenario, road = [], job.scenario, job.scenario.road

    def slot_of(time: datetime) -> int:
        return int(((time - scenario.start).total_seconds() - 1e-3) // SLOT_S)

    def add_samples(batch: Batch, loop: ControlLoop) -> None:
        """The teacher's own rate, since the queue override will follow ARMC too."""
        for ramp in loop.meters.traffic.ramps.values() if loop.meters.traffic else ():
            own_vph = loop.meters.by_ramp[road.origin_ids[ramp.origin]].regulator_vph
            is_open = own_vph >= road.max_rate_vph[ramp.origin]
            share = 1 if is_open else own_vph / ramp.capacity_vph
            samples.append([slot_of(batch.time), *inputs_of(ramp), share])

    with threadpool_limits(1):
        trace = simulate(scenario, job.strategy, job.settings, job.seed, on_step=add_samples)
    hours = trace.interval_s / SECONDS_PER_HOUR
    spent_veh_h = trace.density * road.lanes * road.length_km * hours[:, None]
    driving = delay_veh_h(
        spent_veh_h, spent_veh_h * trace.speed_kmh, road.parameters.free_speed_kmh
    )
    lost_veh_h = driving.clip(0).sum(axis=1) + trace.queue_veh.sum(axis=1) * hours
    slots = np.array([slot_of(it) for it in trace.times])
    mean_min = np.bincount(slots, travel_min(road, trace)) / np.maximum(np.bincount(slots), 1)
    return TeacherRun(
        criterion(mean_min, np.bincount(slots, lost_veh_h).astype(float)), np.array(samples)
    )
