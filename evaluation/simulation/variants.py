"""Roads that break down by chance, as the recorded days suggest that the real one does.

The calibrated model jams whenever the flow passes its capacity, and never below. Metering gains
most where a road could have carried the flow, but broke down.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from statistics import NormalDist

import numpy as np

from estimation.bottlenecks.watch import BottleneckWatch
from estimation.estimator import LONGEST_BRIDGED_GAP_S
from estimation.flow_balance import FlowBalance
from estimation.health.value_checks import Measurements, screen
from estimation.health.verdicts import DetectorHealth
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Breakdowns, Scenario
from evaluation.scenarios.schedules import Schedule
from evaluation.simulation.reproduction import recorded_batches
from motorway.exchange import BottleneckState
from motorway.layout.detectors import Detectors
from motorway.missing import known_or
from recordings.recording import Recording

SEEDS_TRIED = 6  # for each road's breakdowns, in runs without control, which are cheap
# Standard deviations of the logarithm: of all demands together, and of an uncounted ramp's.
DEMAND_SIGMA, UNCOUNTED_SIGMA = 0.02, 0.1

States = tuple[BottleneckState, ...]


def learnt_bottlenecks(days: Sequence[Scenario]) -> States:
    """The estimate of each bottleneck, after the history and these recorded days."""
    first, road, detectors = days[0], days[0].road, Detectors(days[0].road)
    health = DetectorHealth(road, detectors, FlowBalance(first.macroscopic_model(), detectors))
    history = Recording(first.history, road.network, first.history_map)
    checked = (health.check(it, by_neighbours=False)[1] for it in history)
    watch, last = BottleneckWatch(road, detectors), first.start
    for measured in chain(checked, *map(_recorded, days)):
        if abs((measured.time - last).total_seconds()) > LONGEST_BRIDGED_GAP_S:
            watch.restart()
        states, last = watch.observe(measured), measured.time
    return states


def variants(
    scenario: Scenario, count: int, seed: int, learnt: States | None = None
) -> list[Scenario]:
    """The day as fitted, and then drawn roads. On each, the controller has only the network file.

    By default, the bottlenecks are learnt from this day and its history.
    """
    if count == 1:
        return [scenario]
    assert scenario.recorded
    learnt = learnt_bottlenecks([scenario]) if learnt is None else learnt
    counted_vph, stamp = _counted_demand_vph(scenario), scenario.start.toordinal()
    is_uncounted = np.isin(scenario.road.origin_ids, scenario.recorded.uncounted)
    random, roads = np.random.default_rng([seed, 2]), [scenario]
    for n in range(count - 1):
        # The saving depends most on the load, so the few that are run must span it.
        deviations = NormalDist().inv_cdf((n + 0.5) / (count - 1))
        states = tuple(_with_capacity_at(it, deviations) for it in learnt)
        factors = random.lognormal(-deviations * DEMAND_SIGMA, UNCOUNTED_SIGMA * is_uncounted)
        day = replace(
            scenario, demand_vph=replace(counted_vph, values=factors * counted_vph.values)
        )
        draws = (Breakdowns(states, (seed, stamp, n, attempt)) for attempt in range(SEEDS_TRIED))
        roads.append(typical([replace(day, breakdowns=it) for it in draws]))
    return roads


def _with_capacity_at(state: BottleneckState, deviations: float) -> BottleneckState:
    """The bottleneck with a capacity that is so many standard deviations above its estimate.

    Jams show the discharge directly, so that stays, and the capacity drop changes.
    """
    capacity_vph = state.capacity_vph * np.exp(deviations * state.error_vph / state.capacity_vph)
    discharge_vph = min(state.discharge_vph, capacity_vph)
    return replace(state, capacity_vph=capacity_vph, discharge_vph=discharge_vph)


def typical(days: Sequence[Scenario]) -> Scenario:
    """The day whose time spent without control is nearest to the mean of them all.

    Chance alone moves a day's saving from nothing to far above the mean. That would hide the
    differences between the roads.
    """
    tts_veh_h = np.array([MacroscopicPlant(day, seed=0).uncontrolled_tts_veh_h() for day in days])
    return days[int(np.argmin(abs(tts_veh_h - tts_veh_h.mean())))]


def _counted_demand_vph(scenario: Scenario) -> Schedule:
    """The demands as they were counted, without the fit's adjustments.

    Those made the model break down when the road did. A drawn road breaks down by chance instead.
    """
    assert scenario.recorded
    road, detectors = scenario.road, Detectors(scenario.road)
    stations, rows = detectors.mainline, _recorded(scenario)
    counted_vph = np.array(
        [known_or(*detectors.by_role(row.flow_vph)[::-2]) for row in rows]  # passage, else arrival
    )
    for n, origin in enumerate(road.network.origins):
        link = road.link_of_segment[road.merge_segment[n]]
        on_link = np.flatnonzero(road.link_of_segment[stations.place] == link)
        if len(on_link) and not road.links_to[origin.node]:
            first = stations.detector[on_link[np.argmin(detectors.station_km[on_link])]]
            counted_vph[:, n] = [it.flow_vph[first] for it in rows]
    start_s = np.array(
        [(row.time - scenario.start).total_seconds() - row.interval_s for row in rows]
    )
    adjustment_vph = known_or(scenario.recorded.served_vph.at(start_s) - counted_vph)
    return Schedule(start_s, np.maximum(scenario.demand_vph.at(start_s) - adjustment_vph, 0))


def _recorded(scenario: Scenario) -> list[Measurements]:
    """The day's readings. Faults and biases were taken out when they were written."""
    detectors = Detectors(scenario.road)
    return [screen(it, detectors) for it in recorded_batches(scenario)]
