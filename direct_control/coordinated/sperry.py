"""Virginia's Sperry algorithm, from one paragraph of Margonis (2.3.2). The laws are our reading."""

import math

from direct_control.coordinated.moving_average import MovingAverage
from direct_control.coordinated.ramp_limits import with_spillback
from direct_control.coordinated.zones import ZoneSettings, counted_vph, nested_zones
from direct_control.local.open_loop import if_congested
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.views import RampView, Traffic
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR

MOST_METERS = 10  # in a section
FLOW_MEAN_S, DEMAND_MEAN_S = 60.0, 300.0
SPILLBACK_STEP_VPH, LEAST_DEMAND_VPH = 120.0, 1.0
AMPLE_RATIO = 2.0  # of room to demand, beyond which a meter is open


class SperrySettings(ZoneSettings, SetPointSettings):
    pass


class Sperry(Strategy):
    """From downstream up, each ramp takes its demand's share of the tightest capacity ahead."""

    Settings = SperrySettings
    settings: SperrySettings
    level = Level.COORDINATED
    remembered = stored(flows="_flows", arrivals="_arrivals")

    def start(self) -> None:
        # Segments are numbered in the direction of travel.
        self._ramps = sorted(self.settings_of, key=lambda it: -self.road.merge_segment[it])
        self._sections = [
            [own[0], *(it for it in own if len(it.ramps) <= MOST_METERS)][-1]
            for own in nested_zones(self.road, self._ramps, self.settings.reach_km)
        ]
        self._sections_of = {
            origin: [n for n, it in enumerate(self._sections) if origin in it.ramps]
            for origin in self._ramps
        }
        self._flows, self._arrivals = MovingAverage(FLOW_MEAN_S), MovingAverage(DEMAND_MEAN_S)

    def observe(self, traffic: Traffic) -> None:
        self._flows.add(counted_vph(traffic, self._ramps), traffic.interval_s)
        self._arrivals.add([traffic.ramps[it].demand_vph for it in self._ramps], traffic.interval_s)
        flows_vph, share = self._flows.mean(), self.settings.capacity_share
        arrivals_vph = self._arrivals.mean().clip(LEAST_DEMAND_VPH).tolist()
        unserved_vph = dict(zip(self._ramps, arrivals_vph, strict=True))
        left_vph = [it.room_vph(traffic, flows_vph, share) for it in self._sections]

        def ratio(section: int) -> float:
            """What is left of its room, over the demand of the ramps that have no rate yet."""
            ramps = self._sections[section].ramps
            return left_vph[section] / sum(unserved_vph.get(it, 0) for it in ramps)

        self._wishes = {}
        for origin in self._ramps:
            ramp, tightest = traffic.ramps[origin], min(self._sections_of[origin], key=ratio)
            fair = self._fair(ratio(tightest), unserved_vph[origin], self._sections[tightest].name)
            wish = if_congested(ramp, self.settings_of[origin]) or fair
            self._wishes[origin] = wish = with_spillback(wish, ramp, SPILLBACK_STEP_VPH, "Sperry")
            queued_vph = ramp.queue_veh * SECONDS_PER_HOUR / ramp.interval_s
            waiting_vph = unserved_vph.pop(origin) + queued_vph
            for section in self._sections_of[origin]:
                left_vph[section] -= min(max(wish.rate_vph, ramp.min_rate_vph), waiting_vph)

    def rate(self, ramp: RampView) -> Proposal:
        return self._wishes[ramp.origin]

    def _fair(self, ratio: float, demand_vph: float, section: str) -> Proposal:
        if ratio > AMPLE_RATIO:
            return Proposal(math.inf, Cause.STRATEGY, "Sperry: all its sections have room")
        reason = f"the section from {section} has room for {max(ratio, 0):.0%} of its demand"
        return Proposal(ratio * demand_vph, Cause.COORDINATION, f"Sperry: {reason}")
