"""Minnesota's stratified zones, with the laws and constants of IRIS's code of 2012."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from direct_control.coordinated.ramp_limits import WaitSettings, is_spilling, room_veh
from direct_control.coordinated.zones import Zone, ZoneSettings, counted_vph, nested_zones
from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import Strategy
from direct_control.views import RampView, Traffic
from motorway.runtime.stored_state import stored
from motorway.units import KM_PER_MILE, METRES_PER_FOOT, QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array

STEP_S = 30.0  # IRIS's interval, for which the next three hold
FLOW_GAIN, RATE_GAIN, SPILLING_STEP_VPH = 0.15, 0.2, 150.0
PASSAGE_DEMAND = 1.15  # the demand that a passage flow suggests
# A queue's vehicles per lane-mile fall with the rate, as fitted up to IRIS's fastest.
STANDING_VEH_MI, THINNING_PER_VPH, FASTEST_VPH = 206.715, 0.03445, 1714.0
UNUSED_M = 100 * METRES_PER_FOOT  # of each lane: the queue loop sees a queue that far off
STEEPEST_FALL = 50 / KM_PER_MILE  # of density. A zone with a steeper one holds a jam's head
LEAST_VPH = 1.0
BALANCED_VPH = 0.5

Flow = TypeVar("Flow", float, Array)
Rooms = Sequence[tuple[Zone, float]]
ByRamp = Mapping[int, float]


class StratifiedSettings(ZoneSettings, WaitSettings):
    pass


class StratifiedZone(Strategy):
    """Overlapping zones share their room by demand, above rates that bound each ramp's wait."""

    Settings = StratifiedSettings
    settings: StratifiedSettings
    level = Level.COORDINATED
    remembered = stored(flows_vph="_flows_vph", means_vph="_means_vph")

    def start(self) -> None:
        self._ramps = list(self.settings_of)
        nested = nested_zones(self.road, self._ramps, self.settings.reach_km)
        zones = [it for own in nested for it in own]
        self._zones = sorted(zones, key=lambda it: (len(it.ramps), it.segments))
        self._flows_vph: Array | None = None
        self._means_vph: dict[int, tuple[float, float, float]] = {}  # demand, release and passage

    def observe(self, traffic: Traffic) -> None:
        self._time, now_vph = traffic.time, counted_vph(traffic, self._ramps)
        last_vph = now_vph if self._flows_vph is None else self._flows_vph
        self._flows_vph = flows_vph = smoothed(last_vph, now_vph, FLOW_GAIN, traffic.interval_s)
        self._least_vph = {it: self._observe_ramp(traffic.ramps[it]) for it in self._ramps}
        share, rooms = self.settings.capacity_share, []
        for zone in self._zones:
            densities = (it.density for it in zone.places(traffic))
            if all(before - after <= STEEPEST_FALL for before, after in pairwise(densities)):
                room_vph = zone.room_vph(traffic, flows_vph, share) + zone.spare_vph(traffic)
                rooms.append((zone, max(room_vph, LEAST_VPH)))
        self._in_a_zone = {it for zone, _ in rooms for it in zone.ramps}
        demand_vph = {origin: it[0] for origin, it in self._means_vph.items()}
        most_vph = {it: float(self.road.max_rate_vph[it]) for it in self._ramps}
        self._releases = releases(rooms, demand_vph, self._least_vph, most_vph)

    def rate(self, ramp: RampView) -> Proposal:
        if ramp.origin not in self._in_a_zone:
            return self._without_a_zone(ramp)
        if ramp.origin not in self._releases:
            return Proposal(math.inf, Cause.STRATEGY, "Stratified: all its zones have room")
        rate_vph, zone, room_vph = self._releases[ramp.origin]
        reason = f"the zone from {zone.name} has room for {room_vph:.0f} veh/h"
        if rate_vph <= self._least_vph[ramp.origin]:
            reason = f"the least rate that its queue allows; {reason}"
        return Proposal(rate_vph, Cause.COORDINATION, f"Stratified: {reason}")

    def _observe_ramp(self, ramp: RampView) -> float:
        """Updates its means, and returns the rate that keeps a full queue's wait within bounds."""
        interval_s, first = ramp.interval_s, (ramp.demand_vph, ramp.last_rate_vph, ramp.served_vph)
        demand_vph, release_vph, passage_vph = self._means_vph.get(ramp.origin, first)
        release_vph = smoothed(release_vph, ramp.last_rate_vph, RATE_GAIN, interval_s)
        passage_vph = smoothed(passage_vph, ramp.served_vph, RATE_GAIN, interval_s)
        wait_s = self.settings_of[ramp.origin].wait_s_at(self.road, ramp)
        least_vph = self._stored_veh(ramp, release_vph) * SECONDS_PER_HOUR / wait_s
        if is_spilling(ramp):
            demand_vph = min(
                demand_vph + SPILLING_STEP_VPH * interval_s / STEP_S, ramp.capacity_vph
            )
            least_vph = max(least_vph, demand_vph)
        else:
            queue_chance = min(passage_vph / max(release_vph, LEAST_VPH), 1)
            passing_vph = smoothed(
                demand_vph, PASSAGE_DEMAND * ramp.served_vph, FLOW_GAIN, interval_s
            )
            least_vph = min(queue_chance * least_vph, passing_vph)
            demand_vph = smoothed(demand_vph, ramp.demand_vph, FLOW_GAIN, interval_s)
        self._means_vph[ramp.origin] = demand_vph, release_vph, passage_vph
        return max(least_vph, ramp.min_rate_vph)

    def _stored_veh(self, ramp: RampView, release_vph: float) -> float:
        lanes = self.road.network.origins[ramp.origin].lanes
        lane_m = max(room_veh(self.road, ramp) * QUEUED_VEHICLE_M - lanes * UNUSED_M, 0)
        per_mile = STANDING_VEH_MI - THINNING_PER_VPH * min(release_vph, FASTEST_VPH)
        return per_mile * lane_m / (1000 * KM_PER_MILE)

    def _without_a_zone(self, ramp: RampView) -> Proposal:
        meter = self.road.network.origins[ramp.origin].meter
        why = "Stratified: a jam's head lies in each of its zones, so"
        if meter and (timed_vph := meter.timed_rate_vph(self._time)) is not None:
            return Proposal(timed_vph, Cause.TIME_OF_DAY, f"{why} the time-of-day rate")
        return Proposal(self._means_vph[ramp.origin][0], Cause.STRATEGY, f"{why} its demand")


def smoothed(mean: Flow, value: Flow, gain: float, interval_s: float) -> Flow:
    return value + (1 - gain) ** (interval_s / STEP_S) * (mean - value)


def releases(
    rooms: Rooms, demand_vph: ByRamp, least_vph: ByRamp, most_vph: ByRamp
) -> dict[int, tuple[float, Zone, float]]:
    """For each meter that a zone holds back: its rate, that zone, and the zone's room."""
    held: dict[int, tuple[float, Zone, float]] = {}

    def rates_vph(zone: Zone) -> list[float]:
        return [held[ramp][0] if ramp in held else most_vph[ramp] for ramp in zone.ramps]

    def apply_all() -> None:
        for zone, room_vph in rooms:
            if sum(caps_vph := rates_vph(zone)) <= room_vph + BALANCED_VPH:
                continue
            wants_vph, floors_vph = (
                [demand_vph[n] for n in zone.ramps],
                [least_vph[n] for n in zone.ramps],
            )
            shares_vph = shared_vph(room_vph, wants_vph, floors_vph, caps_vph)
            for origin, share_vph, cap_vph in zip(zone.ramps, shares_vph, caps_vph, strict=True):
                if share_vph < cap_vph - BALANCED_VPH:
                    held[origin] = share_vph, zone, room_vph

    apply_all()
    # A later zone may have cut one of a zone's meters, and so left room for its others.
    for zone, room_vph in reversed(rooms):
        own = [ramp for ramp in zone.ramps if ramp in held and held[ramp][1] is zone]
        if own and sum(rates_vph(zone)) < room_vph - BALANCED_VPH:
            for origin in own:
                del held[origin]
            apply_all()
    return held


def shared_vph(
    room_vph: float, demand_vph: list[float], least_vph: list[float], most_vph: list[float]
) -> list[float]:
    """In proportion to demand, as far as the bounds allow. IRIS seeks this balance in rounds."""
    demands, lowest = np.maximum(demand_vph, LEAST_VPH), np.minimum(least_vph, most_vph)
    # The total is linear in the proportion, between those at which a meter meets a bound.
    corners = np.sort(np.concatenate([lowest / demands, most_vph / demands]))
    totals_vph = np.clip(np.outer(corners, demands), lowest, most_vph).sum(axis=1)
    return np.clip(np.interp(room_vph, totals_vph, corners) * demands, lowest, most_vph).tolist()
