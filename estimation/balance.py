"""Demands and shares that explain a set of mean counts, also where ramps have no detector."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from motorway.detectors import Detectors, mean_by_place
from motorway.metanet import Metanet
from motorway.road import lane_capacity_vph
from motorway.units import Array

# How far each kind of equation may miss, in veh/h: counts outweigh guesses.
CONSERVATION_VPH = 1.0
MAINLINE_COUNT_VPH = 100.0
RAMP_COUNT_VPH = 15.0
GUESS_VPH = 1000.0
# An on-ramp that nothing measures is guessed to be this much less loaded than the motorway.
RAMP_LOAD = 0.3


@dataclass(frozen=True)
class Balance:
    demand_vph: Array
    share: Array
    segment_flow_vph: Array


class FlowBalance:
    """Weighted least squares over the steady flows of all links, origins and exits."""

    def __init__(self, model: Metanet, detectors: Detectors) -> None:
        self._road, self._wiring, self._detectors = model.road, model.wiring, detectors
        road, w = model.road, model.wiring
        entering, leaving, origins_at, exits_at = (
            it.matrix() for it in (w.entering, w.leaving, w.origins_at, w.exits_at)
        )
        self._counts = np.cumsum([entering.shape[1], origins_at.shape[1], exits_at.shape[1]])
        link, origin, exit_ = (
            sparse.eye_array(self._counts[-1], format="csr")[rows]
            for rows in np.split(np.arange(self._counts[-1]), self._counts[:-1])
        )
        diverging = [n for n, share in enumerate(w.link_share) if share < len(road.share_ids)]
        diverging.sort(key=w.link_share.__getitem__)
        # Each share is a part of a whole, and both are sums of the unknown flows.
        self._part = sparse.vstack([exit_, link[diverging]])
        self._whole = sparse.vstack(
            [
                (entering @ link)[w.exit_node],
                (leaving @ link)[[w.link_start[n] for n in diverging]],
            ]
        )
        self._equations = sparse.vstack(
            [
                (entering - leaving) @ link + origins_at @ origin - exits_at @ exit_,
                link[road.link_of_segment[detectors.mainline.place]],
                origin,
                exit_,
                origin,
                self._part - sparse.diags_array(road.default_shares) @ self._whole,
            ]
        ).tocsr()
        self._is_ramp = w.has_mainline[w.origin_node] > 0

    def solve(self, flow_vph: Array) -> Balance:
        """`flow_vph` has a value per detector; NaN is missing."""
        road, detectors = self._road, self._detectors
        origins = len(road.origin_ids)
        arrival = mean_by_place(detectors.arrival, flow_vph, origins)
        passage = mean_by_place(detectors.passage, flow_vph, origins)
        mainline = flow_vph[detectors.mainline.detector]
        targets = [
            (np.zeros(len(self._wiring.is_end)), CONSERVATION_VPH),
            (mainline, MAINLINE_COUNT_VPH),
            (np.where(np.isnan(passage), arrival, passage), RAMP_COUNT_VPH),
            (mean_by_place(detectors.exit, flow_vph, len(road.network.exits)), RAMP_COUNT_VPH),
            (self._guessed_demand_vph(mainline), GUESS_VPH),
            (np.zeros(len(road.share_ids)), GUESS_VPH),
        ]
        target = np.concatenate([values for values, _ in targets])
        weight = np.concatenate([np.isfinite(values) / slack**2 for values, slack in targets])
        weighted = self._equations.T @ sparse.diags_array(weight)
        # A ring with no exits leaves its circulating flow open, hence the ridge.
        normal = weighted @ self._equations + 1e-12 * sparse.eye_array(self._counts[-1])
        flows = np.maximum(spsolve(normal.tocsc(), weighted @ np.nan_to_num(target)), 0)
        link_flow, origin_flow, _ = np.split(flows, self._counts[:-1])
        share = (self._part @ flows + road.default_shares) / (self._whole @ flows + 1)
        return Balance(
            demand_vph=np.where(np.isnan(arrival), origin_flow, arrival),
            share=np.clip(share, 0, 1),
            segment_flow_vph=link_flow[road.link_of_segment],
        )

    def _guessed_demand_vph(self, mainline_vph: Array) -> Array:
        road, known = self._road, np.isfinite(mainline_vph)
        capacity_vph = (lane_capacity_vph(road.parameters) * road.lanes)[
            self._detectors.mainline.place
        ]
        load = mainline_vph[known].sum() / max(capacity_vph[known].sum(), 1)
        return road.origin_capacity_vph * load * np.where(self._is_ramp, RAMP_LOAD, 1)
