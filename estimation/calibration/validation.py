"""How well a network file forecasts recorded hours, in what the detectors really measure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from estimation.calibration.busy_hours import RecordedPeriod
from estimation.calibration.misfit import LANE_FLOW_ERROR_VPH, SPEED_ERROR_KMH, soft_loss
from estimation.calibration.observations import Observations, RawReadings
from estimation.calibration.windows import window_of
from estimation.estimator import EstimatorSettings
from estimation.filter.ekf import KnownConditions, TrafficFilter
from estimation.flow_balance import FlowBalance
from estimation.forecasting.model_speeds import mean_run
from motorway.exchange import Estimate
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.physics.equations import model_of
from motorway.physics.simulator import Simulator, Trajectory, whole_steps
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Mask

QUANTITIES = ("flow_vph_lane", "speed_kmh", "occupancy_pct")
OCCUPANCY_ERROR_PCT = 2.0
NARROW_HANDICAP = 1.15  # a narrower scatter of capacities must do better by this factor
USUAL_ERRORS = np.array([LANE_FLOW_ERROR_VPH, SPEED_ERROR_KMH, OCCUPANCY_ERROR_PCT])


def filtered_starts(
    model: TrafficModel, observed: Observations, stretches: Sequence[RecordedPeriod]
) -> list[Estimate]:
    """The state from which each forecast starts: the filter's, as on the road."""
    detectors = Detectors(model.road)
    balance, sections = FlowBalance(model, detectors), EstimatorSettings().section_segments
    kalman = TrafficFilter(Simulator(model), detectors, balance, sections)
    estimates, reached = [], -1
    with threadpool_limits(1):  # its matrices are small
        for rows in (it.lead_in for it in stretches):
            if rows.start > reached:
                kalman.restart(observed.measurements(rows.start, detectors))
            for row in range(max(rows.start, reached), rows.stop):
                estimate = kalman.update(observed.measurements(row, detectors), KnownConditions())
            reached = rows.stop
            estimates.append(estimate)
    return estimates


@dataclass(frozen=True)
class Validation:
    """Errors are by quantity, as root mean squares. One that nothing measured has none."""

    misfit: float  # of all quantities, in units of their usual errors; lower is better
    estimate: dict[str, float]  # of the filter, as each forecast starts
    forecast: dict[str, float]
    persistence: dict[str, float]  # of taking the last reading as the forecast
    jammed_min: float  # summed over the stations and sections
    forecast_jammed_min: float
    capacity_scatter: float = 0.0


class ForecastMisses(NamedTuple):
    """Of one forecast. The first three are period x quantity x detector."""

    estimate: Array
    forecast: Array
    persistence: Array
    jammed_min: Array  # as read, and as forecast


def misses(
    road: Road,
    recorded: RawReadings,
    stretches: Sequence[RecordedPeriod],
    is_usable: Mask,
    scatters: Sequence[float],
) -> Iterator[dict[float, ForecastMisses]]:
    """For each stretch, by the scatter of capacities that its forecast allows for.

    The ramps' flows are the recorded ones. `is_usable` is quantity x detector.
    """
    model, detectors, observed = model_of(road), Detectors(road), recorded.through(road)
    balance, simulator = FlowBalance(model, detectors), Simulator(model)
    steps, step_s = whole_steps(observed.period_s, road.step_s)
    read = np.stack(
        [recorded.flow_vph / detectors.lanes, recorded.speed_kmh, recorded.occupancy_pct], 1
    )
    read[:, ~is_usable] = np.nan
    jam_kmh = detectors.jam_speed_kmh
    for stretch, start in zip(stretches, filtered_starts(model, observed, stretches), strict=True):
        inputs = window_of(observed.rows(stretch.forecast), model, detectors, balance).disturbance
        state, rows = model.state.join(start.state.without_queues()), inputs.repeat(steps, axis=0)
        last, coming, found = read[stretch.lead_in.stop - 1], read[stretch.forecast], {}
        now = _readings(start.interval, detectors, 1)
        speed_kmh = np.where(is_usable[1], observed.speed_kmh[stretch.forecast], np.nan)
        for scatter in scatters:
            run = mean_run(
                simulator, state, road.origin_capacity_vph, rows, start.parameters, step_s, scatter
            )
            expected = _readings(run, detectors, len(inputs))
            both_kmh = np.array([speed_kmh, detectors.speed_bias.true_kmh(expected[:, 1])])
            jams = (both_kmh < jam_kmh)[:, np.isfinite(both_kmh).all(axis=0)].sum(axis=1)
            found[scatter] = ForecastMisses(
                now - last, expected - coming, last - coming, jams * observed.period_s / 60
            )
        yield found


def judge(found: Sequence[dict[float, ForecastMisses]]) -> Validation:
    """Validates with the widest scatter of capacities, unless a narrower one does clearly better.

    These forecasts know the ramps' flows, so a forecast in service is less certain than they are.
    """
    judged = (_summed([it[scatter] for it in found], scatter) for scatter in found[0])
    widest = max(found[0])
    return min(
        judged,
        key=lambda validation: (
            validation.misfit * (1 if validation.capacity_scatter == widest else NARROW_HANDICAP)
        ),
    )


def _summed(found: Sequence[ForecastMisses], scatter: float) -> Validation:
    *errors, minutes = zip(*found, strict=True)
    estimate, forecast, persistence = map(np.concatenate, errors)
    jammed_min, forecast_jammed_min = np.sum(minutes, axis=0).tolist()
    is_shared = np.isfinite(forecast + persistence)
    return Validation(
        float(np.nansum(_by_quantity(soft_loss(forecast / USUAL_ERRORS[:, None]) - 1))),
        _errors(estimate),
        _errors(np.where(is_shared, forecast, np.nan)),
        _errors(np.where(is_shared, persistence, np.nan)),
        jammed_min,
        forecast_jammed_min,
        scatter,
    )


def _readings(run: Trajectory, detectors: Detectors, periods: int) -> Array:
    """Period x quantity x detector, as the mainline's stations and sections would read them."""
    flow_vph, speed_kmh, density = (
        values.reshape(periods, -1, values.shape[1]).mean(axis=1)
        for values in (run.flows.flow_vph, run.flows.speed_kmh, run.during.density)
    )
    found = np.full((len(QUANTITIES), periods, len(detectors.ids)), np.nan)
    stations, sections = detectors.mainline, detectors.sections
    found[:, :, stations.detector] = np.array([flow_vph, speed_kmh, density])[..., stations.place]
    found[1][:, sections.detector] = sections.speed_kmh(speed_kmh)
    return np.stack(
        [
            found[0] * detectors.flow_factor / detectors.lanes,
            detectors.speed_bias.read_kmh(found[1]),
            found[2] * detectors.occupancy_pct_per_density,
        ],
        axis=1,
    )


def _by_quantity(values: Array) -> Array:
    return nan_mean(values, axis=(0, 2))


def _errors(errors: Array) -> dict[str, float]:
    pairs = zip(QUANTITIES, np.sqrt(_by_quantity(errors**2)).tolist(), strict=True)
    return {name: round(error, 1) for name, error in pairs if np.isfinite(error)}
