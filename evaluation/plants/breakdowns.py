"""Bottlenecks that break down by chance, on a road of either model."""

from dataclasses import replace

import numpy as np

from evaluation.scenarios.scenario import Breakdowns
from motorway.exchange import FLOW_MEAN_S
from motorway.layout.bottlenecks import bottlenecks
from motorway.layout.chain import Chain
from motorway.layout.road import Parameters, Road
from motorway.missing import running_mean
from motorway.physics.simulator import Trajectory
from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.units import SECONDS_PER_HOUR, Array


class ChanceBottlenecks:
    """A free bottleneck passes all traffic. A broken one passes its discharge until its queue ends.

    A bottleneck breaks down when its cumulative hazard reaches a threshold, which is drawn from the
    exponential distribution. Each has its own random stream, so it meets the same thresholds under
    any control.
    """

    def __init__(self, road: Road, parameters: Parameters[Array], breakdowns: Breakdowns) -> None:
        segments, chain = [it.segment for it in bottlenecks(road)], Chain(road)
        before = [
            segment if (upstream := chain.before(segment)) is None else upstream
            for segment in segments
        ]
        self._segments, self._before = np.array([segments, before], dtype=np.intp)
        self._lane_km = (road.lanes * road.length_km)[segments] * (self._before != self._segments)
        self._capacity_vph, self._shape, self._discharge_vph = (
            np.array([getattr(it, name) for it in breakdowns.states])
            for name in ("capacity_vph", "shape", "discharge_vph")
        )
        # The model must not jam by itself below the flow that breaks down at once.
        most_vph = self._capacity_vph * (SECONDS_PER_HOUR / FLOW_MEAN_S) ** (1 / self._shape)
        self._headroom = (most_vph / road.capacity_vph(parameters)[segments]).max(initial=1)
        # The discharge has the whole drop, and all that merging costs.
        ones = np.ones(road.segment_count)
        self._parameters = replace(parameters, capacity_drop=0 * ones, merge_weight=ones)
        self._streams = [np.random.default_rng([*breakdowns.seed, segment]) for segment in segments]
        self._hazard_left = np.array([it.exponential() for it in self._streams])
        self._recent_vph = np.full(len(segments), np.nan)
        self._is_broken = np.zeros(len(segments), dtype=bool)
        self.flow_limit_vph = NO_LIMIT_VPH * ones
        self.parameters = self._parameters.scaled(critical_density_veh_km_lane=self._headroom)

    def follow(self, run: Trajectory) -> None:
        """Takes an interval's traffic, and sets the limits and parameters for the next."""
        seconds, flow_vph = run.step_s * len(run.flows.flow_vph), run.flows.flow_vph
        hours, density, before = seconds / SECONDS_PER_HOUR, run.after.density[-1], self._before
        mean_vph = flow_vph.mean(axis=0)
        gained_veh = (density - run.during.density[0])[self._segments] * self._lane_km
        inflow_vph = mean_vph[self._segments] + gained_veh / hours
        self._recent_vph = running_mean(self._recent_vph, inflow_vph, seconds / FLOW_MEAN_S)
        hazard_per_h = (self._recent_vph.clip(0) / self._capacity_vph) ** self._shape
        self._hazard_left -= hazard_per_h * hours * ~self._is_broken

        is_jammed = density > self._headroom * self._parameters.critical_density_veh_km_lane
        self._is_broken &= (is_jammed | (flow_vph[-1] >= self.flow_limit_vph - 1))[before]
        for n in np.flatnonzero(self._hazard_left < 0):
            self._is_broken[n], self._hazard_left[n] = True, self._streams[n].exponential()

        # The mainline gets what the ramps leave of the discharge.
        left_vph = np.maximum(mean_vph[before] + self._discharge_vph - inflow_vph, 0)
        self.flow_limit_vph = np.full(len(density), NO_LIMIT_VPH)
        self.flow_limit_vph[before[self._is_broken]] = left_vph[self._is_broken]
        # A jam is as dense as calibrated, so that it reaches as far back.
        factors = np.where(is_jammed, 1, self._headroom)
        self.parameters = self._parameters.scaled(critical_density_veh_km_lane=factors)
