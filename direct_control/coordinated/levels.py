"""Meters that have a few fixed rates, and the choice between the rates of several rules."""

import math
from dataclasses import dataclass

from direct_control.local.regulators import fraction
from direct_control.rates import Cause, Proposal
from direct_control.strategy import SetPointSettings
from direct_control.views import Place
from motorway.layout.road import Road

# A table's rates fall between these loads: 0.7 and 1.1 times critical, at the default set-point.
FREE_LOAD, FULL_LOAD = 0.7 / 1.1, 1.0


def strictest(first: Proposal, *others: Proposal | None) -> Proposal:
    """The first among equals."""
    return min((first, *filter(None, others)), key=lambda it: it.rate_vph)


@dataclass(frozen=True)
class Levels:
    """Evenly spaced, from level 1 at the meter's minimum rate to an open meter at its fastest."""

    lowest_vph: float
    highest_vph: float
    count: int

    @classmethod
    def of(cls, road: Road, origin: int, count: int) -> "Levels":
        return cls(float(road.min_rate_vph[origin]), float(road.max_rate_vph[origin]), count)

    @property
    def step_vph(self) -> float:
        return (self.highest_vph - self.lowest_vph) / (self.count - 1)

    def within(self, rate_vph: float) -> int:
        """The highest level that does not pass this rate, or else the first."""
        if rate_vph >= self.highest_vph:
            return self.count
        if rate_vph <= self.lowest_vph:
            return 1
        return 1 + math.floor((rate_vph - self.lowest_vph) / self.step_vph + 1e-9)

    def rate_vph(self, level: int) -> float:
        return self.lowest_vph + (level - 1) * self.step_vph if level < self.count else math.inf

    def rounded(self, choice: Proposal, name: str) -> Proposal:
        level = self.within(choice.rate_vph)
        reason = f"{name}: level {level} of {self.count}; {choice.reason}"
        return Proposal(self.rate_vph(level), choice.cause, reason)

    def for_load(self, load: float, reason: str) -> Proposal:
        """The table: a rate that falls evenly as the road fills."""
        closed = fraction(load, FREE_LOAD, FULL_LOAD)
        rate_vph = self.highest_vph - closed * (self.highest_vph - self.lowest_vph)
        return Proposal(rate_vph, Cause.STRATEGY, reason)

    def for_density(self, place: Place, settings: SetPointSettings, where: str) -> Proposal:
        reason = f"density {place.density:.1f} veh/km/lane {where}"
        return self.for_load(settings.load_at(place), reason)
