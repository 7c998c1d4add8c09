"""Seattle's bottleneck algorithm, as Margonis (2.3.2) describes it. The weights are our own."""

import math

import numpy as np
from pydantic import Field

from direct_control.coordinated.levels import strictest
from direct_control.coordinated.moving_average import MovingAverage
from direct_control.local.open_loop import CapacitySettings, if_congested, spare_capacity
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import Strategy
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored

MEAN_S = 60.0
FADING_KM = 3.0  # over which a ramp's weight falls to 1 / e
LEAST_DEMAND_VPH = 1.0


class BottleneckSettings(CapacitySettings):
    reach_km: float = Field(6, gt=0, description="How far upstream ramps are asked to help.")


class SeattleBottleneck(Strategy):
    """Demand-capacity, and the ramps before a dense place give up the vehicles that it gains."""

    Settings = BottleneckSettings
    settings: BottleneckSettings
    level = Level.COORDINATED
    remembered = stored(places="_places", flows="_flows")

    def start(self) -> None:
        chain, self._ramps = Chain(self.road), list(self.settings_of)
        self._nearness: dict[int, dict[int, float]] = {}  # by segment, of the ramps that feed it
        for origin in self._ramps:
            merge, km = int(self.road.merge_segment[origin]), 0.0
            for segment in (merge, *chain.downstream(merge, self.settings.reach_km)):
                self._nearness.setdefault(segment, {})[origin] = math.exp(-km / FADING_KM)
                km += self.road.length_km[segment]
        self._places, self._flows = MovingAverage(MEAN_S), MovingAverage(MEAN_S)

    def observe(self, traffic: Traffic) -> None:
        ramps = [traffic.ramps[it] for it in self._ramps]
        places = [(self.settings.load_at(place), place.gaining_vph) for place in traffic.places]
        self._places.add(places, traffic.interval_s)
        flows_vph = [(ramp.demand_vph, ramp.served_vph, ramp.upstream.flow_vph) for ramp in ramps]
        self._flows.add(flows_vph, traffic.interval_s)
        demand_vph, served_vph, self._upstream_vph = (
            dict(zip(self._ramps, it, strict=True)) for it in self._flows.mean().T.tolist()
        )
        self._cuts: dict[int, Proposal] = {}
        load, gaining_vph = self._places.mean().T
        for segment in np.flatnonzero((load > 1) & (gaining_vph > 0)).tolist():
            weights = {
                origin: it * max(demand_vph[origin], LEAST_DEMAND_VPH)
                for origin, it in self._nearness.get(segment, {}).items()
            }
            link = self.road.motorway_links[self.road.link_of_segment[segment]]
            gain_vph = float(gaining_vph[segment])
            why = f"link {link.id} is dense, and gains {gain_vph:.0f} veh/h"
            for origin, weight in weights.items():
                cut_vph = gain_vph * weight / sum(weights.values())
                reason = f"Bottleneck: down by {cut_vph:.0f} veh/h, as {why}"
                cut = Proposal(served_vph[origin] - cut_vph, Cause.COORDINATION, reason)
                self._cuts[origin] = strictest(cut, self._cuts.get(origin))

    def rate(self, ramp: RampView) -> Proposal:
        settings = self.settings_of[ramp.origin]
        spare = spare_capacity(ramp, settings, self._upstream_vph[ramp.origin])
        return strictest(if_congested(ramp, settings) or spare, self._cuts.get(ramp.origin))
