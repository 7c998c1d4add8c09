"""One run in a few numbers."""

from dataclasses import asdict

import numpy as np

from direct_control.viewer import Viewer
from evaluation.trace import Trace
from motorway.layout.road import Road
from motorway.physics.criteria import LEAST_SPEED_KMH
from motorway.units import Array


def measures(road: Road, trace: Trace, target_density: float | None) -> dict[str, float]:
    """Waits and equity are those of the metered ramps, or of all origins if none is metered."""
    origins = road.metered if len(road.metered) else np.arange(len(road.origin_ids))
    ramps, queue_veh = [trace.criteria.ramps[it] for it in origins], trace.queue_veh[:, origins]
    served_veh = trace.interval_s @ trace.ramp_flow_vph[:, origins] / 3600
    found = {name: it for name, it in asdict(trace.criteria).items() if name != "ramps"} | {
        "mean_wait_s": 3600 * sum(it.waiting_veh_h for it in ramps) / max(served_veh.sum(), 1),
        "longest_wait_s": max(it.longest_wait_s for it in ramps),
        "equity_spread_min": np.std([it.equity_min for it in ramps]),
        "mean_ramp_queue_veh": queue_veh.mean(),
        "longest_ramp_queue_veh": max(it.longest_queue_veh for it in ramps),
        "mean_travel_min": travel_min(road, trace).mean(),
    }
    if target_density is not None and len(road.metered):
        errors = trace.density[:, Viewer(road).watched_segments()] - target_density
        found["tracking_error"] = np.sqrt(np.mean(errors**2))
    return {name: float(it) for name, it in (found | dict(trace.extras)).items()}


def travel_min(road: Road, trace: Trace) -> Array:
    """Over all segments at the speeds of each interval (Gregurić 1)."""
    return 60 / np.maximum(trace.speed_kmh, LEAST_SPEED_KMH) @ road.length_km
