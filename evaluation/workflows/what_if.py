"""Turns recorded days into scenarios, so that strategies can be simulated on their demand."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import yaml

from estimation.calibration.loop_biases import with_lengths
from estimation.calibration.miscounts import with_counts_mended
from estimation.calibration.observations import Observations, record
from estimation.calibration.recorded_day import fit_day
from evaluation.progress import Progress, no_progress, part_of
from evaluation.reports.output import output_directory
from evaluation.scenarios.scenario import Scenario, load_scenario
from evaluation.workflows.replay import day_and_history
from motorway.errors import InputError
from motorway.files.network_writer import write_network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import model_of
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Indices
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
    """Returns the first day's scenario file. It names the other days', each in a folder by date."""
    recording, _ = day_and_history(road, files, history, map_file)
    output_directory(out)
    model, recorded = model_of(road), record(recording, road)[0]
    mended, _ = with_counts_mended(road, recorded, adds_ramps=False)
    observed = recorded.through(with_lengths(mended, recorded))
    if np.isnan(observed.flow_vph + observed.speed_kmh)[:, Detectors(road).mainline.detector].all():
        raise InputError(
            "No mainline station has usable counts together with speeds or occupancies, so no "
            "simulation can be held against the recorded day. Give recordings with the stations' "
            "flow_vph, and their speed_kmh or occupancy_pct."
        )
    days = _days(observed, road, hours)
    folders = [
        out,
        *(out / f"{later.time_of(0).astimezone(road.network.zone):%F}" for later in days[1:]),
    ]
    further = [f"{it.name}/scenario.yaml" for it in folders[1:]]
    for n, (day, folder) in enumerate(zip(days, folders, strict=True)):
        output_directory(folder)
        keys = _write_tables(folder, model, day, part_of(progress, n, len(days)))
        keys["history"] = [os.path.relpath(file.resolve(), folder.resolve()) for file in history]
        if history and map_file:
            keys["history_map"] = os.path.relpath(map_file.resolve(), folder.resolve())
        if further and folder == out:
            keys["recorded"]["further_days"] = further
        text = yaml.safe_dump(keys, sort_keys=False)
        (folder / "scenario.yaml").write_text(text, encoding="utf-8")
    return out / "scenario.yaml"


def load_days(path: Path) -> list[Scenario]:
    first = load_scenario(path)
    return [first, *map(load_scenario, first.recorded.further_days if first.recorded else ())]


def _write_tables(
    out: Path, model: TrafficModel, observed: Observations, progress: Progress
) -> dict[str, Any]:
    """Fits one day, and returns the keys of its scenario file."""
    road, day = model.road, fit_day(model, observed, progress)
    inputs = model.disturbance.split(Disturbance, day.disturbance)
    minute = np.arange(len(observed.period)) * observed.period_s / 60

    def table(name: str, ids: Sequence[str], values: Array, digits: int) -> str:
        columns = dict(zip(ids, values.round(digits).T, strict=True))
        pl.DataFrame({"minute": minute.astype(int)} | columns).write_csv(out / name)
        return name

    first = model.state.split(State, day.first_state)
    links, numbers = zip(*road.segment_names(), strict=True)
    columns = {"density_veh_km_lane": first.density.round(3), "speed_kmh": first.speed_kmh.round(3)}
    pl.DataFrame({"link": links, "segment": numbers} | columns).write_csv(out / "initial_state.csv")
    write_network(out / "network.yaml", road.network)
    _write_readings(out / "recorded.csv", observed, road, Detectors(road))
    demand_vph = np.maximum(inputs.demand_vph + day.held_back_vph, 0)
    scenario: dict[str, Any] = {
        "format": 1,
        "network": "network.yaml",
        "start": observed.time_of(0).astimezone(road.network.zone).isoformat(),
        "duration_min": round(len(minute) * observed.period_s / 60),
        "demand_vph": table("demand_vph.csv", road.origin_ids, demand_vph, 1),
        "exit_shares": table("exit_shares.csv", road.share_ids, np.minimum(inputs.share, 1), 5),
        "initial_state": "initial_state.csv",
        "recorded": {
            "readings": "recorded.csv",
            "served_vph": table("served_vph.csv", road.origin_ids, inputs.demand_vph, 1),
            "uncounted": [road.origin_ids[n] for n in np.flatnonzero(day.is_inferred)],
        },
    }
    if inputs.boundary_density.any():
        ends = [road.network.exits[n].id for n in road.end_exits]
        scenario["boundary_density"] = table("boundary.csv", ends, inputs.boundary_density, 2)
    return scenario


def _days(observed: Observations, road: Road, hours: tuple[float, float]) -> list[Observations]:
    """The periods within the hours, by date. One unbroken day may run through midnight."""
    zone = road.network.zone
    hour = observed.hours(zone)
    rows = np.flatnonzero(
        (hours[0] <= hour) & (hour < hours[1]) & np.isfinite(observed.flow_vph).any(axis=1)
    )
    apart_s = np.diff(observed.period[rows]) * observed.period_s
    dates = np.array([observed.time_of(row).astimezone(zone).toordinal() for row in rows.tolist()])
    is_new = (np.diff(dates) > 0) & ((apart_s > LONGEST_GAP_S) | (apart_s.sum() > LONGEST_DAY_S))
    if not (days := [part for part in np.split(rows, np.flatnonzero(is_new) + 1) if len(part) > 1]):
        raise InputError("The recordings hold too few counts in those hours. Widen --hours.")
    return [_unbroken(observed, it, zone) for it in days]


def _unbroken(observed: Observations, rows: Indices, zone: ZoneInfo) -> Observations:
    """Short gaps repeat the period before them."""
    for row in rows[:-1][np.diff(observed.period[rows]) * observed.period_s > LONGEST_GAP_S]:
        raise InputError(
            f"The recordings have a gap of over {LONGEST_GAP_S // 60} minutes after "
            f"{observed.time_of(row).astimezone(zone):%H:%M on %F}. Keep to one side with --hours."
        )
    period = np.arange(observed.period[rows[0]], observed.period[rows[-1]] + 1)
    filled = observed.rows(rows[np.searchsorted(observed.period[rows], period, "right") - 1])
    return replace(filled, period=period)


def _write_readings(path: Path, observed: Observations, road: Road, detectors: Detectors) -> None:
    """The readings without faults and biases, in our own recording format."""
    length = timedelta(seconds=observed.period_s)
    ends = [
        (observed.time_of(row) + length).astimezone(road.network.zone)
        for row in range(len(observed.period))
    ]
    pl.DataFrame(
        {
            "time": np.repeat([it.isoformat() for it in ends], len(detectors.ids)),
            "detector": detectors.ids * len(ends),
            "interval_s": observed.period_s,
            "flow_vph": observed.flow_vph.ravel().round(),
            "speed_kmh": observed.speed_kmh.ravel().round(1),
        },
        nan_to_null=True,
    ).write_csv(path)
