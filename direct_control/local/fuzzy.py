"""Seattle's fuzzy logic, with the classes, rules and weights of its version in FREEVAL.

The rule for a queue at the ramp's entrance and the inputs' limits are Seattle's as we recall them.
We scale those limits to the road: its set-point stands for 18%, and its free speed for 60 mph.
"""

import math
from typing import NamedTuple

from pydantic import Field

from direct_control.local.regulators import fraction
from direct_control.rates import Cause, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.view_builder import places_ahead
from direct_control.views import Place, RampView, Traffic
from motorway.layout.chain import Chain

LOADS = 11 / 18, 25 / 18
LOCAL_SPEEDS, AHEAD_SPEEDS = (35 / 60, 55 / 60), (40 / 60, 55 / 60)
# Of the ramp's storage. They stand for the occupancies of loops halfway and at the entrance.
QUEUES, ENTRANCE_QUEUES = (0.25, 0.75), (0.75, 1.0)


class FuzzyClass(NamedTuple):
    """A triangle on the scale from 0 to 1, which cuts the outer two in half."""

    peak: float
    half_width: float
    area: float
    centroid: float

    def of(self, value: float) -> float:
        return max(1 - abs(value - self.peak) / self.half_width, 0)


VERY_SMALL, SMALL = FuzzyClass(0, 0.3, 0.15, 0.1), FuzzyClass(0.3, 0.15, 0.15, 0.3)
MEDIUM = FuzzyClass(0.5, 0.1, 0.1, 0.5)
BIG, VERY_BIG = FuzzyClass(0.7, 0.15, 0.15, 0.7), FuzzyClass(1, 0.3, 0.15, 0.9)


class Inputs(NamedTuple):
    """Each from 0 to 1, between its limits."""

    occupancy: float
    speed: float
    occupancy_ahead: float
    speed_ahead: float
    queue: float
    entrance_queue: float


class FuzzySettings(SetPointSettings):
    ahead_km: float = Field(2, gt=0, description="How far past the merge it looks for a jam.")
    ahead_weight: float = Field(4, ge=0, description="Of the rule for a jam ahead.")
    storage_weight: float = Field(
        2, ge=0, description="Of the rule for a long queue. That for a full ramp has twice this."
    )


def inferred(it: Inputs, settings: FuzzySettings) -> tuple[float, str]:
    """The rate from 0 to 1, and the rule that weighs most. 'And' is the minimum."""
    very_dense, very_light = VERY_BIG.of(it.occupancy), VERY_SMALL.of(it.occupancy)
    jam_ahead = min(1 - it.speed_ahead, it.occupancy_ahead)
    rules = {  # the weight times the truth of each, and the rate that it asks for
        "traffic is very dense": (2.5 * very_dense, VERY_SMALL),
        "traffic is dense": (BIG.of(it.occupancy), SMALL),
        "traffic is moderate": (MEDIUM.of(it.occupancy), MEDIUM),
        "traffic is light": (SMALL.of(it.occupancy), BIG),
        "traffic is very light": (2.5 * very_light, VERY_BIG),
        "traffic is jammed": (3 * min(VERY_SMALL.of(it.speed), very_dense), VERY_SMALL),
        "traffic is slow": (SMALL.of(it.speed), SMALL),
        "traffic is fast": (BIG.of(it.speed), BIG),
        "traffic is free": (min(VERY_BIG.of(it.speed), very_light), VERY_BIG),
        "a jam lies ahead": (settings.ahead_weight * jam_ahead, VERY_SMALL),
        "the queue is long": (settings.storage_weight * it.queue, VERY_BIG),
        "the ramp is full": (2 * settings.storage_weight * it.entrance_queue, VERY_BIG),
    }
    areas = {name: weight * rate.area for name, (weight, rate) in rules.items()}
    moment = sum(areas[name] * rate.centroid for name, (_, rate) in rules.items())
    return moment / sum(areas.values()), max(areas, key=areas.__getitem__)


class Fuzzy(Strategy):
    """Twelve weighted fuzzy rules on the traffic beside the ramp, ahead of it, and on it."""

    Settings = FuzzySettings
    settings: FuzzySettings

    def start(self) -> None:
        self._chain = Chain(self.road)

    def observe(self, traffic: Traffic) -> None:
        self._traffic = traffic

    def rate(self, ramp: RampView) -> Proposal:
        share, rule = inferred(self._inputs(ramp), self.settings)
        if math.isclose(share, VERY_BIG.centroid):  # no rule asks for less, so it need not run
            return Proposal(math.inf, Cause.STRATEGY, f"Fuzzy: {rule}")
        span_vph = float(self.road.max_rate_vph[ramp.origin]) - ramp.min_rate_vph
        reason = f"Fuzzy: {share:.0%} of its range, mostly as {rule}"
        return Proposal(ramp.min_rate_vph + share * span_vph, Cause.STRATEGY, reason)

    def _inputs(self, ramp: RampView) -> Inputs:
        load_at, fullness = self.settings.load_at, ramp.queue_veh / ramp.max_queue_veh
        ahead = places_ahead(self._chain, self._traffic, ramp, self.settings.ahead_km)
        return Inputs(
            occupancy=fraction(load_at(ramp.upstream), *LOADS),
            speed=fraction(_speed_share(ramp.upstream), *LOCAL_SPEEDS),
            occupancy_ahead=fraction(max(map(load_at, ahead)), *LOADS),
            speed_ahead=fraction(min(map(_speed_share, ahead)), *AHEAD_SPEEDS),
            queue=fraction(fullness, *QUEUES),
            entrance_queue=fraction(fullness, *ENTRANCE_QUEUES),
        )


def _speed_share(place: Place) -> float:
    return place.speed_kmh / place.free_speed_kmh
