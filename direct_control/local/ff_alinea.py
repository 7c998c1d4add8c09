"""Feed-forward ALINEA (Frejo and De Schutter): the set-point falls when too much is on its way."""

from collections import deque
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import Field

from direct_control.local.regulators import alinea
from direct_control.rates import Cause, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.views import Place, RampView, Traffic
from motorway.layout.chain import Chain
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR

NEARBY_REACH_KM = 1.0  # the stretch before a bottleneck that is the merge itself
LEAST_SPEED_KMH = 10.0
KEPT_INTERVALS = 120


class FfSettings(SetPointSettings):
    ff_gain: float | None = Field(
        None, gt=0, description="K_FF. Default: what would fill the bottleneck in one interval."
    )
    capacity_vph: float | None = Field(
        None, gt=0, description="The bottleneck's, as measured. Default: 1.1 times the model's."
    )
    ff_flow: Literal["stations", "one-station"] = Field(
        "stations", description="The mean along the stretch (11), or over time at its start (12)."
    )
    ff_speed: Literal["stations", "one-station", "free"] = Field(
        "stations", description="Likewise, or the free speed."
    )
    ff_ramps: bool = Field(True, description="Counts the ramps and exits on the stretch (13).")


class FfAlinea(Strategy):
    """ALINEA whose set-point falls when more than capacity is approaching (Frejo 10)."""

    Settings = FfSettings
    settings: FfSettings
    remembered = stored(passed="_passed")

    def start(self) -> None:
        self._chain = Chain(self.road)
        self._passed: deque[tuple[float, float]] = deque()  # flows and speeds, the latest first

    def observe(self, traffic: Traffic) -> None:
        (ramp,) = (traffic.ramps[it] for it in self.settings_of)
        end = ramp.bottleneck.segment
        segments = self._chain.between(ramp.merge.segment, end)
        segments = segments or self._chain.upstream(end, NEARBY_REACH_KM)[::-1] or [end]
        stretch = [traffic.places[it] for it in segments]
        flows_vph = self._bound_for_bottleneck(traffic, stretch, end)
        self._passed.appendleft((flows_vph[0], stretch[0].speed_kmh))
        if len(self._passed) > KEPT_INTERVALS:
            self._passed.pop()
        km = [it.length_km for it in stretch]
        speeds_kmh = {
            "stations": float(np.average([it.speed_kmh for it in stretch], weights=km)),
            "free": float(np.average([it.free_speed_kmh for it in stretch], weights=km)),
            "one-station": stretch[0].speed_kmh,
        }
        speed_kmh = max(speeds_kmh[self.settings.ff_speed], LEAST_SPEED_KMH)
        intervals = max(round(sum(km) / speed_kmh * SECONDS_PER_HOUR / traffic.interval_s), 1)
        lately_vph, lately_kmh = np.mean(list(islice(self._passed, intervals)), axis=0)  # 12
        if self.settings.ff_speed == "one-station":
            speed_kmh = max(lately_kmh, LEAST_SPEED_KMH)
        is_one = self.settings.ff_flow == "one-station"
        self._arriving_vph = float(lately_vph if is_one else np.average(flows_vph, weights=km))
        self._travel_h = sum(km) / speed_kmh

    def rate(self, ramp: RampView) -> Proposal:
        settings, place = self.settings, ramp.bottleneck
        lane_km = place.lanes * place.length_km
        # Traffic that anticipates the free road ahead exceeds the diagram's capacity.
        excess_vph = self._arriving_vph - (settings.capacity_vph or 1.1 * place.capacity_vph)
        set_point = settings.density_at(place) - max(self._travel_h * excess_vph / lane_km, 0)  # 9
        gain = settings.ff_gain or lane_km * SECONDS_PER_HOUR / ramp.interval_s
        return Proposal(
            alinea(ramp.last_rate_vph, gain, set_point, place.density),
            Cause.ALINEA,
            f"FF-ALINEA: {self._arriving_vph:.0f} veh/h approach; density {place.density:.1f}, "
            f"set-point {set_point:.1f} veh/km/lane",
        )

    def _bound_for_bottleneck(
        self, traffic: Traffic, stretch: list[Place], end: int
    ) -> list[float]:
        """Each segment's flow as it will arrive, after the exits and ramps that lie between."""
        if not self.settings.ff_ramps:
            return [it.flow_vph for it in stretch]
        served_vph = traffic.estimate.interval.flows.origin_flow_vph.mean(axis=0)
        joining_vph = np.bincount(self.road.merge_segment, served_vph, self.road.segment_count)
        flows_vph, kept, joined_vph, after = [], 1.0, 0.0, end
        for place in reversed(stretch):
            if place.segment != end:
                joined_vph += kept * joining_vph[after]
                kept, after = kept * traffic.staying[place.segment], place.segment
            flows_vph.append(float(kept * place.flow_vph + joined_vph))
        return flows_vph[::-1]
