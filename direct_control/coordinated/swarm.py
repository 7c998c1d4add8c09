"""SWARM: the lower of a forecasting, system-wide rate and a local one, structured as in Aurora.

Our sources give the structure but no equations, so the constants here are our own.
"""

import numpy as np
from pydantic import Field

from direct_control.coordinated.levels import strictest
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR, Array

SLOPE_POINTS = 8
PROCESS_VARIANCE, READING_VARIANCE = 1.0, 1.0  # of the density, per interval
FULL_SHARE = 0.95  # of its limit: a ramp with such a queue can take no reduction


class SwarmSettings(SetPointSettings):
    reach_km: float = Field(10, gt=0, description="How far upstream ramps are asked to help.")
    forecast_s: float = Field(120, gt=0, description="How far ahead SWARM1 forecasts the density.")
    propagation: float = Field(
        0.85, ge=0, le=1, description="The part of a remaining reduction that passes upstream."
    )
    storage_s: float = Field(60, gt=0, description="In this time SWARM2B fills the spare storage.")


class Swarm(Strategy):
    """Forecasts each bottleneck's density, and passes the excess upstream as cuts in volume."""

    Settings = SwarmSettings
    settings: SwarmSettings
    level = Level.COORDINATED
    remembered = stored(recent="_recent", density="_density", variance="_variance")

    def start(self) -> None:
        chain, self._ramps = Chain(self.road), list(self.settings_of)
        reach_km = self.settings.reach_km
        self._upstream = {it: chain.ramps_upstream(it, self._ramps, reach_km) for it in self._ramps}
        self._recent = np.empty((0, len(self._ramps)))  # a row of densities per interval
        self._density, self._variance = np.zeros(len(self._ramps)), 1e9

    def observe(self, traffic: Traffic) -> None:
        ramps = [traffic.ramps[it] for it in self._ramps]
        forecast = self._forecast(
            np.array([it.watched.density for it in ramps]), traffic.interval_s
        )
        self._swarm1: dict[int, Proposal] = {}
        for ramp, density in zip(ramps, forecast, strict=True):
            place = ramp.watched
            excess = density - self.settings_of[ramp.origin].density_at(place)
            excess_veh = excess * place.lanes * place.length_km
            self._pass_upstream(
                excess_veh * SECONDS_PER_HOUR / self.settings.forecast_s, ramp, traffic
            )

    def rate(self, ramp: RampView) -> Proposal:
        place = ramp.watched
        spare = self.settings_of[ramp.origin].density_at(place) - place.density
        spare_veh = spare * place.lanes * place.length_km
        storage_h = max(self.settings.storage_s, ramp.interval_s) / SECONDS_PER_HOUR
        reason = f"SWARM2B: room for {spare_veh:.0f} more vehicles at the merge"
        local = Proposal(ramp.served_vph + spare_veh / storage_h, Cause.STRATEGY, reason)
        return strictest(local, self._swarm1.get(ramp.origin))

    def _forecast(self, density: Array, interval_s: float) -> Array:
        """A regression's slope drives a scalar Kalman filter, and is then carried forward."""
        self._recent = np.vstack([self._recent, density])[-SLOPE_POINTS:]
        steps = np.arange(len(self._recent)) - (len(self._recent) - 1) / 2
        slope = steps @ self._recent / max(steps @ steps, 1e-9)
        predicted, variance = self._density + slope, self._variance + PROCESS_VARIANCE
        gain = variance / (variance + READING_VARIANCE)
        self._density = predicted + gain * (density - predicted)
        self._variance = (1 - gain) * variance
        return self._density + slope * self.settings.forecast_s / interval_s

    def _pass_upstream(self, cut_vph: float, bottleneck: RampView, traffic: Traffic) -> None:
        name = self.road.origin_ids[bottleneck.origin]
        for origin in [bottleneck.origin, *self._upstream[bottleneck.origin]]:
            if cut_vph <= 0:
                return
            ramp = traffic.ramps[origin]
            reason = f"SWARM1: {cut_vph:.0f} veh/h too many are forecast at {name}"
            proposal = Proposal(ramp.served_vph - cut_vph, Cause.COORDINATION, reason)
            if proposal.rate_vph <= self._swarm1.get(origin, proposal).rate_vph:
                self._swarm1[origin] = proposal
            is_full = ramp.queue_veh > FULL_SHARE * ramp.max_queue_veh
            taken_vph = 0 if is_full else max(ramp.served_vph - ramp.min_rate_vph, 0)
            cut_vph = self.settings.propagation * (cut_vph - taken_vph)
