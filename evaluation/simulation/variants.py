"""Other roads and demands that would have given much the same recorded day.

A jam shows what leaves it, but hardly what the road could have carried without it. Yet that is what
metering gains. So many bottlenecks are drawn, each with the capacity that then suits the day.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from estimation.calibration.misfit import Rehearsal
from estimation.calibration.road_ends import MEAN_S
from estimation.health.value_checks import screen
from evaluation.scenarios.scenario import Scenario
from evaluation.scenarios.schedules import Schedule
from evaluation.simulation.reproduction import recorded_batches
from motorway.layout.detectors import Detectors
from motorway.missing import centred_mean, nan_mean

DRAWS = 60
WORSE_SHARE = 0.25  # a speed error this far above the least still repeats the day about as well
# The capacity's factor is sought on ever finer grids of five, which cover 0.9 to 1.3.
MIDDLE_FACTOR, FACTOR_STEPS = 1.1, (0.08, 0.02, 0.005)
# Standard deviations of the logarithm.
DEMAND, UNCOUNTED_DEMAND = 0.02, 0.1
SHAPE = {"merge_weight": 0.5, "delta": 0.7, "tau_s": 0.15}
# One day says so little of the drop that it is drawn afresh. Roads lose 3 to 18% (Chung 2007), and
# the model's whole drop is more than that, since only a deep jam reaches it.
DROPS, DROP_SPANS = (0.03, 0.25), (0.05, 0.7)


class _Fit(NamedTuple):
    error_kmh: float
    capacity_factor: float
    scenario: Scenario


def variants(scenario: Scenario, count: int, seed: int) -> list[Scenario]:
    """The day as fitted, and then others. In each, the controller still has the network file."""
    if count == 1:
        return [scenario]
    random, error_of = np.random.default_rng([seed, 2]), _SpeedError(scenario)
    drawn = (_drawn(scenario, random) for _ in range(max(DRAWS, count)))
    fits = sorted((_best_capacity(it, error_of) for it in drawn), key=lambda it: it.error_kmh)
    good = sum(it.error_kmh <= (1 + WORSE_SHARE) * fits[0].error_kmh for it in fits)
    # The saving depends most on the capacity, so the few that are run must span it.
    kept = sorted(fits[: max(good, count - 1)], key=lambda it: it.capacity_factor)
    ranks = np.linspace(0, len(kept) - 1, count - 1).round().astype(int)
    return [scenario, *(kept[it].scenario for it in ranks)]


def _best_capacity(scenario: Scenario, error_of: Callable[[Scenario], float]) -> _Fit:
    """By grids, since the error jumps where a breakdown comes or goes."""

    @cache
    def fit(factor: float) -> _Fit:
        parameters = scenario.plant_parameters.scaled(critical_density_veh_km_lane=factor)
        variant = replace(scenario, plant_parameters=parameters)
        return _Fit(error_of(variant), factor, variant)

    best = fit(MIDDLE_FACTOR)
    for step in FACTOR_STEPS:
        grid = [fit(best.capacity_factor + step * it) for it in range(-2, 3)]
        best = min(grid, key=lambda it: it.error_kmh)
    return best


def _drawn(scenario: Scenario, random: np.random.Generator) -> Scenario:
    assert scenario.recorded
    shape = {name: random.lognormal(0, scatter) for name, scatter in SHAPE.items()}
    everywhere = np.ones(scenario.road.segment_count)
    parameters = replace(
        scenario.plant_parameters.scaled(**shape),
        capacity_drop=everywhere * random.uniform(*DROPS),
        drop_span=everywhere * np.exp(random.uniform(*np.log(DROP_SPANS))),
    )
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
        )[:, 1, : self._measured_kmh.shape[1]]
        errors_kmh = centred_mean(speed_kmh - self._measured_kmh, self._rows)
        return float(np.nan_to_num(nan_mean(abs(errors_kmh), axis=(0, 1)), nan=np.inf))
