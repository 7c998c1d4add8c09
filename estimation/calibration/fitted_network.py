"""Puts a fit into the network, rounded for people to read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.calibration.draft import NetworkDraft
from estimation.calibration.observations import Observations
from estimation.calibration.unknowns import SCATTERS
from estimation.flow_balance import FlowBalance
from motorway.layout.detectors import Detectors, Sites
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.physics.equations import model_of
from motorway.units import Array

LEAST_DIFFERENCE = 0.005  # a link that differs less from the whole road gets no value of its own
COUNTED_SHARE = 0.5  # a ramp that is counted for less of the time gets usual values by the hour


@dataclass(frozen=True)
class FittedWindow:
    rows: slice  # of the observations
    disturbance: Array
    speed_kmh: Array  # as forecast, per mainline station and then per section


def fitted_road(
    road: Road,
    observed: Observations,
    windows: list[FittedWindow],
    capacity_scatter: float | None = None,
) -> Road:
    """Writes `road.parameters` and the ramp flows into its network, which has the first guess."""
    draft, firsts = NetworkDraft(road), [it[0] for it in road.segments_of.values()]
    for name in SCATTERS[road.network.model.equations].keys:
        values = [float(f"{it:.4g}") for it in getattr(road.parameters, name)[firsts]]
        usual = draft.model[name] = sorted(values)[len(values) // 2]
        for link, value in zip(road.segments_of, values, strict=True):
            draft.links[link].pop(name, None)
            if abs(value - usual) > LEAST_DIFFERENCE * usual:
                draft.links[link][name] = value
    if capacity_scatter is not None:
        draft.model["capacity_scatter"] = capacity_scatter
    if road.network.model.equations == "ctm":  # the cell model has the merges' capacities itself
        for origin in draft.content["origins"]:
            (origin.get("meter") or {}).pop("merge", None)
    _add_ramp_flows(draft.content, road, observed, windows)
    return draft.road()


def _add_ramp_flows(
    content: dict[str, Any], road: Road, observed: Observations, windows: list[FittedWindow]
) -> None:
    detectors = Detectors(road)
    demand_vph, share = np.hsplit(_inputs_by_hour(road, observed, windows), [len(road.origin_ids)])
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
        coverage = np.isfinite(observed.flow_vph[:, sites.detector]).mean(axis=0)
        return set(sites.place[coverage >= COUNTED_SHARE])

    for n in (
        set(range(len(road.origin_ids))) - counted(detectors.arrival) - counted(detectors.passage)
    ):
        content["origins"][n]["hourly_demand_vph"] = demand_vph[:, n].round(-1).tolist()
    for n in set(range(len(exits))) - counted(detectors.exit) - set(road.end_exits):
        exits[n]["hourly_share"] = share[:, n].round(2).tolist()


def _inputs_by_hour(road: Road, observed: Observations, windows: list[FittedWindow]) -> Array:
    """Demands and shares for each hour of the day with data: as fitted, or else by the counts."""
    balance = FlowBalance(model_of(road), Detectors(road))
    hours = observed.hours(road.network.zone) // 1
    fitted = np.full((len(hours), len(road.origin_ids) + len(road.share_ids)), np.nan)
    for window in windows:
        fitted[window.rows] = window.disturbance[:, : fitted.shape[1]]
    rows = []
    for hour in np.unique(hours):
        own = fitted[(hours == hour) & np.isfinite(fitted[:, 0])]
        found = balance.solve(nan_mean(observed.flow_vph[hours == hour]), hour + 0.5)
        rows.append(np.median(own, axis=0) if len(own) else np.r_[found.served_vph, found.share])
    return np.array(rows)


def _within_one(shares: Array, road: Road) -> list[float]:
    """Rounded down, and scaled where the exits or the links of a node would pass 1."""
    groups = [(node, n < len(road.network.exits)) for n, node in enumerate(road.share_nodes)]
    totals = np.array([shares[[it == group for it in groups]].sum() for group in groups])
    return (np.floor(1000 * shares / np.maximum(totals, 1)) / 1000).tolist()
