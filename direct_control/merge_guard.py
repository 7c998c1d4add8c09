"""Keeps the bottleneck behind a ramp from breaking down, between one plan and the next.

A merge bears a platoon, but not minutes on end above its capacity. So the guard holds the mean flow
of the last few minutes at the capacity: gaps earn credit, and platoons spend it. The estimate shows
platoons while they are still upstream, so the ramp yields to them in time.
"""

import math
from collections.abc import Callable
from itertools import takewhile

from direct_control.rates import Cause, Proposal
from direct_control.views import Place, RampView, Traffic
from motorway.layout.chain import Chain
from motorway.layout.road import Road
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR

RAMP_DELAY_S = 15.0  # from the stop line to the merge
MEAN_S = 150.0  # an exponential mean as old as a plain one over five minutes
SETTLING_S = 75.0  # in which that mean is brought to the capacity
# In which the vehicles of a jam that has begun are made up for. It must be short: a jam lowers the
# flows, which would else open the ramp, while only a nearly closed ramp lets the merge recover.
CLEARING_S = 40.0
# A signal cannot fill every gap, so a guard that aimed at the capacity would stay below it.
AIM = 1.02
REACH_KM = 3.0  # of a bottleneck, if no other ramp joins before it

SetPoint = Callable[[Place], float]  # the density beyond which a place counts as jammed


class MergeGuard(Stateful):
    remembered = stored(mean_vph="_mean_vph")

    def __init__(self, road: Road) -> None:
        self._chain, self._merges = Chain(road), set(road.merge_segment.tolist())
        self._mean_vph: dict[int, float] = {}  # by origin, of the flow into its merge

    def observe(self, traffic: Traffic) -> None:
        kept = math.exp(-traffic.interval_s / MEAN_S)
        for origin, ramp in traffic.ramps.items():
            flow_vph = float(ramp.upstream.flow_vph + ramp.served_vph)
            self._mean_vph[origin] = flow_vph + kept * (
                self._mean_vph.get(origin, flow_vph) - flow_vph
            )

    def capacity_vph(self, traffic: Traffic, ramp: RampView) -> float:
        """The most that may enter the merge, given the road up to the next one."""
        capacity_vph, staying = math.inf, 1.0
        for segment in self._stretch(ramp):
            if staying > 0:
                capacity_vph = min(capacity_vph, traffic.places[segment].capacity_vph / staying)
            staying *= traffic.staying[segment]
        return capacity_vph

    def rate(
        self, traffic: Traffic, ramp: RampView, capacity_vph: float, set_point: SetPoint
    ) -> Proposal:
        aim_vph, mean_vph = AIM * capacity_vph, self._mean_vph[ramp.origin]
        coming_vph = self.coming_vph(traffic, ramp)
        credit_vph = (aim_vph - mean_vph) * MEAN_S / max(SETTLING_S, ramp.interval_s)
        jammed_veh = self._jammed_veh(traffic, ramp, set_point)
        return Proposal(
            min(aim_vph - coming_vph + credit_vph, ramp.capacity_vph)
            - jammed_veh * SECONDS_PER_HOUR / max(CLEARING_S, ramp.interval_s),
            Cause.ALINEA,
            f"guarding the merge: it bears {capacity_vph:.0f} veh/h and has had {mean_vph:.0f}; "
            f"{coming_vph:.0f} are coming, and {jammed_veh:.0f} vehicles are jammed",
        )

    def coming_vph(self, traffic: Traffic, ramp: RampView) -> float:
        """The mainline's flow that those whom the next interval releases will meet."""
        # A place's means are half an interval old, and the releases half an interval away.
        lead_km = ramp.merge.free_speed_kmh * (RAMP_DELAY_S + ramp.interval_s) / SECONDS_PER_HOUR
        staying, flows_vph = 1.0, []
        for segment in self._chain.upstream(ramp.merge.segment, lead_km):
            staying *= traffic.staying[segment]
            flows_vph.append(staying * traffic.places[segment].flow_vph)
            if segment in self._merges:  # further up, that ramp's traffic is missing
                break
        flows_vph = flows_vph[len(flows_vph) // 2 :]
        return sum(flows_vph) / max(len(flows_vph), 1)

    def _stretch(self, ramp: RampView) -> list[int]:
        onward = self._chain.downstream(ramp.merge.segment, REACH_KM)
        return [ramp.merge.segment, *takewhile(lambda it: it not in self._merges, onward)]

    def _jammed_veh(self, traffic: Traffic, ramp: RampView, set_point: SetPoint) -> float:
        """Those beyond the set-point, from just before the merge to its bottleneck.

        A jam farther on has another cause, which this ramp cannot undo.
        """
        total_veh, merge, stretch = 0.0, ramp.merge.segment, self._stretch(ramp)
        end = ramp.bottleneck.segment if ramp.bottleneck.segment in stretch else merge
        for segment in (*self._chain.upstream(merge, 1e-3), *stretch[: stretch.index(end) + 1]):
            place = traffic.places[segment]
            total_veh += max(_density(place) - set_point(place), 0) * place.lanes * place.length_km
        return total_veh


def _density(place: Place) -> float:
    """A loop shows the start of a jam sooner than the filter believes it."""
    return max(place.density, place.occupancy_pct / place.occupancy_pct_per_density)
