"""What one ramp's regulator knows: its share of the estimate, and of the plan."""

from dataclasses import dataclass
from datetime import timedelta

from motorway.exchange import Estimate, Plan
from motorway.road import Road


@dataclass(frozen=True)
class Target:
    """The plan at one ramp. Means are over the coming interval."""

    ramp_flow_vph: float
    density: float
    flow_vph: float
    queue_veh: float
    density_so_far: float  # planned for the interval that has just ended


@dataclass(frozen=True)
class RampView:
    """Density and flow are the merge segment's means over the interval that has just ended."""

    interval_s: float
    min_rate_vph: float
    capacity_vph: float
    density: float
    flow_vph: float
    critical_density: float
    mainline_lanes: float
    mainline_capacity_vph: float
    queue_veh: float
    demand_vph: float
    target: Target | None


def ramp_views(
    road: Road, estimate: Estimate, plan: Plan | None, interval_s: float
) -> dict[int, RampView]:
    """A view for each metered origin."""
    density = estimate.interval.during.density.mean(axis=0)
    flow_vph = estimate.interval.flows.flow_vph.mean(axis=0)
    mainline_capacity_vph = road.capacity_vph(estimate.parameters)
    targets = _targets(road, estimate, plan, interval_s) if plan else {}
    return {
        int(origin): RampView(
            interval_s=interval_s,
            min_rate_vph=road.min_rate_vph[origin],
            capacity_vph=road.origin_capacity_vph[origin],
            density=density[merge],
            flow_vph=flow_vph[merge],
            critical_density=estimate.parameters.critical_density_veh_km_lane[merge],
            mainline_lanes=road.lanes[merge],
            mainline_capacity_vph=mainline_capacity_vph[merge],
            queue_veh=estimate.state.queue_veh[origin],
            demand_vph=estimate.disturbance.demand_vph[origin],
            target=targets.get(origin),
        )
        for origin, merge in zip(road.metered, road.merge_segment[road.metered], strict=True)
    }


def _targets(road: Road, estimate: Estimate, plan: Plan, interval_s: float) -> dict[int, Target]:
    run, coming = plan.trajectory, plan.steps_between(estimate.time, interval_s)
    past = plan.steps_between(estimate.time - timedelta(seconds=interval_s), interval_s)
    merge = road.merge_segment
    columns = (
        run.flows.origin_flow_vph[coming].mean(axis=0),
        run.during.density[coming].mean(axis=0)[merge],
        run.flows.flow_vph[coming].mean(axis=0)[merge],
        run.after.queue_veh[coming].mean(axis=0),
        run.during.density[past].mean(axis=0)[merge],
    )
    return {origin: Target(*(it[origin] for it in columns)) for origin in road.metered}
