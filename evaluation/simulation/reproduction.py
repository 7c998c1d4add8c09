"""How well a what-if scenario's model repeats the day that was recorded."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.health.value_checks import screen
from evaluation.jam_heads import Bottleneck, bottlenecks
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Scenario
from evaluation.trace import Trace, Tracer
from motorway.layout.detectors import Detectors
from motorway.units import SECONDS_PER_HOUR, Array
from recordings.recording import Recording


@dataclass(frozen=True)
class Reproduction:
    """Arrays have a row per interval and a column per mainline station."""

    trace: Trace
    measured_kmh: Array
    simulated_kmh: Array
    measured_tts_veh_h: float
    simulated_tts_veh_h: float  # from the same stations, in the same way
    speed_rmse_kmh: float
    bottlenecks: list[Bottleneck]


def reproduce(scenario: Scenario) -> Reproduction | None:
    """Runs the flows that the ramps really served, with no control of ours."""
    if scenario.recorded is None:
        return None
    road, detectors = scenario.road, Detectors(scenario.road)
    batches = list(Recording([scenario.recorded.readings], road.network))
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
            it.mean(axis=0)[stations.place] for it in (run.flows.flow_vph, run.flows.speed_kmh)
        )
        rows.append([read.flow_vph[stations.detector], read.speed_kmh[stations.detector], *model])
    flow, speed, model_flow, model_speed = np.swapaxes(rows, 0, 1)
    covered_km = np.array(
        [_reach_km(detectors.station_km, it, road.length_km.sum()) for it in flow / speed]
    )
    hours = interval_s / SECONDS_PER_HOUR
    return Reproduction(
        tracer.trace("as recorded"),
        speed,
        model_speed,
        measured_tts_veh_h=float(np.nansum(covered_km * flow / speed) * hours),
        simulated_tts_veh_h=float(
            np.sum(covered_km * model_flow / np.maximum(model_speed, 1)) * hours
        ),
        speed_rmse_kmh=float(
            np.sqrt(np.nansum((model_speed - speed) ** 2) / max(np.isfinite(speed).sum(), 1))
        ),
        bottlenecks=bottlenecks(detectors, speed, model_speed, interval_s),
    )


def _reach_km(station_km: Array, values: Array, length_km: float) -> Array:
    """Each station with a value stands for the road up to halfway to the next such station."""
    known = np.flatnonzero(np.isfinite(values))
    known, reach_km = known[np.argsort(station_km[known])], np.zeros(len(values))
    if len(known):
        halfway_km = (station_km[known[1:]] + station_km[known[:-1]]) / 2
        reach_km[known] = np.diff(np.r_[0, halfway_km, length_km])
    return reach_km
