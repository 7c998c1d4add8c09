"""Fits parameters and input corrections together, by simulating the busiest hours."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimation.calibration.jam_heads import JAM_KMH, discharge_vph
from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import Observations, observe, without_count_bias
from estimation.calibration.solver import REACH, most_likely
from estimation.calibration.unknowns import WHOLE_ROAD, Unknowns
from estimation.calibration.windows import Window, window_of
from estimation.flow_balance import FlowBalance
from estimation.forecasting.history import nan_mean
from estimation.health.verdicts import FaultRecord
from motorway.errors import InputError
from motorway.layout.detectors import Detectors
from motorway.layout.road import Parameters, Road
from motorway.physics.metanet import Metanet
from motorway.readings import Batch
from motorway.units import Array

WINDOW_S = 3600.0
SHORTEST_WINDOW_S = 900.0
SETTLING_S = 300.0  # a window's guessed first state is not judged for this long
SEGMENT_STEPS = 1_500_000  # per gradient: this bounds the time, however many days are given
EVALUATIONS = 30, 100  # for the whole road's parameters alone, then for all unknowns
MOST_EFFORT = 3  # a small fit gets up to this many times as many
SMALL_EFFORT = 2  # from here on, a fit has the time for further starts
WHOLE_ROAD_SCALE = 0.1
LEAST_JAMMED, LEAST_REPEATED = 0.01, 0.2  # of the readings, and of the jammed ones
RETRIED_CAPACITIES = (0.92, 0.85, 0.78)  # of the whole road
# Of the flow at the head of a jam. A short link passes more than its diagram's capacity.
RETRIED_HEADS = (0.9, 0.8)


@dataclass(frozen=True)
class FittedWindow:
    rows: slice  # of the observations
    disturbance: Array
    speed_kmh: Array  # as simulated, per mainline station


@dataclass(frozen=True)
class Fit:
    seen: Observations  # without the biases that the balance of counts showed
    faults: list[FaultRecord]
    parameters: Parameters[Array]
    whole_road_factors: dict[str, float]
    flow_factor: Array  # per detector, on top of the network's; NaN if no factor mends it
    speed_factor: Array
    windows: list[FittedWindow]
    misses_the_jams: bool


def fit(road: Road, batches: Iterable[Batch], progress: Callable[[float], None]) -> Fit:
    model, detectors = Metanet(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen, faults = observe(batches, road, detectors, balance)
    seen, flow_factor = without_count_bias(seen, detectors, balance)
    starts, periods = _busiest_windows(seen, road, detectors)
    spans = [slice(it, it + periods) for it in starts]
    windows = [_settling_first(window_of(seen.rows(it), model, detectors, balance)) for it in spans]
    rehearsal = Rehearsal(model, detectors, seen.period_s, periods)
    unknowns = Unknowns(model, detectors)
    spare = SEGMENT_STEPS / len(spans) / _cost(road, periods * seen.period_s)
    effort = min(max(spare, 1), MOST_EFFORT)
    joint = _JointFit(rehearsal, unknowns, windows)
    values, disturbances = joint.solve(effort, discharge_vph(road, detectors, windows), progress)

    speed_factor = np.ones_like(flow_factor)
    speed_factor[detectors.mainline.detector] = unknowns.speed_factors(values)
    speeds_kmh = joint.speeds_kmh(values, disturbances)
    fitted = list(map(FittedWindow, spans, disturbances, speeds_kmh))
    parameters, whole_road = unknowns.named(values), unknowns.whole_road_factors(values)
    misses = _misses_the_jams(windows, speeds_kmh)
    return Fit(seen, faults, parameters, whole_road, flow_factor, speed_factor, fitted, misses)


class _JointFit:
    """Its vector holds the parameters' unknowns, and then each window's corrections."""

    def __init__(self, rehearsal: Rehearsal, unknowns: Unknowns, windows: list[Window]) -> None:
        self._rehearsal, self._unknowns, self._windows = rehearsal, unknowns, windows
        self._shape = len(windows), windows[0].knots.shape[1], windows[0].slack.shape[1]

    def solve(
        self, effort: float, heads_vph: dict[int, float], progress: Callable[[float], None]
    ) -> tuple[Array, list[Array]]:
        first, second = (round(effort * it) for it in EVALUATIONS)
        is_small = effort >= SMALL_EFFORT
        planned = first + second * (1 + len(RETRIED_HEADS) * (is_small and bool(heads_vph)))
        calls = itertools.count(1)

        def misfit(vector: Array) -> tuple[float, Array]:
            progress(min(1, next(calls) / planned))
            return self._misfit(vector)

        size = self._unknowns.size
        vector = np.zeros(size + np.prod(self._shape))
        lowest, highest = np.full(len(vector), -REACH), np.full(len(vector), REACH)
        highest[:size] = np.minimum(REACH, self._unknowns.highest)
        is_whole_road = np.arange(len(vector)) < len(WHOLE_ROAD)
        scale = np.where(is_whole_road, WHOLE_ROAD_SCALE, 1)

        def best_from(starts: list[Array], *rivals: Array) -> Array:
            within = (np.clip(it, lowest, highest) for it in starts)
            found = [most_likely(misfit, it, second, (lowest, highest), scale) for it in within]
            return min([*rivals, *found], key=lambda it: self._misfit(it)[0] + it @ it / 2)

        # Links that start out free would each chase the error that all of them share.
        narrow = lowest * is_whole_road, highest * is_whole_road
        best = best_from([most_likely(misfit, vector, first, narrow, scale)])
        # Where the model flows freely, it has no gradient towards a jam. So start it in one.
        if misses := _misses_the_jams(self._windows, self.speeds_kmh(*self._split(best))):
            best = best_from([self._unknowns.scaled(best, it) for it in RETRIED_CAPACITIES], best)
        if heads_vph and (misses or is_small):
            starts = [self._unknowns.narrowed(best, heads_vph, it) for it in RETRIED_HEADS]
            best = best_from(starts, best)
        progress(1)
        return self._split(best)

    def speeds_kmh(self, values: Array, disturbances: list[Array]) -> list[Array]:
        parameters = self._unknowns.parameters(values)
        return [
            self._rehearsal.readings(window.first_state, inputs, parameters)[:, 1]
            for window, inputs in zip(self._windows, disturbances, strict=True)
        ]

    def _split(self, vector: Array) -> tuple[Array, list[Array]]:
        values, corrections = np.split(vector, [self._unknowns.size])
        return values, list(map(Window.corrected, self._windows, corrections.reshape(self._shape)))

    def _misfit(self, vector: Array) -> tuple[float, Array]:
        unknowns, (values, disturbances) = self._unknowns, self._split(vector)
        parameters, factors = unknowns.parameters(values), unknowns.speed_factors(values)
        total, by_values = unknowns.link_prior(values)
        by_corrections = []
        for window, inputs in zip(self._windows, disturbances, strict=True):
            found = self._rehearsal.misfit(window, window.first_state, inputs, parameters, factors)
            total += found.value
            by_values += unknowns.gradient(values, found.by_parameters, found.by_log_speed_factors)
            by_corrections.append(window.by_corrections(inputs, found.by_disturbance).ravel())
        return total, np.concatenate([by_values, *by_corrections])


def _misses_the_jams(windows: list[Window], simulated_kmh: list[Array]) -> bool:
    jammed = np.mean([it.speed_kmh < JAM_KMH for it in windows])
    repeated = np.mean(np.less(simulated_kmh, JAM_KMH))
    return bool(jammed > LEAST_JAMMED and repeated < LEAST_REPEATED * jammed)


def _cost(road: Road, duration_s: float) -> float:
    return road.segment_count * duration_s / road.step_s


def _settling_first(window: Window) -> Window:
    is_settling = (np.arange(len(window.flow_vph)) * window.period_s < SETTLING_S)[:, None]
    return replace(
        window,
        flow_vph=np.where(is_settling, np.nan, window.flow_vph),
        speed_kmh=np.where(is_settling, np.nan, window.speed_kmh),
    )


def _busiest_windows(seen: Observations, road: Road, detectors: Detectors) -> tuple[list[int], int]:
    """The first rows of the windows with most traffic, and their length in rows."""
    stations = detectors.mainline.detector
    density = (seen.flow_vph / detectors.lanes / seen.speed_kmh)[:, stations]
    load = nan_mean(np.where(np.isnan(density), seen.density[:, stations], density), axis=1)
    rows = np.flatnonzero(np.isfinite(load))
    runs = np.split(rows, np.flatnonzero(np.diff(seen.period[rows]) > 1) + 1)
    periods = min(round(WINDOW_S / seen.period_s), max(map(len, runs)))
    if periods * seen.period_s < SHORTEST_WINDOW_S or periods < 2:
        raise InputError(
            "Calibration needs at least 15 minutes in a row in which mainline detectors report "
            "occupancy, or flow and speed. Give more recordings, with a peak in them."
        )
    starts = [int(it) for run in runs for it in run[: len(run) - periods + 1 : periods]]
    starts.sort(key=lambda row: -load[row : row + periods].mean())
    cost = _cost(road, periods * seen.period_s)
    return sorted(starts[: max(2, int(SEGMENT_STEPS / cost))]), periods
