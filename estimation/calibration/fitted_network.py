"""Puts a fit into the network, rounded for people to read."""

from typing import Any

import numpy as np

from estimation.balance import FlowBalance
from estimation.calibration.fit import Fit
from estimation.calibration.unknowns import ONE_LINK, WHOLE_ROAD
from estimation.history import hour_of, nan_mean
from motorway.detectors import Detectors
from motorway.errors import InputError
from motorway.metanet import Metanet
from motorway.network import Network, Physics
from motorway.road import Road
from motorway.units import Array

LEAST_BIAS = 0.02  # a smaller one is not worth a line in the file
COUNTED_SHARE = 0.5  # a ramp that is counted for less of the time gets usual values by the hour


def fitted_road(road: Road, fit: Fit) -> Road:
    content = road.network.model_dump(by_alias=True, exclude_unset=True)
    model = content.setdefault("model", {})
    for name, factor in fit.whole_road_factors.items():
        model[name] = _physical(name, factor * getattr(road.network.model, name))
    for link in content["links"]:
        if link["id"] in road.segments_of:
            first = road.segments_of[link["id"]][0]
            for name in (it for it in WHOLE_ROAD if it in ONE_LINK or it in link):
                link[name] = _physical(name, getattr(fit.parameters, name)[first])
    detectors = Detectors(road)
    for name in ("flow_factor", "speed_factor"):
        factors = getattr(detectors, name) * np.nan_to_num(getattr(fit, name), nan=1)
        for detector, factor in zip(content.get("detectors", ()), factors, strict=True):
            detector.pop(name, None)
            if abs(factor - 1) >= LEAST_BIAS:
                detector[name] = round(float(np.clip(factor, 0.2, 5)), 2)
    _add_ramp_flows(content, road, detectors, fit)
    content = {key: content[key] for key in Network.model_fields if key in content}
    try:
        return Road(Network.model_validate(content))
    except InputError:  # the stated step is too long for the fitted parameters
        model.pop("step_s", None)
        return Road(Network.model_validate(content))


def _add_ramp_flows(content: dict[str, Any], road: Road, detectors: Detectors, fit: Fit) -> None:
    seen, origins = fit.seen, len(road.origin_ids)
    hours = np.array(
        [hour_of(seen.time_of(it), road.network.zone) for it in range(len(seen.period))]
    )
    fitted = np.full((len(hours), origins + len(road.share_ids)), np.nan)
    for window in fit.windows:
        fitted[window.rows] = window.disturbance[:, : fitted.shape[1]]
    balance, by_hour, known = FlowBalance(Metanet(road), detectors), [], np.unique(hours // 1)
    for hour in known:
        found = balance.solve(nan_mean(seen.flow_vph[hours // 1 == hour]), hour + 0.5)
        own = fitted[(hours // 1 == hour) & np.isfinite(fitted[:, 0])]
        by_hour.append(np.median(own, axis=0) if len(own) else np.r_[found.served_vph, found.share])
    hourly = np.array([np.interp(range(24), known, it, period=24) for it in np.transpose(by_hour)])
    is_counted = np.isfinite(seen.flow_vph).mean(axis=0) >= COUNTED_SHARE
    counted_origins = {
        n
        for it in (detectors.arrival, detectors.passage)
        for n in it.place[is_counted[it.detector]]
    }
    for n, origin in enumerate(content["origins"]):
        if n not in counted_origins and len(known) == 24:
            origin["hourly_demand_vph"] = np.round(hourly[n], -1).tolist()
    shares, traffic = np.clip(hourly[origins:], 0, 1), hourly[:origins].sum(axis=0) + 1
    mean_shares = _within_one(
        np.average(shares[:, known.astype(int)], 1, traffic[known.astype(int)]), road
    )
    for n, exit_ in enumerate(content.get("exits", ())):
        if n not in road.end_exits:
            exit_["share"] = mean_shares[n]
            if (
                n not in detectors.exit.place[is_counted[detectors.exit.detector]]
                and len(known) == 24
            ):
                exit_["hourly_share"] = shares[n].round(2).tolist()
    links = {link["id"]: link for link in content["links"]}
    for link, share in zip(
        road.diverging_links, mean_shares[len(road.network.exits) :], strict=True
    ):
        links[link.id]["share"] = share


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
