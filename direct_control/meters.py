"""Runs a strategy on every meter of a road."""

from collections.abc import Mapping
from datetime import datetime

from direct_control.meter import RampMeter
from direct_control.rates import Cause, Level, Override, Rate
from direct_control.strategies import RegulatorSettings, Strategy
from direct_control.views import ramp_views
from motorway.exchange import Estimate, Plan
from motorway.memory import Stateful
from motorway.road import Road
from motorway.units import Mask


class Meters(Stateful):
    remembered = ("by_ramp",)

    def __init__(self, road: Road, strategy: Strategy, settings: RegulatorSettings) -> None:
        self._road, self._strategy, self._settings = road, strategy, settings
        origins, zone = road.network.origins, road.network.zone
        self.by_ramp = {origins[n].id: RampMeter(origins[n], zone) for n in road.metered}

    def decide(
        self, estimate: Estimate, plan: Plan | None, interval_s: float, is_blind: Mask
    ) -> None:
        """`is_blind` marks the origins that no usable detector watches."""
        for origin, ramp in ramp_views(self._road, estimate, plan, interval_s).items():
            meter, level = self.by_ramp[self._road.origin_ids[origin]], self._strategy.level
            wish = self._strategy.law(ramp, meter.regulator_vph, self._settings)
            if is_blind[origin] and level != Level.OFF:
                level = Level.FALLBACK
            elif wish.cause == Cause.FALLBACK:
                level = Level.LOCAL
            meter.decide(wish, level, ramp, estimate.time)

    def rates(
        self, time: datetime, overrides: Mapping[str, Override], silent_s: float = 0
    ) -> tuple[Rate, ...]:
        return tuple(
            meter.rate(time, overrides.get(ramp), silent_s) for ramp, meter in self.by_ramp.items()
        )
