"""Other roads and demands that would have given much the same recorded day.

A jam shows what leaves it, but hardly what the road could have carried without it. Yet that is what
metering gains. So many roads are drawn, and those that repeat the day best are kept.
"""

from dataclasses import replace

import numpy as np

from estimation.calibration.misfit import Rehearsal
from estimation.calibration.road_ends import MEAN_S
from estimation.health.value_checks import screen
from evaluation.scenarios.scenario import Scenario
from evaluation.scenarios.schedules import Schedule
from evaluation.simulation.reproduction import recorded_batches
from motorway.layout.detectors import Detectors
from motorway.missing import centred_mean, nan_mean

DRAWS, KEPT_SHARE = 300, 0.1
# Standard deviations of the logarithm.
CAPACITY, DEMAND, UNCOUNTED_DEMAND = 0.04, 0.02, 0.1
SHAPE = {"capacity_drop": 0.5, "drop_span": 0.4, "merge_weight": 0.5, "delta": 0.5, "tau_s": 0.1}
MOST_DROP = 0.5


def variants(scenario: Scenario, count: int, seed: int) -> list[Scenario]:
    """The day as fitted, and then others. In each, the controller still has the network file."""
    if count == 1:
        return [scenario]
    random, error_of = np.random.default_rng([seed, 2]), _SpeedError(scenario)
    drawn = sorted((_drawn(scenario, random) for _ in range(DRAWS)), key=error_of)
    ranks = np.linspace(0, max(KEPT_SHARE * DRAWS, count - 2), count - 1).astype(int)
    return [scenario, *(drawn[it] for it in ranks)]


def _drawn(scenario: Scenario, random: np.random.Generator) -> Scenario:
    assert scenario.recorded
    shape = {name: random.lognormal(0, scatter) for name, scatter in SHAPE.items()}
    capacity = random.lognormal(0, CAPACITY)
    parameters = scenario.plant_parameters.scaled(critical_density_veh_km_lane=capacity, **shape)
    parameters = replace(parameters, capacity_drop=parameters.capacity_drop.clip(max=MOST_DROP))
    is_uncounted = np.isin(scenario.road.origin_ids, scenario.recorded.uncounted)
    factors = random.lognormal(0, DEMAND) * random.lognormal(0, UNCOUNTED_DEMAND * is_uncounted)

    def scaled(flows_vph: Schedule) -> Schedule:
        return replace(flows_vph, values=factors * flows_vph.values)

    return replace(
        scenario,
        plant_parameters=parameters,
        demand_vph=scaled(scenario.demand_vph),
        recorded=replace(scenario.recorded, served_vph=scaled(scenario.recorded.served_vph)),
    )


class _SpeedError:
    """Of a variant's unbroken run, against the stations. It is the mean size, in km/h."""

    def __init__(self, scenario: Scenario) -> None:
        detectors, batches = Detectors(scenario.road), recorded_batches(scenario)
        stations, period_s = detectors.mainline.detector, batches[0].interval_s
        self._measured_kmh = np.array([screen(it, detectors).speed_kmh[stations] for it in batches])
        self._model, self._rows = scenario.macroscopic_model(), MEAN_S / period_s
        self._rehearsal = Rehearsal(self._model, detectors, period_s, len(batches))
        self._times_s = period_s * np.arange(len(batches), dtype=float)

    def __call__(self, variant: Scenario) -> float:
        assert variant.recorded
        model, served = self._model, replace(variant, demand_vph=variant.recorded.served_vph)
        speed_kmh = self._rehearsal.readings(
            model.state.join(variant.initial_state),
            model.disturbance.join(served.disturbance(self._times_s)),
            model.parameters.join(variant.plant_parameters),
        )[:, 1]
        errors_kmh = centred_mean(speed_kmh - self._measured_kmh, self._rows)
        return float(np.nan_to_num(nan_mean(abs(errors_kmh), axis=(0, 1)), nan=np.inf))
