"""The rate of a ramp that no detector watches."""

import math
from datetime import datetime

from direct_control.rates import Cause, Proposal
from motorway.files.meters import Meter

SPARE_SHARE = 0.2  # over the expected arrivals, so that no unseen queue can grow


def stated_fallback(meter: Meter, local_time: datetime) -> Proposal | None:
    """What the network file says, if it says anything."""
    if (rate_vph := meter.timed_rate_vph(local_time)) is not None:
        return Proposal(rate_vph, Cause.TIME_OF_DAY, "no data, so the time-of-day rate")
    if meter.fallback_rate_vph is not None:
        reason = "no data, so the fallback rate"
        return Proposal(meter.fallback_rate_vph, Cause.FALLBACK_RATE, reason)
    if meter.time_of_day:
        return Proposal(math.inf, Cause.TIME_OF_DAY, "no data, and no time-of-day rate for now")
    return None


def default_fallback(demand_vph: float) -> Proposal:
    """For a meter that is running. One that is off is not started blind."""
    reason = f"no data, so {SPARE_SHARE:.0%} over the {demand_vph:.0f} veh/h that are expected"
    return Proposal((1 + SPARE_SHARE) * demand_vph, Cause.FALLBACK_RATE, reason)
