"""What a ramp may hold, and how long its drivers may wait, also where the file does not say."""

import math

from pydantic import Field

from direct_control.rates import Cause, Proposal
from direct_control.strategy import StrategySettings
from direct_control.views import RampView
from motorway.layout.road import Road

UNLIMITED_ROOM_VEH_PER_LANE = 100.0  # what a ramp without a queue limit is taken to hold
SPILLING_SHARE = 0.9  # of its limit: where a queue would cover a loop at the ramp's entrance


class WaitSettings(StrategySettings):
    usual_wait_s: float = Field(
        240, gt=0, le=7200, description="The longest wait, at a meter without max_wait_s."
    )

    def wait_s_at(self, road: Road, ramp: RampView) -> float:
        stated_s = float(road.max_wait_s[ramp.origin])
        return stated_s if math.isfinite(stated_s) else self.usual_wait_s


def room_veh(road: Road, ramp: RampView) -> float:
    if math.isfinite(ramp.max_queue_veh):
        return ramp.max_queue_veh
    return UNLIMITED_ROOM_VEH_PER_LANE * road.network.origins[ramp.origin].lanes


def is_spilling(ramp: RampView) -> bool:
    return ramp.queue_veh > SPILLING_SHARE * ramp.max_queue_veh


def with_spillback(choice: Proposal, ramp: RampView, step_vph: float, name: str) -> Proposal:
    """While the queue spills back, the rate rises by a step in each interval."""
    raised_vph = ramp.last_rate_vph + step_vph
    if not is_spilling(ramp) or raised_vph <= choice.rate_vph:
        return choice
    reason = f"{name}: up by {step_vph:.0f} veh/h, as {ramp.queue_veh:.0f} vehicles fill the ramp"
    return Proposal(raised_vph, Cause.STRATEGY, reason)
