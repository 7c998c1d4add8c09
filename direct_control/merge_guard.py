"""Keeps a merge with a measured capacity from breaking down.

Real traffic comes in platoons, and one that meets a stream from the ramp starts a jam within a
minute: sooner than a plan is renewed, or an integral regulator bites. The estimate shows platoons
while they are still upstream, so the ramp can yield to them and use the gaps between.
"""

from direct_control.rates import Cause, Proposal
from direct_control.views import Place, RampView, Traffic
from motorway.layout.chain import Chain
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR

RAMP_DELAY_S = 15.0  # from the stop line to the merge
PEAK_FACTOR = 1.05  # on the capacity: what a merge bears for a minute
YIELDING = 0.6  # the share of an excess that the ramp takes on itself


class MergeGuard:
    def __init__(self, road: Road) -> None:
        self._chain, self._merges = Chain(road), set(road.merge_segment.tolist())

    def rate(
        self, traffic: Traffic, ramp: RampView, capacity_vph: float, set_point: float, gain: float
    ) -> Proposal:
        """The arrivals, plus a share of the room at the merge, less for a jam that has begun."""
        merge = ramp.merge
        coming_vph = self._coming_vph(traffic, ramp)
        room_vph = PEAK_FACTOR * capacity_vph - coming_vph - ramp.demand_vph
        before = [traffic.places[it] for it in self._chain.upstream(merge.segment, 1e-3)]
        density = max(map(_density, [merge, *before]))
        rate_vph = min(ramp.demand_vph + YIELDING * room_vph, ramp.capacity_vph)
        return Proposal(
            rate_vph - gain * max(density - set_point, 0),
            Cause.ALINEA,
            f"guarding the merge: {coming_vph:.0f} veh/h are coming, with room for "
            f"{capacity_vph:.0f}; density {density:.1f}, set-point {set_point:.1f} veh/km/lane",
        )

    def _coming_vph(self, traffic: Traffic, ramp: RampView) -> float:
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


def _density(place: Place) -> float:
    """A loop shows the start of a jam sooner than the filter believes it."""
    return max(place.density, place.occupancy_pct / place.occupancy_pct_per_density)
