"""The roads from which the fits start, one for each kind of equations."""

import math
from typing import Any

import numpy as np

from estimation.calibration.observations import Observations
from estimation.calibration.unknowns import SCATTERS
from motorway.files.network import Equations, Network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import USUAL_CELLS

EXPONENT, JAM_DENSITY = 4.0, 130.0  # real diagrams are nearer to a triangle than the default one
LIGHT_DENSITY = 10.0  # veh/km/lane
JAMMED_SHARE = 0.6  # of the free speed
LEAST_JAMMED = 0.02  # of a station's readings, for its highest flows to be near capacity
TOP_FLOW_PERCENTILE = 95


def first_guess(road: Road, equations: Equations, seen: Observations) -> Road:
    """The file's own parameters, if they are meant for these equations."""
    content = road.network.model_dump(by_alias=True, exclude_unset=True)
    model = content["model"] = content.get("model", {}) | {"equations": equations}
    if equations != road.network.model.equations:
        fitted = {name for it in SCATTERS.values() for name in it.whole_road}
        for section in (model, *content["links"]):
            for name in fitted.intersection(section):
                del section[name]
    if equations == "ctm":  # a term that starts at 0 could never leave it
        usual = USUAL_CELLS | _measured_diagram(road, seen)
        model |= {name: model.get(name) or it for name, it in usual.items()}
    for link in content["links"]:
        if link["id"] in road.segments_of and "step_s" in content["model"]:
            link["segments"] = len(road.segments_of[link["id"]])
    return road_of(content)


def road_of(content: dict[str, Any]) -> Road:
    try:
        return Road(Network.model_validate(content))
    except ValueError:  # the stated step is too long for the new parameters
        content["model"].pop("step_s", None)
        return Road(Network.model_validate(content))


def _measured_diagram(road: Road, seen: Observations) -> dict[str, float]:
    """A road that never jams shows no capacity, and keeps the file's."""
    detectors = Detectors(road)
    stations = detectors.mainline.detector
    lane_vph, speed_kmh = (
        (seen.flow_vph / detectors.lanes)[:, stations],
        seen.speed_kmh[:, stations],
    )
    light_kmh = speed_kmh[lane_vph < LIGHT_DENSITY * speed_kmh]
    free_kmh = np.median(light_kmh if len(light_kmh) else road.parameters.free_speed_kmh)
    jams = (speed_kmh < JAMMED_SHARE * free_kmh) & np.isfinite(lane_vph)
    tops_vph = [
        np.nanpercentile(it, TOP_FLOW_PERCENTILE)
        for it in lane_vph.T[jams.mean(axis=0) > LEAST_JAMMED]
    ]
    stated_vph = np.median(road.capacity_vph(road.parameters) / road.lanes)
    capacity_vph = np.percentile(tops_vph, 75) if tops_vph else stated_vph
    critical = capacity_vph / free_kmh * math.exp(1 / EXPONENT)
    return {
        "exponent": EXPONENT,
        "jam_density_veh_km_lane": JAM_DENSITY,
        "free_speed_kmh": float(np.clip(free_kmh, 30, 160)),
        "critical_density_veh_km_lane": float(np.clip(critical, 10, 60)),
    }
