"""Calibrates a road on recordings, and writes the network file and a report."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from estimation.calibration.fit import fit
from estimation.calibration.fitted_network import fitted_road
from estimation.calibration.merges import measure_merges, with_merges
from evaluation.progress import Progress, no_progress
from evaluation.reports import fit_plots
from evaluation.reports.distrusted_detectors import distrusted
from evaluation.reports.output import output_directory, write_page
from motorway.errors import InputError
from motorway.files.network_writer import write_network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from recordings.recording import Recording

NEAR_CRITICAL = 0.8  # below this share of it, data say little about the critical density


def calibrate(
    road: Road, recording: Recording, out: Path, progress: Progress = no_progress
) -> dict[str, Any]:
    """The report goes beside the network file, under the same name with .html."""
    began = time.perf_counter()
    if out.is_dir() or out.suffix == ".html":
        raise InputError(f"{out}: --out names the network file to write, like calibrated.yaml.")
    output_directory(out.parent)
    found = fit(road, recording, progress)
    fitted, seen, zone = fitted_road(road, found), found.seen, road.network.zone
    days = [f"{seen.time_of(row).astimezone(zone):%Y-%m-%d}" for row in (0, -1)]
    merges = measure_merges(fitted, seen, found.misses_the_jams)
    remark = f"Calibrated by rampctl on {' to '.join(days)}."
    write_network(out, with_merges(fitted.network, merges), [remark])

    stations = Detectors(fitted).mainline
    measured_kmh = np.vstack(
        [seen.speed_kmh[it.rows][:, stations.detector] for it in found.windows]
    )
    simulated_kmh = np.vstack([it.speed_kmh for it in found.windows])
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
        "misses_the_jams": found.misses_the_jams,
        "stations_near_capacity": int(is_informed.sum()),
        "stations": len(stations.place),
        "merges": {fitted.origin_ids[n]: it.merge.capacity_vph_lane for n, it in merges.items()},
        "distrusted": distrusted(fitted.network, found.faults),
    }
    firsts = [int(it[0]) for it in fitted.segments_of.values()]
    columns = (
        fitted.parameters.free_speed_kmh,
        critical,
        fitted.capacity_vph(fitted.parameters) / fitted.lanes,
    )
    starts = [f"{seen.time_of(it.rows.start).astimezone(zone):%d %b %H:%M}" for it in found.windows]
    write_page(
        out.with_suffix(".html"),
        "calibration.html",
        road=fitted,
        before=road.network.model,
        first=seen.time_of(0).astimezone(zone),
        last=seen.time_of(-1).astimezone(zone),
        summary=summary,
        links=zip(fitted.motorway_links, *(it[firsts] for it in columns), strict=True),
        merges={fitted.origin_ids[n]: it for n, it in merges.items()},
        maps=fit_plots.station_maps(fitted, measured_kmh, simulated_kmh, starts),
        diagrams=fit_plots.diagrams(fitted, density, seen.flow_vph[:, stations.detector]),
    )
    return summary | {"run_time_s": round(time.perf_counter() - began, 1)}
