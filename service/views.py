"""Turns the control loop's values into answers."""

from dataclasses import asdict

from control_loop.loop import Decision
from motorway.exchange import PERIOD_S, Estimate, Forecast, Plan
from motorway.road import Road
from motorway.units import Array
from service import schemas


def rates(decision: Decision, more_warnings: list[str]) -> schemas.RatesOut:
    return schemas.RatesOut(
        time=decision.time,
        valid_until=decision.valid_until,
        warnings=[*decision.warnings, *more_warnings],
        rates=[schemas.RateOut(**asdict(rate)) for rate in decision.rates],
    )


def state(road: Road, estimate: Estimate) -> schemas.StateOut:
    flows, parameters = estimate.interval.flows, estimate.parameters
    flow_vph, origin_flow_vph = flows.flow_vph.mean(axis=0), flows.origin_flow_vph.mean(axis=0)
    return schemas.StateOut(
        time=estimate.time.astimezone(road.network.zone),
        segments=[
            schemas.SegmentOut(
                link=link,
                segment=number,
                density_veh_km_lane=round(estimate.state.density[n], 2),
                speed_kmh=round(estimate.state.speed_kmh[n], 1),
                flow_vph=round(flow_vph[n]),
                free_speed_kmh=round(parameters.free_speed_kmh[n], 1),
                critical_density_veh_km_lane=round(parameters.critical_density_veh_km_lane[n], 2),
            )
            for n, (link, number) in enumerate(road.segment_names())
        ],
        origins=[
            schemas.OriginOut(
                origin=name,
                queue_veh=round(estimate.state.queue_veh[n], 1),
                demand_vph=round(estimate.disturbance.demand_vph[n]),
                flow_vph=round(origin_flow_vph[n]),
            )
            for n, name in enumerate(road.origin_ids)
        ],
        exit_shares={
            exit_.id: round(estimate.disturbance.share[n], 4)
            for n, exit_ in enumerate(road.network.exits)
        },
    )


def forecast(road: Road, outlook: Forecast) -> schemas.ForecastOut:
    demand_vph, share = outlook.disturbance.demand_vph.round(), outlook.disturbance.share.round(4)
    return schemas.ForecastOut(
        start=outlook.start.astimezone(road.network.zone),
        period_s=PERIOD_S,
        demand_vph={name: demand_vph[:, n].tolist() for n, name in enumerate(road.origin_ids)},
        exit_shares={it.id: share[:, n].tolist() for n, it in enumerate(road.network.exits)},
    )


def plan(road: Road, solved: Plan) -> schemas.PlanOut:
    def by_period(per_step: Array) -> list[float]:
        means = per_step.reshape(len(solved.release), -1).mean(axis=1)
        return [round(max(value, 0.0), 1) for value in means.tolist()]

    run = solved.trajectory
    return schemas.PlanOut(
        start=solved.start.astimezone(road.network.zone),
        period_s=PERIOD_S,
        cost_veh_h=solved.cost_veh_h,
        open_cost_veh_h=solved.open_cost_veh_h,
        iterations=solved.iterations,
        ramps=[
            schemas.PlannedRampOut(
                ramp=road.origin_ids[n],
                flow_vph=by_period(run.flows.origin_flow_vph[:, n]),
                queue_veh=by_period(run.after.queue_veh[:, n]),
                merge_density_veh_km_lane=by_period(run.during.density[:, road.merge_segment[n]]),
            )
            for n in road.metered
        ],
    )
