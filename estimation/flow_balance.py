"""Demands and shares that explain a set of mean counts, also where ramps have no detector."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from motorway.layout.detectors import Detectors, mean_by_place
from motorway.layout.gaps import NONE, Gaps, at
from motorway.missing import known_or
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Mask

# The standard deviation of each kind of equation, in veh/h. Counts outweigh guesses.
CONSERVATION_VPH = 1.0
STORAGE_VPH = 120.0  # over minutes, a jam that grows or shrinks upsets conservation
MAINLINE_COUNT_VPH = 100.0
RAMP_COUNT_VPH = 15.0
HOURLY_VPH = 300.0  # for the hourly demands and shares of a calibrated file
GUESS_VPH = 1000.0
# In the search for a station that miscounts, three stations outweigh one ramp's count.
ROBUST_RAMP_COUNT_VPH = 40.0
COUNT_TOLERANCE = 0.01
REWEIGHTING_POWERS = (0.5,) * 8 + (0.8,) * 3
MISCOUNT_SHARE, LEAST_MISCOUNT_VPH = 0.15, 300.0  # a count must be off by both to be a fault
MOST_RAMP_VPH = 1500.0  # the largest error that a wrong ramp count can explain
# As shares of a station's error: a neighbour this close agrees with the station, and a swap of
# two ramps' loops that comes this close explains the error.
AGREEING_SHARE, EXPLAINING_SHARE = 0.4, 0.15
# An on-ramp without a loop is guessed to have this share of the motorway's flow over capacity.
RAMP_LOAD = 0.3


@dataclass(frozen=True)
class Balance:
    """Steady flows that conserve vehicles. An origin serves less than its demand if it queues."""

    demand_vph: Array
    served_vph: Array
    share: Array
    segment_flow_vph: Array


class FlowBalance:
    """Weighted least squares over the steady flows of all links, origins and exits."""

    def __init__(self, model: TrafficModel, detectors: Detectors) -> None:
        self._road, self._wiring, self._detectors = model.road, model.wiring, detectors
        road, w, self.gaps = model.road, model.wiring, Gaps(model.road, detectors)
        entering, leaving, origins_at, exits_at = (
            groups.matrix() for groups in (w.entering, w.leaving, w.origins_at, w.exits_at)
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
        self._station_rows = len(w.is_end) + np.arange(len(detectors.mainline.place))
        self._transposed = self._equations.T.tocsr()
        self._normal, self._normal_by_weight = _normal_matrix(self._equations)
        capacity_vph = road.capacity_vph(road.parameters)
        self._station_capacity_vph = capacity_vph[detectors.mainline.place]
        self._capacity_before_exit_vph = [
            capacity_vph[road.segment_near(road.links_to[way_out.node][0].from_node)]
            for way_out in road.network.exits
        ]
        self._is_ramp = w.has_mainline[w.origin_node] > 0

    def solve(self, flow_vph: Array, hour: float, filling_vph: Array | None = None) -> Balance:
        """`flow_vph` has a value per detector; NaN is missing. `hour` is the local time of day.

        `filling_vph` is the rate at which each segment is gaining vehicles, as in a growing jam.
        """
        road = self._road
        target, sigma_vph = self._targets(flow_vph, hour)
        target[self._station_rows] += self._kept_vph(filling_vph, target)
        sigma_vph[: len(self._wiring.is_end)] = STORAGE_VPH
        flows = self._least_squares(target, 1 / sigma_vph**2)
        link_flow, origin_flow, _ = np.split(flows, self._counts[:-1])
        share = (self._part @ flows + road.default_shares) / (self._whole @ flows + 1)
        arrival = mean_by_place(self._detectors.arrival, flow_vph, len(origin_flow))
        return Balance(
            demand_vph=np.where(np.isnan(arrival), origin_flow, arrival),
            served_vph=origin_flow,
            share=np.clip(share, 0, 1),
            segment_flow_vph=link_flow[road.link_of_segment],
        )

    def implied_counts_vph(self, flow_vph: Array, filling_vph: Array | None = None) -> Array:
        """The flow at each mainline station that most stations and ramps agree on.

        Least absolute deviations leave the whole error at the odd station, where least squares
        would spread it. Reweighting gets there; the last rounds then let go of the outliers.
        """
        target, sigma_vph = self._targets(flow_vph, hour=None)
        stations, kept_vph = self._station_rows, self._kept_vph(filling_vph, target)
        target[stations] += kept_vph
        is_count = np.isin(sigma_vph, (MAINLINE_COUNT_VPH, RAMP_COUNT_VPH))
        sigma_vph[is_count] = np.maximum(sigma_vph[is_count], ROBUST_RAMP_COUNT_VPH)
        weight = 1 / sigma_vph**2
        for power in REWEIGHTING_POWERS:
            fitted = self._equations @ self._least_squares(target, weight)
            miss = known_or(fitted - target) / (sigma_vph + COUNT_TOLERANCE * fitted) * is_count
            weight = 1 / sigma_vph**2 / (1 + miss**2) ** power
        implied_vph = np.maximum(fitted[stations] - kept_vph, 1)
        counted_vph = flow_vph[self._detectors.mainline.detector]
        error_vph = np.where(
            is_miscount(counted_vph - implied_vph, implied_vph), counted_vph, np.nan
        )
        is_excused = self._ramps_may_explain(error_vph - implied_vph, flow_vph, filling_vph)
        return np.where(is_excused, np.maximum(counted_vph, 1), implied_vph)

    def ramp_warnings(self, flow_vph: Array, filling_vph: Array) -> list[str]:
        """A warning for each gap whose ramps' counts do not lead from one station's to the next."""
        gaps, road, names = self.gaps, self._road, self._detectors.mainline_ids
        unexplained_vph = self._unexplained_vph(flow_vph, filling_vph)
        is_off = is_miscount(unexplained_vph, flow_vph[self._detectors.mainline.detector])
        ramps = np.array([*road.origin_ids, *(it.id for it in road.network.exits)])
        lies_in = np.hstack([gaps.joins, gaps.leaves])
        return [
            f"The counts from {names[n]} to {names[gaps.after[n]]} do not add up. Check the loops "
            f"of {', '.join(ramps[lies_in[n]])}: they may be swapped or miswired"
            for n in np.flatnonzero(is_off & lies_in.any(axis=1))
        ]

    def _unexplained_vph(self, flow_vph: Array, filling_vph: Array | None) -> Array:
        unexplained_vph = self.gaps.unexplained_vph(flow_vph)
        if filling_vph is None:
            return unexplained_vph
        kept_vph = [
            np.trapezoid(filling_vph[segments]) if segments else 0
            for segments in self.gaps.segments
        ]
        return unexplained_vph + np.array(kept_vph)

    def _ramps_may_explain(
        self, error_vph: Array, flow_vph: Array, filling_vph: Array | None
    ) -> Mask:
        """Whether wrong ramp counts would make a station seem to err so. NaN is no error.

        They would, if the next station agrees with it, if none lies beyond it to say otherwise, or
        if it errs by the difference of two ramps on either side, whose loops may be swapped.
        """
        gaps, after_vph = self.gaps, self._unexplained_vph(flow_vph, filling_vph)
        sides_vph = np.array([at(after_vph, gaps.before), after_vph])
        may = np.fmin(*abs(sides_vph)) < AGREEING_SHARE * abs(error_vph)
        has_ramps = np.asarray(gaps.joins.any(axis=1) | gaps.leaves.any(axis=1))
        may |= (gaps.before == NONE) & has_ramps & np.isfinite(sides_vph[1])
        may |= (gaps.after == NONE) & has_ramps[gaps.before] & np.isfinite(sides_vph[0])
        joining_vph, leaving_vph = gaps.ramp_flows_vph(flow_vph)
        for n in np.flatnonzero(np.isfinite(error_vph + sides_vph.sum(axis=0))):
            for lies_in, adds_vph in ((gaps.joins, joining_vph), (gaps.leaves, -leaving_vph)):
                swaps_vph = np.subtract.outer(
                    adds_vph[lies_in[n]], adds_vph[lies_in[gaps.before[n]]]
                )
                may[n] |= (abs(swaps_vph / error_vph[n] - 1) < EXPLAINING_SHARE).any()
        return may & (abs(error_vph) < MOST_RAMP_VPH)

    def _kept_vph(self, filling_vph: Array | None, target: Array) -> Array:
        """Per station, the vehicles per hour that its link gains upstream of the station.

        It also adds each link's whole gain to `target`, at the node where the link ends. A link's
        unknown is then the flow into it.
        """
        road, place = self._road, self._detectors.mainline.place
        if filling_vph is None:
            return np.zeros(len(place))
        np.add.at(target, self._wiring.motorway_end, np.bincount(road.link_of_segment, filling_vph))
        so_far = [np.cumsum(filling_vph[it]) for it in road.segments_of.values()]
        return (np.concatenate(so_far) - filling_vph / 2)[place]

    def _targets(self, flow_vph: Array, hour: float | None) -> tuple[Array, Array]:
        """The right-hand side of each equation, and its standard deviation."""
        road, detectors = self._road, self._detectors
        origins, exits = len(road.origin_ids), len(road.network.exits)
        arrival = mean_by_place(detectors.arrival, flow_vph, origins)
        passage = mean_by_place(detectors.passage, flow_vph, origins)
        mainline = flow_vph[detectors.mainline.detector]
        load = np.nansum(mainline) / max(self._station_capacity_vph[np.isfinite(mainline)].sum(), 1)
        demand_vph = road.origin_capacity_vph * load * np.where(self._is_ramp, RAMP_LOAD, 1)
        exit_vph = np.zeros(len(road.share_ids))  # beyond the flow at the default share
        demand_sigma_vph, exit_sigma_vph = (
            np.full(origins, GUESS_VPH),
            np.full(len(exit_vph), GUESS_VPH),
        )
        for n, origin in enumerate(road.network.origins):
            if origin.hourly_demand_vph and hour is not None:
                demand_vph[n], demand_sigma_vph[n] = _at(hour, origin.hourly_demand_vph), HOURLY_VPH
        for n, exit_ in enumerate(road.network.exits):
            if exit_.hourly_share and hour is not None:
                passing_vph = load * self._capacity_before_exit_vph[n]
                exit_vph[n] = (_at(hour, exit_.hourly_share) - road.default_shares[n]) * passing_vph
                exit_sigma_vph[n] = HOURLY_VPH
        targets: list[tuple[Array, Array | float]] = [
            (np.zeros(len(self._wiring.is_end)), CONSERVATION_VPH),
            (mainline, MAINLINE_COUNT_VPH),
            (np.where(np.isnan(passage), arrival, passage), RAMP_COUNT_VPH),
            (mean_by_place(detectors.exit, flow_vph, exits), RAMP_COUNT_VPH),
            (demand_vph, demand_sigma_vph),
            (exit_vph, exit_sigma_vph),
        ]
        sigma_vph = np.concatenate(
            [np.broadcast_to(sigma, len(values)) for values, sigma in targets]
        )
        return np.concatenate([values for values, _ in targets]), sigma_vph

    def _least_squares(self, target: Array, weight: Array) -> Array:
        weight = weight * np.isfinite(target)
        normal, right = self._normal.copy(), self._transposed @ (weight * known_or(target))
        # A ring with no exits leaves its circulating flow open, hence the least of these weights.
        towards_zero = np.full(len(right), 1e-12)
        for _ in range(3):
            normal.data = self._normal_by_weight @ np.concatenate([weight, towards_zero])
            flows = spsolve(normal, right)
            if flows.min() > -1:
                break
            towards_zero[flows < 0] = 1 / CONSERVATION_VPH**2
        return np.maximum(flows, 0)


def _normal_matrix(equations: sparse.csr_array) -> tuple[sparse.csc_array, sparse.csr_array]:
    """The pattern of A' W A + D, and the map from the diagonals of W and D to its non-zeros."""
    rows = sparse.vstack([equations, sparse.eye_array(equations.shape[1])]).tocsc()
    pattern = (abs(rows).T @ abs(rows)).tocsc()
    pattern.sort_indices()
    entries = pattern.tocoo()
    return pattern, rows[:, entries.row].multiply(rows[:, entries.col]).T.tocsr()


def is_miscount(error_vph: Array, flow_vph: Array) -> Mask:
    return abs(error_vph) > np.maximum(MISCOUNT_SHARE * flow_vph, LEAST_MISCOUNT_VPH)


def _at(hour: float, hourly: tuple[float, ...]) -> float:
    return float(np.interp(hour, np.arange(24) + 0.5, hourly, period=24))
