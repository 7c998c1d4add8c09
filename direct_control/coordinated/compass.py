"""Toronto's Compass, from one paragraph of Margonis (2.3.2). The table is our own."""

from direct_control.coordinated.levels import Levels, strictest
from direct_control.coordinated.ramp_limits import with_spillback
from direct_control.local.fixed_time import FixedTime
from direct_control.local.open_loop import CapacitySettings
from direct_control.rates import Level, Proposal
from direct_control.strategy import Strategy
from direct_control.view_builder import places_ahead
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain

LEVELS, AHEAD_KM = 17, 1.0
FULL_FLOW_SHARE = 1.1  # of the capacity: the upstream flow at which the table reaches level 1


class Compass(Strategy):
    """Seventeen levels: the stricter of fixed-time, and a table on densities and upstream flow."""

    Settings = CapacitySettings
    settings: CapacitySettings
    level = Level.COORDINATED

    def start(self) -> None:
        self._chain = Chain(self.road)
        self._off_line = FixedTime(self.road, self.settings, self.settings_of)

    def observe(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._off_line.observe(traffic)

    def rate(self, ramp: RampView) -> Proposal:
        settings, levels = self.settings_of[ramp.origin], Levels.of(self.road, ramp.origin, LEVELS)
        ahead = places_ahead(self._chain, self._traffic, ramp, AHEAD_KM)
        flow_vph = ramp.upstream.flow_vph
        full_vph = FULL_FLOW_SHARE * settings.capacity_share * ramp.watched.capacity_vph
        choice = strictest(
            levels.for_density(ramp.upstream, settings, "upstream"),
            levels.for_density(max(ahead, key=settings.load_at), settings, "ahead"),
            levels.for_load(flow_vph / full_vph, f"{flow_vph:.0f} veh/h come from upstream"),
            self._off_line.rate(ramp),
        )
        return with_spillback(levels.rounded(choice, "Compass"), ramp, levels.step_vph, "Compass")
