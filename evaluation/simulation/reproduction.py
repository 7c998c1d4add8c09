"""How well a what-if scenario's model repeats the day that was recorded."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from estimation.health.value_checks import screen
from evaluation.jams import BEYOND, delay_by_cause
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Scenario
from evaluation.trace import Trace, Tracer
from motorway.layout.detectors import Detectors
from motorway.readings import Batch
from motorway.units import SECONDS_PER_HOUR, Array
from recordings.column_map import ColumnMap
from recordings.recording import Recording
from recordings.rows import ReadContext

LEAST_AGREEMENT, MOST_FROM_BEYOND = 0.5, 0.5  # shares of the delay in jams
LEAST_JAM_SHARE = 0.02  # of the time spent; less delay than this is no jam


@dataclass(frozen=True)
class Reproduction:
    """Arrays have a row per interval and a column per mainline station."""

    day: date
    trace: Trace
    measured_kmh: Array
    simulated_kmh: Array
    measured_tts_veh_h: float
    simulated_tts_veh_h: float  # from the same stations, in the same way
    speed_rmse_kmh: float
    measured_delay_veh_h: dict[str, float]  # in jams, by their cause
    simulated_delay_veh_h: dict[str, float]

    def __str__(self) -> str:
        return (
            f"The recorded day: {self.measured_tts_veh_h:,.0f} veh·h on the mainline; the model: "
            f"{self.simulated_tts_veh_h:,.0f}, with a speed error of {self.speed_rmse_kmh:.1f} "
            f"km/h. They agree on the cause of {self.agreement:.0%} of the delay in jams."
        )

    @property
    def causes(self) -> list[str]:
        """The places of the jams' heads, the one with the most delay first."""
        either = [*self.measured_delay_veh_h.items(), *self.simulated_delay_veh_h.items()]
        return list(dict.fromkeys(name for name, _ in sorted(either, key=lambda it: -it[1])))

    @property
    def agreement(self) -> float:
        """The share of the delay that the road and the model put down to the same causes."""
        both = self.measured_delay_veh_h, self.simulated_delay_veh_h
        larger_veh_h = max(sum(it.values()) for it in both)
        if larger_veh_h <= LEAST_JAM_SHARE * self.measured_tts_veh_h:
            return 1.0
        return sum(min(it.get(cause, 0) for it in both) for cause in self.causes) / larger_veh_h

    def objections(self) -> list[str]:
        """Why the day supports no figure for a saving. It is empty if it does."""
        found, measured = [], self.measured_delay_veh_h
        beyond_veh_h, all_veh_h = measured.get(BEYOND, 0), sum(measured.values())
        least_veh_h = LEAST_JAM_SHARE * self.measured_tts_veh_h
        if beyond_veh_h > max(MOST_FROM_BEYOND * all_veh_h, least_veh_h):
            found.append(
                f"{beyond_veh_h / all_veh_h:.0%} of the delay comes from beyond the "
                "last station, and these meters cannot save that. Extend the network past the "
                "jam's head."
            )
        if self.agreement < LEAST_AGREEMENT:
            found.append(
                f"The model does not jam as the road did. The road lost {_largest_loss(measured)}. "
                f"The model lost {_largest_loss(self.simulated_delay_veh_h)}. Calibrate on days "
                "like this one, and check the lanes and the ramps' counts there."
            )
        return found


def _largest_loss(delay_veh_h: dict[str, float]) -> str:
    if not delay_veh_h:
        return "nothing"
    cause = max(delay_veh_h, key=delay_veh_h.__getitem__)
    return f"most, {delay_veh_h[cause]:,.0f} veh·h, to a jam with its head {cause}"


def recorded_batches(scenario: Scenario) -> list[Batch]:
    assert scenario.recorded
    network = scenario.road.network
    quiet = ReadContext(network, ColumnMap(), logs=False)  # it may hold the mainline alone
    return list(Recording([scenario.recorded.readings], network, context=quiet))


def reproduce(scenario: Scenario) -> Reproduction | None:
    """Runs the flows that the ramps really served, with no control of ours."""
    if scenario.recorded is None:
        return None
    road, detectors = scenario.road, Detectors(scenario.road)
    batches = recorded_batches(scenario)
    interval_s, stations = batches[0].interval_s, detectors.mainline
    as_served = replace(scenario, demand_vph=scenario.recorded.served_vph, incidents=())
    plant = MacroscopicPlant(replace(as_served, interval_s=interval_s), seed=0)
    tracer, rows = Tracer(plant.model), []
    for batch in batches:
        if plant.is_finished:
            break
        run, read = plant.advance(road.origin_capacity_vph)[0], screen(batch, detectors)
        tracer.add(batch.time, run, road.origin_capacity_vph)
        model = (
            values.mean(axis=0)[stations.place]
            for values in (run.flows.flow_vph, run.flows.speed_kmh)
        )
        rows.append([read.flow_vph[stations.detector], read.speed_kmh[stations.detector], *model])
    flow, speed, model_flow, model_speed = np.swapaxes(rows, 0, 1)
    covered_km = np.array(
        [_reach_km(detectors.station_km, row, road.length_km.sum()) for row in flow / speed]
    )
    hours = interval_s / SECONDS_PER_HOUR
    vehicles = covered_km * flow / np.maximum(speed, 1)
    model_vehicles = covered_km * model_flow / np.maximum(model_speed, 1)
    masked_kmh = np.where(np.isnan(speed), np.nan, model_speed)
    return Reproduction(
        scenario.start.astimezone(road.network.zone).date(),
        tracer.trace("as recorded"),
        speed,
        model_speed,
        measured_tts_veh_h=float(np.nansum(vehicles) * hours),
        simulated_tts_veh_h=float(model_vehicles.sum() * hours),
        speed_rmse_kmh=float(
            np.sqrt(np.nansum((model_speed - speed) ** 2) / max(np.isfinite(speed).sum(), 1))
        ),
        measured_delay_veh_h=delay_by_cause(road, vehicles, speed, interval_s),
        simulated_delay_veh_h=delay_by_cause(road, model_vehicles, masked_kmh, interval_s),
    )


def _reach_km(station_km: Array, values: Array, length_km: float) -> Array:
    """Each station with a value stands for the road up to halfway to the next such station."""
    known = np.flatnonzero(np.isfinite(values))
    known, reach_km = known[np.argsort(station_km[known])], np.zeros(len(values))
    if len(known):
        halfway_km = (station_km[known[1:]] + station_km[known[:-1]]) / 2
        reach_km[known] = np.diff(np.r_[0, halfway_km, length_km])
    return reach_km
