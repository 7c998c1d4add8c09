"""Minnesota's first zone algorithm, as Margonis (2.3.2) describes it.

The table is Lau's of 1997 as we recall it. We did not check it against that report.
"""

import math

import numpy as np

from direct_control.coordinated.moving_average import MovingAverage
from direct_control.coordinated.zones import Zone, ZoneSettings, counted_vph, nested_zones
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.view_builder import places_ahead
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored
from motorway.units import KM_PER_MILE

FLOW_MEAN_S, TARGET_MEAN_S, AHEAD_KM = 300.0, 900.0, 3 * KM_PER_MILE
MOTORWAY_RAMP_VPH = 2400.0  # a ramp of more capacity is taken to come from another motorway
# Per level from 1, the laxest. The pairs are for a local ramp and a motorway's, over their targets.
ROOM_ABOVE = (1.4, 1.2), (1.2, 1.1), (1.0, 1.0), (0.8, 0.9), (0.6, 0.8)
RATES = {2: (1.3, 1.15), 3: (1.1, 1.05), 4: (0.9, 0.95), 5: (0.7, 0.85), 6: (0.5, 0.75)}
LEAST_LOADS = {4: 1.0, 5: 23 / 18, 6: 40 / 18}  # occupancies, with the set-point for 18%


class MinnesotaSettings(ZoneSettings, SetPointSettings):
    pass


class MinnesotaZone(Strategy):
    """Six levels around each ramp's usual flow, by its zone's room or the density ahead."""

    Settings = MinnesotaSettings
    settings: MinnesotaSettings
    level = Level.COORDINATED
    remembered = stored(flows="_flows", arrivals="_arrivals")

    def start(self) -> None:
        self._chain, self._ramps = Chain(self.road), list(self.settings_of)
        self._zones = [
            it[-1] for it in nested_zones(self.road, self._ramps, self.settings.reach_km)
        ]
        self._kind = (self.road.origin_capacity_vph > MOTORWAY_RAMP_VPH).astype(int).tolist()
        self._flows, self._arrivals = MovingAverage(FLOW_MEAN_S), MovingAverage(TARGET_MEAN_S)

    def observe(self, traffic: Traffic) -> None:
        self._flows.add(counted_vph(traffic, self._ramps), traffic.interval_s)
        self._arrivals.add([traffic.ramps[it].demand_vph for it in self._ramps], traffic.interval_s)
        usual, flows_vph = traffic.usual(traffic.time), self._flows.mean()
        lately_vph = self._arrivals.mean()
        usual_vph = lately_vph if usual is None else usual[self._ramps]
        targets_vph = np.where(np.isfinite(usual_vph), usual_vph, lately_vph).tolist()
        self._target_vph = dict(zip(self._ramps, targets_vph, strict=True))
        self._levels = {it: self._by_density(traffic, traffic.ramps[it]) for it in self._ramps}
        for zone in self._zones:
            room_vph = zone.room_vph(traffic, flows_vph, self.settings.capacity_share)
            room_vph += zone.spare_vph(traffic)
            level = self._by_volume(zone, room_vph)
            for origin in (it for it in zone.ramps if level > self._levels[it][0]):
                reason = f"the zone from {zone.name} has room for {max(room_vph, 0):.0f} veh/h"
                self._levels[origin] = level, Cause.COORDINATION, reason

    def rate(self, ramp: RampView) -> Proposal:
        level, cause, reason = self._levels[ramp.origin]
        reason = f"Zone: level {level} of 6; {reason}"
        if level not in RATES:
            return Proposal(math.inf, cause, reason)
        share = RATES[level][self._kind[ramp.origin]]
        return Proposal(share * self._target_vph[ramp.origin], cause, reason)

    def _by_volume(self, zone: Zone, room_vph: float) -> int:
        return 1 + sum(
            room_vph <= sum(shares[self._kind[it]] * self._target_vph[it] for it in zone.ramps)
            for shares in ROOM_ABOVE
        )

    def _by_density(self, traffic: Traffic, ramp: RampView) -> tuple[int, Cause, str]:
        load_at = self.settings_of[ramp.origin].load_at
        worst = max(places_ahead(self._chain, traffic, ramp, AHEAD_KM), key=load_at)
        level = max((n for n, it in LEAST_LOADS.items() if load_at(worst) >= it), default=1)
        return level, Cause.STRATEGY, f"density up to {worst.density:.1f} veh/km/lane ahead"
