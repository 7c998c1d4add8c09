"""Turns a recorded day into a scenario, so that strategies can be simulated on its demand."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from estimation.calibration.observations import Observations, observe, without_count_bias
from estimation.calibration.recorded_day import fit_day
from estimation.flow_balance import FlowBalance
from evaluation.progress import Progress, no_progress
from evaluation.reports.output import output_directory
from evaluation.workflows.replay import day_and_history
from motorway.errors import InputError
from motorway.files.network_writer import write_network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import model_of
from motorway.units import Array
from motorway.vectors import Disturbance, State

LONGEST_DAY_S = 26 * 3600
LONGEST_GAP_S = 1800


def write_scenario(
    road: Road,
    files: Sequence[Path],
    history: Sequence[Path],
    map_file: Path | None,
    hours: tuple[float, float],
    out: Path,
    progress: Progress = no_progress,
) -> Path:
    """Writes scenario.yaml and its tables into a folder, and returns the scenario file."""
    recording, _ = day_and_history(road, files, history, map_file)
    output_directory(out)
    model, detectors = model_of(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen, _ = without_count_bias(
        observe(recording, road, detectors, balance)[0], road, detectors, balance
    )
    seen = _unbroken(seen, road, hours)
    day = fit_day(model, seen, progress)
    inputs = model.disturbance.split(Disturbance, day.disturbance)
    minute = np.arange(len(seen.period)) * seen.period_s / 60

    def table(name: str, ids: Sequence[str], values: Array, digits: int) -> str:
        columns = dict(zip(ids, values.round(digits).T, strict=True))
        pl.DataFrame({"minute": minute.astype(int)} | columns).write_csv(out / name)
        return name

    first = model.state.split(State, day.first_state)
    links, numbers = zip(*road.segment_names(), strict=True)
    columns = {"density_veh_km_lane": first.density.round(3), "speed_kmh": first.speed_kmh.round(3)}
    pl.DataFrame({"link": links, "segment": numbers} | columns).write_csv(out / "initial_state.csv")
    write_network(out / "network.yaml", road.network)
    _write_readings(out / "recorded.csv", seen, road, detectors)
    demand_vph = np.maximum(inputs.demand_vph + day.held_back_vph, 0)
    scenario = {
        "format": 1,
        "network": "network.yaml",
        "start": seen.time_of(0).astimezone(road.network.zone).isoformat(),
        "duration_min": round(len(minute) * seen.period_s / 60),
        "demand_vph": table("demand_vph.csv", road.origin_ids, demand_vph, 1),
        "exit_shares": table("exit_shares.csv", road.share_ids, np.minimum(inputs.share, 1), 5),
        "initial_state": "initial_state.csv",
        "history": [os.path.relpath(it.resolve(), out.resolve()) for it in history],
        "recorded": {
            "readings": "recorded.csv",
            "served_vph": table("served_vph.csv", road.origin_ids, inputs.demand_vph, 1),
        },
    }
    if history and map_file:
        scenario["history_map"] = os.path.relpath(map_file.resolve(), out.resolve())
    if inputs.boundary_density.any():
        ends = [road.network.exits[n].id for n in road.end_exits]
        scenario["boundary_density"] = table("boundary.csv", ends, inputs.boundary_density, 2)
    (out / "scenario.yaml").write_text(yaml.safe_dump(scenario, sort_keys=False), encoding="utf-8")
    return out / "scenario.yaml"


def _unbroken(seen: Observations, road: Road, hours: tuple[float, float]) -> Observations:
    """The periods within the hours. Short gaps repeat the period before them."""
    zone = road.network.zone
    if (seen.period[-1] + 1) * seen.period_s > LONGEST_DAY_S:
        raise InputError(
            "The recordings cover more than a day. Give one day, and others as --history."
        )
    hour = seen.hours(zone)
    rows = np.flatnonzero(
        (hours[0] <= hour) & (hour < hours[1]) & np.isfinite(seen.flow_vph).any(axis=1)
    )
    if len(rows) < 2:
        raise InputError("The recordings hold too few counts in those hours. Widen --hours.")
    for row in rows[:-1][np.diff(seen.period[rows]) * seen.period_s > LONGEST_GAP_S]:
        raise InputError(
            f"The recordings have a gap of over {LONGEST_GAP_S // 60} minutes after "
            f"{seen.time_of(row).astimezone(zone):%H:%M}. Keep to one side of it with --hours."
        )
    period = np.arange(seen.period[rows[0]], seen.period[rows[-1]] + 1)
    filled = seen.rows(rows[np.searchsorted(seen.period[rows], period, "right") - 1])
    return replace(filled, period=period)


def _write_readings(path: Path, seen: Observations, road: Road, detectors: Detectors) -> None:
    """The mainline's readings without faults and biases, in our own recording format."""
    stations, length = detectors.mainline.detector, timedelta(seconds=seen.period_s)
    ends = [
        (seen.time_of(it) + length).astimezone(road.network.zone) for it in range(len(seen.period))
    ]
    pl.DataFrame(
        {
            "time": np.repeat([it.isoformat() for it in ends], len(stations)),
            "detector": detectors.mainline_ids * len(ends),
            "interval_s": seen.period_s,
            "flow_vph": seen.flow_vph[:, stations].ravel().round(),
            "speed_kmh": seen.speed_kmh[:, stations].ravel().round(1),
        },
        nan_to_null=True,
    ).write_csv(path)
