"""Puts a fit into the network, rounded for people to read."""

from typing import Any

import numpy as np

from estimation.calibration.first_guess import road_of
from estimation.calibration.fit import Fit
from estimation.calibration.observations import unsteady_speeds
from estimation.calibration.unknowns import SCATTERS
from estimation.flow_balance import FlowBalance
from motorway.files.network import Network, Physics
from motorway.layout.detectors import Detectors, Sites
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.physics.equations import model_of
from motorway.units import Array

LEAST_BIAS, LEAST_DIFFERENCE = 0.02, 0.005  # smaller ones are not worth a place in the file
COUNTED_SHARE = 0.5  # a ramp that is counted for less of the time gets usual values by the hour


def fitted_road(fit: Fit) -> Road:
    road = fit.road
    scatters = SCATTERS[road.network.model.equations]
    content = road.network.model_dump(by_alias=True, exclude_unset=True)
    model = content.setdefault("model", {})
    for name, factor in fit.whole_road_factors.items():
        model[name] = _physical(name, factor * getattr(road.network.model, name))
    for link in content["links"]:
        if link["id"] in road.segments_of:
            first = road.segments_of[link["id"]][0]
            for name in (it for it in scatters.whole_road if it in scatters.one_link or it in link):
                link[name] = _physical(name, getattr(fit.parameters, name)[first])
                if abs(link[name] - model[name]) <= LEAST_DIFFERENCE * model[name]:
                    del link[name]
    model["effective_length_m"] = _physical("effective_length_m", fit.seen.effective_length_m)
    if road.network.model.equations == "ctm":  # which has the merges' capacities itself
        for origin in content["origins"]:
            (origin.get("meter") or {}).pop("merge", None)
    detectors = Detectors(road)
    for name in ("flow_factor", "speed_factor"):
        factors = getattr(detectors, name) * np.nan_to_num(getattr(fit, name), nan=1)
        for detector, factor in zip(content.get("detectors", ()), factors, strict=True):
            detector.pop(name, None)
            if abs(factor - 1) >= LEAST_BIAS:
                detector[name] = round(float(np.clip(factor, 0.2, 5)), 2)
    for n, detector in enumerate(content.get("detectors", ())):
        if distrusted := _distrusted(fit, n, detector):
            detector["distrusted"] = distrusted
    _add_ramp_flows(content, road, detectors, fit)
    return road_of({key: content[key] for key in Network.model_fields if key in content})


def _distrusted(fit: Fit, n: int, detector: dict[str, Any]) -> list[str]:
    """What the fit had to do without, and what the file distrusted before.

    A miscount casts doubt on a station's speeds too. Where a factor now mends it, they are left to
    the checks of each day, since a filter without them would be blind there for good.
    """
    found = set(detector.get("distrusted", ()))
    if np.isnan(fit.flow_factor[n]):
        found.add("flow_vph")
    unsteady = unsteady_speeds(fit.faults, len(fit.seen.period) * fit.seen.period_s)
    if detector["id"] in unsteady and not abs(fit.flow_factor[n] - 1) >= LEAST_BIAS:
        found |= {"speed_kmh", "occupancy_pct"}
    return sorted(found)


def _add_ramp_flows(content: dict[str, Any], road: Road, detectors: Detectors, fit: Fit) -> None:
    demand_vph, share = np.hsplit(_drivers_by_hour(road, detectors, fit), [len(road.origin_ids)])
    share = np.clip(share, 0, 1)
    mean_share = _within_one(np.average(share, 0, weights=demand_vph.sum(axis=1) + 1), road)
    exits, links = content.get("exits", []), {link["id"]: link for link in content["links"]}
    ways_out = [*exits, *(links[it.id] for it in road.diverging_links)]
    for n, way_out in enumerate(ways_out):
        if n not in road.end_exits:
            way_out["share"] = mean_share[n]
    if len(share) < 24:
        return

    def counted(sites: Sites) -> set[int]:
        coverage = np.isfinite(fit.seen.flow_vph[:, sites.detector]).mean(axis=0)
        return set(sites.place[coverage >= COUNTED_SHARE])

    for n in (
        set(range(len(road.origin_ids))) - counted(detectors.arrival) - counted(detectors.passage)
    ):
        content["origins"][n]["hourly_demand_vph"] = demand_vph[:, n].round(-1).tolist()
    for n in set(range(len(exits))) - counted(detectors.exit) - set(road.end_exits):
        exits[n]["hourly_share"] = share[:, n].round(2).tolist()


def _drivers_by_hour(road: Road, detectors: Detectors, fit: Fit) -> Array:
    """A row per hour of the day that has data: as fitted, or else from the balance of counts."""
    seen, balance = fit.seen, FlowBalance(model_of(road), detectors)
    hours = seen.hours(road.network.zone) // 1
    fitted = np.full((len(hours), len(road.origin_ids) + len(road.share_ids)), np.nan)
    for window in fit.windows:
        fitted[window.rows] = window.disturbance[:, : fitted.shape[1]]
    rows = []
    for hour in np.unique(hours):
        own = fitted[(hours == hour) & np.isfinite(fitted[:, 0])]
        found = balance.solve(nan_mean(seen.flow_vph[hours == hour]), hour + 0.5)
        rows.append(np.median(own, axis=0) if len(own) else np.r_[found.served_vph, found.share])
    return np.array(rows)


def _within_one(shares: Array, road: Road) -> list[float]:
    """Rounded down, and scaled where the exits or the links of a node would pass 1."""
    groups = [(node, n < len(road.network.exits)) for n, node in enumerate(road.share_nodes)]
    totals = np.array([shares[[it == group for it in groups]].sum() for group in groups])
    return (np.floor(1000 * shares / np.maximum(totals, 1)) / 1000).tolist()


def _physical(name: str, value: float) -> float:
    """Four digits, within the range that a network file allows."""
    for bound in Physics.model_fields[name].metadata:
        value = min(max(value, getattr(bound, "ge", value)), getattr(bound, "le", value))
    return float(f"{value:.4g}")
