"""HERO (Papamichail et al., Transportation Research Record 2178), with the thresholds of BeATS."""

from pydantic import Field

from direct_control.coordinated.ramp_limits import room_veh
from direct_control.local.alinea import GainSettings, local_alinea
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import Strategy
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR

MASTER_LOAD, RELEASE_LOAD = 0.9, 0.8  # of the target density


class ClusterSettings(GainSettings):
    reach_km: float = Field(10, gt=0, description="How far upstream ramps are asked to help.")


class HeroSettings(ClusterSettings):
    master_queue_share: float = Field(
        0.5,
        gt=0,
        lt=1,
        description="Of the room, the queue at which a ramp or cluster asks for help.",
    )
    fill_s: float = Field(120, gt=0, description="How fast a slave builds its minimum queue.")


class Hero(Strategy):
    """ALINEA, where a ramp that fills up has those upstream hold a like share of their room."""

    Settings = HeroSettings
    settings: HeroSettings
    level = Level.COORDINATED
    remembered = stored(masters="_masters")

    def start(self) -> None:
        chain, ramps = Chain(self.road), list(self.settings_of)
        self._upstream = {
            it: chain.ramps_upstream(it, ramps, self.settings.reach_km) for it in ramps
        }
        self._masters: list[int] = []

    def observe(self, traffic: Traffic) -> None:
        ramps = traffic.ramps
        self._masters = [it for it in self.settings_of if self._is_master(ramps[it])]
        self._orders: dict[int, tuple[float, int]] = {}  # a slave's minimum queue, and its master
        for master in self._masters:
            cluster = [ramps[master]]
            for origin in self._upstream[master]:
                if self._fullness(cluster) <= self.settings.master_queue_share:
                    break
                cluster.append(ramps[origin])
            for slave in cluster[1:]:
                order = room_veh(self.road, slave) * min(self._fullness(cluster), 1), master
                self._orders[slave.origin] = max(order, self._orders.get(slave.origin, order))

    def rate(self, ramp: RampView) -> Proposal:
        local = local_alinea(ramp, self.settings_of[ramp.origin])
        if ramp.origin not in self._orders:
            return local
        least_veh, master = self._orders[ramp.origin]
        fill_h = max(self.settings.fill_s, ramp.interval_s) / SECONDS_PER_HOUR
        holding_vph = ramp.demand_vph - (least_veh - ramp.queue_veh) / fill_h
        if holding_vph >= local.rate_vph:
            return local
        reason = f"HERO: holding {least_veh:.0f} vehicles, to help {self.road.origin_ids[master]}"
        return Proposal(holding_vph, Cause.COORDINATION, reason)

    def _is_master(self, ramp: RampView) -> bool:
        load = ramp.watched.density / self.settings_of[ramp.origin].density_at(ramp.watched)
        threshold = RELEASE_LOAD if ramp.origin in self._masters else MASTER_LOAD
        return load > threshold and self._fullness([ramp]) > self.settings.master_queue_share

    def _fullness(self, cluster: list[RampView]) -> float:
        return sum(ramp.queue_veh for ramp in cluster) / sum(
            room_veh(self.road, ramp) for ramp in cluster
        )
