"""HELPER, as Gregurić (5.1) describes it. The paper gives neither the local law nor the levels."""

from pydantic import Field

from direct_control.coordinated.hero import ClusterSettings
from direct_control.local.alinea import local_alinea
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import Strategy
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored

MOST_LEVELS = 5  # that one master takes from one slave


class HelperSettings(ClusterSettings):
    critical_queue_share: float = Field(
        0.75, gt=0, le=1, description="Of its limit, the queue that makes a ramp a master."
    )
    level_share: float = Field(0.05, gt=0, le=0.5, description="One level, over a ramp's capacity.")


class Helper(Strategy):
    """ALINEA, where a full ramp at its minimum gains a level, and those upstream lose some."""

    Settings = HelperSettings
    settings: HelperSettings
    level = Level.COORDINATED
    remembered = stored(requests="_requests")

    def start(self) -> None:
        chain, ramps = Chain(self.road), list(self.settings_of)
        self._upstream = {
            it: chain.ramps_upstream(it, ramps, self.settings.reach_km) for it in ramps
        }
        self._requests = dict.fromkeys(ramps, 0)  # the levels that each has taken from others

    def observe(self, traffic: Traffic) -> None:
        """A master takes a level each interval, from its slaves in turn, and returns them so."""
        self._masters = {it for it in self.settings_of if self._is_master(traffic.ramps[it])}
        self._cuts = dict.fromkeys(self.settings_of, 0)
        for origin, slaves in self._upstream.items():
            asked = self._requests[origin] + (1 if origin in self._masters else -1)
            self._requests[origin] = min(max(asked, 0), MOST_LEVELS * len(slaves))
            for n in range(self._requests[origin]):
                self._cuts[slaves[n % len(slaves)]] += 1

    def rate(self, ramp: RampView) -> Proposal:
        local, level_vph = local_alinea(ramp, self.settings_of[ramp.origin]), self._level_vph(ramp)
        if ramp.origin in self._masters:
            reason = "HELPER: one level above the minimum, as its queue is long"
            return Proposal(ramp.min_rate_vph + level_vph, Cause.COORDINATION, reason)
        cuts = self._cuts[ramp.origin]
        if cuts and (cut_vph := ramp.demand_vph - cuts * level_vph) < local.rate_vph:
            reason = (
                f"HELPER: {cuts * level_vph:.0f} veh/h below its arrivals, to help another ramp"
            )
            return Proposal(cut_vph, Cause.COORDINATION, reason)
        return local

    def _is_master(self, ramp: RampView) -> bool:
        local = local_alinea(ramp, self.settings_of[ramp.origin])
        is_lowest = local.rate_vph < ramp.min_rate_vph + self._level_vph(ramp)
        return (
            is_lowest and ramp.queue_veh > self.settings.critical_queue_share * ramp.max_queue_veh
        )

    def _level_vph(self, ramp: RampView) -> float:
        return self.settings.level_share * ramp.capacity_vph
