"""The roads from which the fits start, one for each kind of equations."""

import math

import numpy as np

from estimation.calibration.draft import Draft
from estimation.calibration.observations import Observations
from estimation.calibration.ranges import CAPACITY, RANGES
from estimation.calibration.unknowns import SCATTERS
from estimation.health.loop_lengths import runs_freely
from motorway.files.network import Equations
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.ctm import unhindered_share
from motorway.physics.equations import USUAL_CELLS

EXPONENT, JAM_DENSITY = 4.0, 130.0  # real diagrams are nearer to a triangle than the default one
SLOWING = np.array(USUAL_CELLS["slowing"])
JAMMED_SHARE = 0.6  # of the free speed
LEAST_JAMMED = 0.02  # of a station's readings, for its highest flows to be near capacity
TOP_FLOW_PERCENTILE = 95


def first_guess(road: Road, equations: Equations, seen: Observations) -> Road:
    """The file's own parameters, if they are meant for these equations."""
    draft = Draft(road)
    draft.model["equations"] = equations
    if equations != road.network.model.equations:
        fitted = {name for it in SCATTERS.values() for name in it.keys}
        for section in (draft.model, *draft.links.values()):
            for name in fitted.intersection(section):
                del section[name]
    if equations == "ctm":  # a term that starts at 0 could never leave it
        usual = USUAL_CELLS | _measured_diagram(road, seen)
        draft.model |= {name: draft.model.get(name) or it for name, it in usual.items()}
    if "step_s" in draft.model:
        for link, segments in road.segments_of.items():
            draft.links[link]["segments"] = len(segments)
    return draft.road()


def _measured_diagram(road: Road, seen: Observations) -> dict[str, float]:
    """A road that never jams shows no capacity, and keeps the file's."""
    detectors = Detectors(road)
    stations = detectors.mainline.detector
    lane_vph, speed_kmh = (
        (seen.flow_vph / detectors.lanes)[:, stations],
        seen.speed_kmh[:, stations],
    )
    is_light = runs_freely(seen.any_density(detectors), detectors)[:, stations]
    light_kmh = (speed_kmh / unhindered_share(lane_vph / np.maximum(speed_kmh, 1), SLOWING))[
        is_light
    ]
    light_kmh = light_kmh[np.isfinite(light_kmh)]
    free_kmh = np.median(light_kmh if len(light_kmh) else road.parameters.free_speed_kmh)
    jams = (speed_kmh < JAMMED_SHARE * free_kmh) & np.isfinite(lane_vph)
    tops_vph = [
        np.nanpercentile(it, TOP_FLOW_PERCENTILE)
        for it in lane_vph.T[jams.mean(axis=0) > LEAST_JAMMED]
    ]
    stated_vph = np.median(road.capacity_vph(road.parameters) / road.lanes)
    capacity_vph = np.percentile(tops_vph, 75) if tops_vph else stated_vph
    critical = np.clip(capacity_vph, *RANGES[CAPACITY]) / free_kmh * math.exp(1 / EXPONENT)
    return {
        "exponent": EXPONENT,
        "jam_density_veh_km_lane": JAM_DENSITY,
        "free_speed_kmh": float(np.clip(free_kmh, 30, RANGES["free_speed_kmh"].most)),
        "critical_density_veh_km_lane": float(np.clip(critical, 10, 60)),
    }
