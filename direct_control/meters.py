"""Runs a strategy on every meter, and applies what all strategies share."""

from dataclasses import dataclass

from direct_control.override import QueueOverride
from direct_control.strategies import Cause, Proposal, RegulatorSettings, Strategy
from direct_control.views import RampView, ramp_views
from motorway.exchange import Estimate, Plan
from motorway.road import Road


@dataclass(frozen=True)
class Rate:
    """A ramp that is not metering reports its capacity."""

    ramp: str
    rate_vph: float
    metering: bool
    cause: Cause
    reason: str


class Meters:
    def __init__(self, road: Road, strategy: Strategy, settings: RegulatorSettings) -> None:
        self._road, self._strategy, self._settings = road, strategy, settings
        self._regulator_vph = road.origin_capacity_vph.copy()
        self._overrides = {
            origin: QueueOverride(road.max_queue_veh[origin], road.max_wait_s[origin])
            for origin in road.metered
        }

    def decide(self, estimate: Estimate, plan: Plan | None, interval_s: float) -> tuple[Rate, ...]:
        rates = []
        for origin, ramp in ramp_views(self._road, estimate, plan, interval_s).items():
            choice = self._strategy.law(ramp, self._regulator_vph[origin], self._settings)
            if choice.rate_vph < ramp.min_rate_vph:
                reason = f"the minimum rate; {choice.reason}"
                choice = Proposal(ramp.min_rate_vph, Cause.MINIMUM_RATE, reason)
            # Anti-windup: the regulator goes on from its bounded rate, whatever the override does.
            self._regulator_vph[origin] = min(choice.rate_vph, ramp.capacity_vph)
            choice = self._overrides[origin].applied_to(choice, ramp)
            rates.append(_rate(self._road.origin_ids[origin], choice, ramp))
        return tuple(rates)


def _rate(name: str, choice: Proposal, ramp: RampView) -> Rate:
    rate_vph = float(max(round(choice.rate_vph), ramp.min_rate_vph))
    if rate_vph < ramp.capacity_vph and choice.rate_vph < ramp.capacity_vph:
        return Rate(name, rate_vph, True, choice.cause, choice.reason)
    return Rate(name, float(ramp.capacity_vph), False, choice.cause, f"off: {choice.reason}")
