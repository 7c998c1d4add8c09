"""What a strategy knows: the filter's estimate from the detectors, and the plan if there is one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from motorway.exchange import Estimate, Plan
from motorway.layout.chain import Chain
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR, Array, occupancy_pct_per_density

BOTTLENECK_REACH_KM = 10.0
NARROWER = 0.9  # of the merge's capacity, for the traffic that is still on the road

Usual = Callable[[datetime], Array | None]


@dataclass(frozen=True)
class Place:
    """A segment, with its means over the interval that has just ended."""

    segment: int
    density: float  # veh/km/lane
    flow_vph: float
    speed_kmh: float
    occupancy_pct: float  # as read, where a sound station reads it
    critical_density: float
    capacity_vph: float
    free_speed_kmh: float
    lanes: float
    length_km: float
    occupancy_pct_per_density: float


@dataclass(frozen=True)
class Target:
    """The plan at one ramp. Means are over the coming interval."""

    ramp_flow_vph: float
    density: float
    flow_vph: float
    queue_veh: float
    density_so_far: float  # planned for the interval that has just ended
    inflow_vph: float = 0.0  # into the merge, from the mainline and the ramps
    can_break_down: bool = False  # in the plan's model. METANET's merges only slow down
    doubt: str | None = None  # why the plan should not be followed here


@dataclass(frozen=True)
class Obedience:
    """What a signal has been found to pass at a few rates. By default, the rate itself."""

    told_vph: Sequence[float] = (0.0, 1e5)
    passed_vph: Sequence[float] = (0.0, 1e5)

    def flow_at(self, rate_vph: float) -> float:
        return _looked_up(rate_vph, self.told_vph, self.passed_vph)

    def rate_for(self, flow_vph: float) -> float:
        return _looked_up(flow_vph, self.passed_vph, self.told_vph)


def _looked_up(value: float, given: Sequence[float], found: Sequence[float]) -> float:
    if given == found:
        return value
    return float(np.interp(value, given, found, left=value, right=math.inf))


@dataclass(frozen=True)
class RampView:
    origin: int
    interval_s: float
    min_rate_vph: float
    capacity_vph: float
    max_queue_veh: float  # infinite without a limit
    last_rate_vph: float  # its strategy's own, within the bounds: where a regulator goes on from
    served_vph: float
    demand_vph: float
    queue_veh: float
    upstream: Place  # without the traffic that leaves before the merge
    merge: Place
    bottleneck: Place  # the stated one, or the narrowest before the next meter
    watched: Place  # the stated bottleneck, or the merge
    target: Target | None = None
    queue_error_veh: float = 0.0  # a standard deviation
    obedience: Obedience = Obedience()


@dataclass(frozen=True)
class Traffic:
    time: datetime  # local
    interval_s: float
    places: list[Place]  # per segment
    ramps: Mapping[int, RampView]  # by origin
    estimate: Estimate
    shown_kmh: Array  # per sign; 1,000 is blank
    staying: Array  # per segment, the part of its flow that stays on the mainline
    plan: Plan | None
    usual: Usual  # the history's demands and then shares for a time


class Viewer:
    def __init__(self, road: Road) -> None:
        self._road, self._chain = road, Chain(road)
        self._per_density = occupancy_pct_per_density(road.effective_length_m)
        self._bottleneck = {int(it): self._bottleneck_of(int(it)) for it in road.metered}

    def traffic(
        self,
        estimate: Estimate,
        plan: Plan | None,
        interval_s: float,
        last_rates_vph: Mapping[int, float],
        shown_kmh: Array,
        usual: Usual,
    ) -> Traffic:
        road, places = self._road, self._places(estimate)
        staying = self._chain.staying(estimate.disturbance.share)
        served_vph = estimate.interval.flows.origin_flow_vph.mean(axis=0)
        targets = _targets(road, estimate, plan, interval_s) if plan else {}
        ramps = {}
        for (origin, bottleneck), watched in zip(
            self._bottleneck.items(), self.watched_segments(), strict=True
        ):
            merge = places[road.merge_segment[origin]]
            before = self._chain.upstream(merge.segment, 1e-3)
            error_veh, obedience = 0.0, Obedience()
            if queues := estimate.queues:
                curve = queues.told_vph[origin].tolist(), queues.passed_vph[origin].tolist()
                error_veh, obedience = queues.error_veh[origin], Obedience(*curve)
            ramps[origin] = RampView(
                origin=origin,
                interval_s=interval_s,
                min_rate_vph=road.min_rate_vph[origin],
                capacity_vph=road.origin_capacity_vph[origin],
                max_queue_veh=road.max_queue_veh[origin],
                last_rate_vph=obedience.flow_at(last_rates_vph[origin]),
                served_vph=served_vph[origin],
                demand_vph=estimate.disturbance.demand_vph[origin],
                queue_veh=estimate.state.queue_veh[origin],
                upstream=_part(places[before[0]], staying[before[0]])
                if before
                else _part(merge, 0),
                merge=merge,
                bottleneck=self._with_its_jam(places, bottleneck, estimate),
                watched=self._with_its_jam(places, watched, estimate),
                target=targets.get(origin),
                queue_error_veh=error_veh,
                obedience=obedience,
            )
        time = estimate.time.astimezone(road.network.zone)
        return Traffic(time, interval_s, places, ramps, estimate, shown_kmh, staying, plan, usual)

    def watched_segments(self) -> list[int]:
        """Per meter, its stated bottleneck or else its merge."""
        origins = self._road.network.origins
        return [
            bottleneck
            if (meter := origins[n].meter) and meter.bottleneck
            else self._road.merge_segment[n]
            for n, bottleneck in self._bottleneck.items()
        ]

    def _with_its_jam(self, places: list[Place], segment: int, estimate: Estimate) -> Place:
        """A bottleneck, as loaded as the segment before it where that is jammed and denser.

        A real jam stands before its bottleneck, which may itself look free. METANET's stands in it.
        """
        own = places[segment]
        if estimate.equations == "ctm":
            for before in (places[it] for it in self._chain.upstream(segment, 1e-3)):
                scale = own.critical_density / before.critical_density
                if scale * before.density > max(own.density, own.critical_density):
                    occupancy_pct = scale * before.occupancy_pct
                    return replace(own, density=scale * before.density, occupancy_pct=occupancy_pct)
        return own

    def _places(self, estimate: Estimate) -> list[Place]:
        road, run, parameters = self._road, estimate.interval, estimate.parameters
        density = run.during.density.mean(axis=0)
        read_pct = np.nan if estimate.occupancy_pct is None else estimate.occupancy_pct
        columns = (
            density,
            run.flows.flow_vph.mean(axis=0),
            run.flows.speed_kmh.mean(axis=0),
            np.where(np.isnan(read_pct), density * self._per_density, read_pct),
            parameters.critical_density_veh_km_lane,
            road.capacity_vph(parameters),
            parameters.free_speed_kmh,
            road.lanes,
            road.length_km,
            self._per_density,
        )
        places = [Place(n, *row) for n, row in enumerate(np.transpose(columns).tolist())]
        for origin, measured in road.merges.items():
            merge = places[road.merge_segment[origin]]
            places[merge.segment] = replace(
                merge,
                critical_density=measured.critical_density_veh_km_lane,
                capacity_vph=measured.capacity_vph_lane * merge.lanes,
            )
        return places

    def _bottleneck_of(self, origin: int) -> int:
        road, meter = self._road, self._road.network.origins[origin].meter
        if meter and meter.bottleneck:
            return road.segment_at(meter.bottleneck.link, meter.bottleneck.at_km)
        capacity_vph = road.capacity_vph(road.parameters)
        staying = self._chain.staying(road.default_shares)
        narrowest = int(road.merge_segment[origin])
        room_vph, remaining = capacity_vph[narrowest], staying[narrowest]
        for segment in self._chain.downstream(narrowest, BOTTLENECK_REACH_KM):
            if segment in road.merge_segment[road.metered]:
                break
            if capacity_vph[segment] < NARROWER * room_vph * remaining:
                narrowest, room_vph = segment, capacity_vph[segment] / remaining
            remaining *= staying[segment]
        return narrowest


def _part(place: Place, share: float) -> Place:
    return replace(
        place,
        density=share * place.density,
        flow_vph=share * place.flow_vph,
        occupancy_pct=share * place.occupancy_pct,
    )


def _targets(road: Road, estimate: Estimate, plan: Plan, interval_s: float) -> dict[int, Target]:
    run, coming = plan.trajectory, plan.steps_between(estimate.time, interval_s)
    past = plan.steps_between(estimate.time - timedelta(seconds=interval_s), interval_s)
    merge, density = road.merge_segment, run.during.density[coming].mean(axis=0)
    rise = (run.after.density[coming] - run.during.density[coming]).mean(axis=0)
    kept_vph = rise * road.lanes * road.length_km * SECONDS_PER_HOUR / run.step_s
    flow_vph = run.flows.flow_vph[coming].mean(axis=0)
    columns = (
        run.flows.origin_flow_vph[coming].mean(axis=0),
        density[merge],
        flow_vph[merge],
        run.after.queue_veh[coming].mean(axis=0),
        run.during.density[past].mean(axis=0)[merge],
        (flow_vph + kept_vph)[merge],
    )
    errors, can_break_down, targets = estimate.forecast_errors, estimate.equations == "ctm", {}
    for n in road.metered:
        target = replace(Target(*(it[n] for it in columns)), can_break_down=can_break_down)
        if errors and errors.is_poor[n]:
            doubt = f"the model's forecasts err by {errors.model[n]:.0f} veh/km/lane here"
            target = replace(target, doubt=doubt)
        targets[n] = target
    return targets
