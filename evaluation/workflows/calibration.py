"""Calibrates a road on recordings, and writes the network file and a report."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from estimation.calibration.fit import FittedWindow, fit
from estimation.calibration.fitted_network import fitted_road
from estimation.calibration.plausibility import implausible_parameters
from estimation.incidents.discharge import SLOW_KMH
from evaluation.jam_heads import bottlenecks
from evaluation.progress import Progress, no_progress
from evaluation.reports import fit_plots
from evaluation.reports.distrusted_detectors import distrusted
from evaluation.reports.output import output_directory, write_page
from motorway.errors import InputError
from motorway.files.network import Equations
from motorway.files.network_writer import write_network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import MODELS
from motorway.units import Array
from recordings.recording import Recording

NEAR_CRITICAL = 0.8  # below this share of it, data say little about the critical density
LEAST_JAMMED, LEAST_REPEATED = 0.01, 0.2  # of the readings, and of the jammed ones


def calibrate(
    road: Road,
    recording: Recording,
    out: Path,
    progress: Progress = no_progress,
    equations: Equations | None = None,
) -> dict[str, Any]:
    """The report goes beside the network file, under the same name with .html.

    Without `equations`, the model that forecasts best is taken.
    """
    began = time.perf_counter()
    if out.is_dir() or out.suffix == ".html":
        raise InputError(f"{out}: --out names the network file to write, like calibrated.yaml.")
    output_directory(out.parent)
    found = fit(road, recording, progress, [equations] if equations else list(MODELS))
    fitted, seen, zone = fitted_road(found), found.seen, road.network.zone
    days = [f"{seen.time_of(row).astimezone(zone):%Y-%m-%d}" for row in (0, -1)]
    write_network(out, fitted.network, [f"Calibrated by rampctl on {' to '.join(days)}."])

    windows = _without_overlaps(found.windows)
    stations = Detectors(fitted).mainline
    measured_kmh = np.vstack([seen.speed_kmh[it.rows][:, stations.detector] for it in windows])
    simulated_kmh = np.vstack([it.speed_kmh for it in windows])
    density = (seen.flow_vph / seen.speed_kmh)[:, stations.detector] / fitted.lanes[stations.place]
    critical = fitted.parameters.critical_density_veh_km_lane
    is_informed = (density > NEAR_CRITICAL * critical[stations.place]).any(axis=0)
    errors_kmh = (simulated_kmh - measured_kmh)[np.isfinite(measured_kmh)]
    summary = {
        "network": str(out),
        "report": str(out.with_suffix(".html")),
        "hours_fitted": len(simulated_kmh) * seen.period_s / 3600,
        "speed_rmse_kmh": round(float(np.sqrt(np.mean(errors_kmh**2))), 1)
        if len(errors_kmh)
        else None,
        "misses_the_jams": _misses_the_jams(measured_kmh, simulated_kmh),
        "equations": fitted.network.model.equations,
        "hours_held_out": found.held_out_hours,
        "held_out": {name: asdict(it) for name, it in found.trials.items()},
        "implausible": implausible_parameters(fitted),
        "stations_near_capacity": int(is_informed.sum()),
        "stations": len(stations.place),
        "distrusted": distrusted(fitted.network, found.faults),
    }
    firsts = [int(it[0]) for it in fitted.segments_of.values()]
    columns = (
        fitted.parameters.free_speed_kmh,
        critical,
        fitted.capacity_vph(fitted.parameters) / fitted.lanes,
        fitted.parameters.capacity_drop,
    )
    starts = [f"{seen.time_of(it.rows.start).astimezone(zone):%d %b %H:%M}" for it in windows]
    write_page(
        out.with_suffix(".html"),
        "calibration.html",
        road=fitted,
        before=road.network.model,
        first=seen.time_of(0).astimezone(zone),
        last=seen.time_of(-1).astimezone(zone),
        summary=summary,
        links=zip(fitted.motorway_links, *(it[firsts] for it in columns), strict=True),
        bottlenecks=bottlenecks(Detectors(fitted), measured_kmh, simulated_kmh, seen.period_s),
        maps=fit_plots.station_maps(fitted, measured_kmh, simulated_kmh, starts),
        diagrams=fit_plots.diagrams(fitted, density, seen.flow_vph[:, stations.detector]),
    )
    return summary | {"run_time_s": round(time.perf_counter() - began, 1)}


def _without_overlaps(windows: list[FittedWindow]) -> list[FittedWindow]:
    kept = windows[:1]
    for window in windows:
        if window.rows.start >= kept[-1].rows.stop:
            kept.append(window)
    return kept


def _misses_the_jams(measured_kmh: Array, simulated_kmh: Array) -> bool:
    jammed, repeated = (np.mean(it < SLOW_KMH) for it in (measured_kmh, simulated_kmh))
    return bool(jammed > LEAST_JAMMED and repeated < LEAST_REPEATED * jammed)
