"""A stretch of a recording as the model's inputs, and as what the model should then show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.calibration.observations import Observations
from estimation.calibration.road_ends import density_beyond
from estimation.flow_balance import FlowBalance
from motorway.layout.detectors import Detectors, along_road, mean_by_place
from motorway.missing import known_or
from motorway.physics.traffic_model import NO_LIMIT_VPH, TrafficModel
from motorway.units import Array, Mask
from motorway.vectors import Disturbance, State

KNOT_S = 900.0  # corrections to the inputs are straight lines between knots this far apart
# How far a fit may move an input, as a share of it and of the flow past it: (measured, not).
DEMAND_SLACK, PASSING_SLACK = (0.03, 0.1), (0.001, 0.04)


@dataclass(frozen=True)
class FitWindow:
    """Arrays have a row per period. The fitted inputs are the served demands, then the shares."""

    period_s: float
    first_state: Array
    disturbance: Array
    held_back_vph: Array  # arrivals beyond the served flow, where both are counted
    slack: Array  # the standard deviation of each input's correction
    is_counted: Mask  # per input
    flow_vph: Array  # per mainline station, and then per section
    speed_kmh: Array

    @cached_property
    def knots(self) -> Array:
        """Period x knot: spreads values at the knots over the periods."""
        at = (np.arange(len(self.slack)) + 0.5) * self.period_s / KNOT_S
        return np.maximum(0, 1 - abs(at[:, None] - np.arange(np.ceil(at[-1]) + 1)))

    def part(self, first: int, periods: int) -> "FitWindow":
        """Beyond the end, the last period is repeated. `first_state` stays that of the whole."""
        rows = np.minimum(first + np.arange(periods), len(self.slack) - 1)
        names = ("disturbance", "held_back_vph", "slack", "is_counted", "flow_vph", "speed_kmh")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def corrected(self, corrections: Array) -> Array:
        """The disturbance with its inputs moved, by so many standard deviations at each knot."""
        disturbance, input_count = self.disturbance.copy(), self.slack.shape[1]
        moved = disturbance[:, :input_count] + self.slack * (self.knots @ corrections)
        disturbance[:, :input_count] = np.maximum(moved, 0)
        return disturbance

    def by_corrections(self, corrected: Array, by_disturbance: Array) -> Array:
        """The chain rule for `corrected`."""
        input_count = self.slack.shape[1]
        return self.knots.T @ (
            by_disturbance[:, :input_count] * self.slack * (corrected[:, :input_count] > 0)
        )


def window_of(
    observed: Observations, model: TrafficModel, detectors: Detectors, balance: FlowBalance
) -> FitWindow:
    road, mainline = model.road, detectors.mainline
    origins, exits, ends = len(road.origin_ids), len(road.network.exits), len(road.end_exits)
    balances = list(map(balance.solve, observed.flow_vph, observed.hours(road.network.zone)))
    served_vph, demand_vph, share, segment_flow_vph = (
        np.array([getattr(it, name) for it in balances])
        for name in ("served_vph", "demand_vph", "share", "segment_flow_vph")
    )
    speed_kmh, density = observed.speed_kmh, observed.any_density(detectors)
    station_flow_vph = observed.flow_vph[:, mainline.detector]
    station_speed_kmh = speed_kmh[:, mainline.detector]
    boundary = known_or(
        np.array([mean_by_place(detectors.boundary, it, ends) for it in density]),
        density_beyond(model, detectors, station_flow_vph, station_speed_kmh, observed.period_s),
    )

    first_speed_kmh = along_road(
        mean_by_place(mainline, speed_kmh[0], road.segment_count), road.parameters.free_speed_kmh
    )
    first_density = segment_flow_vph[0] / road.lanes / np.maximum(first_speed_kmh, 5)
    first_density = np.minimum(first_density, road.parameters.jam_density_veh_km_lane)

    def is_counted(row: Array) -> Mask:
        ramps = np.fmax(
            *(
                mean_by_place(sites, row, origins)
                for sites in (detectors.arrival, detectors.passage)
            )
        )
        links = np.full(share.shape[1] - exits, np.nan)
        return np.isfinite(
            np.concatenate([ramps, mean_by_place(detectors.exit, row, exits), links])
        )

    counted = np.array([is_counted(it) for it in observed.flow_vph])
    passing = np.hstack([segment_flow_vph[:, road.merge_segment], np.ones_like(share)])
    slack = np.where(counted, *DEMAND_SLACK) * np.hstack([served_vph, share])
    slack += np.where(counted, *PASSING_SLACK) * passing
    return FitWindow(
        period_s=observed.period_s,
        first_state=model.state.join(State(first_density, first_speed_kmh, 0, 0, 0)),
        disturbance=model.disturbance.join(Disturbance(served_vph, share, boundary, NO_LIMIT_VPH)),
        held_back_vph=demand_vph - served_vph,
        slack=slack,
        is_counted=counted,
        flow_vph=observed.flow_vph[:, detectors.on_mainline],
        speed_kmh=speed_kmh[:, detectors.on_mainline],
    )
