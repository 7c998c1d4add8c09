"""The roads from which the fits start, one for each kind of equations."""

import math

import numpy as np

from estimation.calibration.draft import NetworkDraft
from estimation.calibration.observations import Observations
from estimation.calibration.ranges import CAPACITY, RANGES
from estimation.calibration.unknowns import CRITICAL, JAM, LEAST_JAM_RATIO, SCATTERS
from estimation.health.loop_lengths import runs_freely
from estimation.health.value_checks import density_from_speed
from motorway.files.network import Equations, Physics
from motorway.jams import jam_speed_kmh
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.ctm import unhindered_share
from motorway.physics.equations import USUAL_CELLS
from motorway.units import Array

EXPONENT, JAM_DENSITY = 4.0, 130.0  # real diagrams are nearer to a triangle than the default one
SLOWING = np.array(USUAL_CELLS["slowing"])
LEAST_JAMMED = 0.02  # of a station's readings, for its highest flows to be near capacity
TOP_FLOW_PERCENTILE = 95
FREE, CRITICAL_RANGE = "free_speed_kmh", (10, 60)


def first_guess(road: Road, equations: Equations, observed: Observations) -> Road:
    """The file's own parameters, if they are meant for these equations."""
    draft = NetworkDraft(road)
    draft.model["equations"] = equations
    if equations != road.network.model.equations:
        fitted = {name for scatters in SCATTERS.values() for name in scatters.keys}
        for section in (draft.model, *draft.links.values()):
            for name in fitted.intersection(section):
                del section[name]
    if equations == "ctm":  # a term that starts at 0 could never leave it
        _add_cells(draft, road, observed)
    if "step_s" in draft.model:
        for link, segments in road.segments_of.items():
            draft.links[link]["segments"] = len(segments)
    return draft.road()


def _add_cells(draft: NetworkDraft, road: Road, observed: Observations) -> None:
    """Adds the cell model's starting values.

    A free speed in `model` outranks speed limits, so a link with its own limit gets its own speed.
    """
    links, default_kmh = road.motorway_links, Physics().free_speed_kmh
    limits_kmh = np.array([it.speed_limit_kmh or default_kmh for it in links])
    shares = np.ones(len(links)) if FREE in draft.model else limits_kmh / np.median(limits_kmh)
    usual = USUAL_CELLS | _measured_diagram(road, observed, shares[road.link_of_segment])
    draft.model |= {name: draft.model.get(name) or value for name, value in usual.items()}
    for link, share in zip(links, shares.tolist(), strict=True):
        own = draft.links[link.id]
        if share != 1 and FREE not in own:
            own[FREE] = float(np.clip(share * draft.model[FREE], 30, RANGES[FREE].most))
            critical = draft.model[CRITICAL] * draft.model[FREE] / own[FREE]
            own.setdefault(CRITICAL, float(np.clip(critical, *CRITICAL_RANGE)))
        # One of the two may be the file's, and the other a guess.
        critical, jam = (own.get(key, draft.model[key]) for key in (CRITICAL, JAM))
        if jam < LEAST_JAM_RATIO * critical:
            own[JAM] = LEAST_JAM_RATIO * critical


def _measured_diagram(road: Road, observed: Observations, speed_shares: Array) -> dict[str, float]:
    """The diagram where the speed share is 1. A road that never jams keeps the file's capacity."""
    detectors = Detectors(road)
    stations = detectors.mainline.detector
    lane_vph = (observed.flow_vph / detectors.lanes)[:, stations]
    speed_kmh = observed.speed_kmh[:, stations] / speed_shares[detectors.mainline.place]
    is_light = runs_freely(observed.any_density(detectors), detectors)[:, stations]
    unhindered_kmh = speed_kmh / unhindered_share(density_from_speed(lane_vph, speed_kmh), SLOWING)
    light_kmh = unhindered_kmh[is_light]
    light_kmh = light_kmh[np.isfinite(light_kmh)]
    free_kmh = np.median(light_kmh if len(light_kmh) else road.parameters.free_speed_kmh)
    jams = (speed_kmh < jam_speed_kmh(free_kmh)) & np.isfinite(lane_vph)
    tops_vph = [
        np.nanpercentile(station_vph, TOP_FLOW_PERCENTILE)
        for station_vph in lane_vph.T[jams.mean(axis=0) > LEAST_JAMMED]
    ]
    stated_vph = np.median(road.capacity_vph(road.parameters) / road.lanes)
    capacity_vph = np.percentile(tops_vph, 75) if tops_vph else stated_vph
    critical = np.clip(capacity_vph, *RANGES[CAPACITY]) / free_kmh * math.exp(1 / EXPONENT)
    return {
        "exponent": EXPONENT,
        JAM: JAM_DENSITY,
        FREE: float(np.clip(free_kmh, 30, RANGES[FREE].most)),
        CRITICAL: float(np.clip(critical, *CRITICAL_RANGE)),
    }
