"""The sign that asks drivers to leave the right lane before a merge (Gregurić 5.4).

The paper says only when: in light traffic, or at an extreme queue. The two tests are ours.
"""

import math
from dataclasses import replace

from direct_control.rates import LaneAdvice, Level, MergeCause, Rate
from direct_control.views import RampView, Traffic
from motorway.layout.chain import Chain
from motorway.layout.road import Road
from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.runtime.stored_state import Stateful, stored


class MergeSign(Stateful):
    """Lit or dark, it stays so for its hold time. Only a danger darkens it sooner."""

    remembered = stored(cause="_cause", held_s="_held_s")

    def __init__(self, road: Road, origin: int) -> None:
        meter = road.network.origins[origin].meter
        assert meter
        assert meter.merge_sign
        self._origin, self._rules = origin, meter.merge_sign
        merge = int(road.merge_segment[origin])
        self._segments = [merge, *Chain(road).upstream(merge, self._rules.before_km)]
        self._cause: MergeCause | None = None
        self._held_s = math.inf

    def decide(self, traffic: Traffic, rate: Rate) -> None:
        self._held_s += traffic.interval_s
        # An incident may have blocked the very lane that drivers would be sent to.
        is_blocked = traffic.estimate.disturbance.flow_limit_vph[self._segments] < NO_LIMIT_VPH
        is_barred = is_blocked.any() or _is_barred(rate)
        cause = None if is_barred else self._called_for(traffic.ramps[self._origin])
        if bool(cause) == bool(self._cause):
            self._cause = cause
        elif is_barred or self._held_s >= self._rules.hold_s - 1e-6:
            self._cause, self._held_s = cause, 0

    def advice(self, rate: Rate) -> LaneAdvice:
        """`rate` is the one in force, which a silent feed or an operator may have changed."""
        dark = LaneAdvice(rate.ramp, lit=False, cause=None)
        if self._cause is None or _is_barred(rate):
            return dark
        return replace(dark, lit=True, cause=self._cause)

    def _called_for(self, ramp: RampView) -> MergeCause | None:
        rules = self._rules
        if "long_queue" in rules.when and ramp.queue_veh >= rules.queue_share * ramp.max_queue_veh:
            return MergeCause.LONG_QUEUE
        if "light_traffic" in rules.when and _is_light(ramp, rules.light_share):
            return MergeCause.LIGHT_TRAFFIC
        return None


def _is_light(ramp: RampView, share: float) -> bool:
    """Whether the other lanes can take all. By density, since a jam's flow is low too."""
    before, merge = ramp.upstream, ramp.merge
    room_veh_km = share * before.critical_density * (before.lanes - 1)
    return before.density * before.lanes < room_veh_km and merge.density < merge.critical_density


def _is_barred(rate: Rate) -> bool:
    """Without data, without control, or at a closed ramp."""
    return rate.level in (Level.FALLBACK, Level.OFF) or rate.rate_vph == 0
