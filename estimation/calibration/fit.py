"""Fits parameters and input corrections together, by simulating the busiest hours."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimation.balance import FlowBalance
from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import Observations, observe, without_count_bias
from estimation.calibration.solver import REACH, most_likely
from estimation.calibration.unknowns import WHOLE_ROAD, Unknowns
from estimation.calibration.windows import Window, window_of
from estimation.health import FaultRecord
from estimation.history import nan_mean
from motorway.detectors import Detectors
from motorway.errors import InputError
from motorway.metanet import Metanet
from motorway.readings import Batch
from motorway.road import Parameters, Road
from motorway.units import Array

WINDOW_S = 3600.0
SHORTEST_WINDOW_S = 900.0
SETTLING_S = 300.0  # a window's guessed first state is not judged for this long
SEGMENT_STEPS = 1_500_000  # per gradient: this bounds the time, however many days are given
EVALUATIONS = 30, 100  # for the whole road's parameters alone, then for all unknowns
MOST_EFFORT = 3  # a small fit gets up to this many times as many
WHOLE_ROAD_SCALE = 0.1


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


def fit(road: Road, batches: Iterable[Batch], progress: Callable[[float], None]) -> Fit:
    model, detectors = Metanet(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen, faults = observe(batches, road, detectors, balance)
    seen, flow_factor = without_count_bias(seen, detectors, balance)
    starts, periods = _busiest_windows(seen, road, detectors)
    windows = [
        _settling_first(
            window_of(seen.rows(slice(it, it + periods)), model, detectors, balance), seen
        )
        for it in starts
    ]
    rehearsal, unknowns = (
        Rehearsal(model, detectors, seen.period_s, periods),
        Unknowns(model, detectors),
    )
    shape = len(windows), windows[0].knots.shape[1], windows[0].slack.shape[1]

    effort = min(
        MOST_EFFORT, max(1, SEGMENT_STEPS / len(starts) / _cost(road, periods * seen.period_s))
    )
    evaluations, calls = [round(effort * it) for it in EVALUATIONS], itertools.count(1)

    def misfit(values: Array) -> tuple[float, Array]:
        progress(min(1, next(calls) / sum(evaluations)))
        own, corrections = values[: unknowns.size], values[unknowns.size :].reshape(shape)
        parameters, factors = unknowns.parameters(own), unknowns.speed_factors(own)
        (total, by_own), by_corrections = unknowns.link_prior(own), []
        for window, correction in zip(windows, corrections, strict=True):
            disturbance = window.corrected(correction)
            found = rehearsal.misfit(window, window.first_state, disturbance, parameters, factors)
            total += found.value
            by_own += unknowns.gradient(own, found.by_parameters, found.by_log_speed_factors)
            by_corrections.append(window.by_corrections(disturbance, found.by_disturbance).ravel())
        return total, np.concatenate([by_own, *by_corrections])

    values = np.zeros(unknowns.size + np.prod(shape))
    is_whole_road = np.arange(len(values)) < len(WHOLE_ROAD)
    highest = np.full(len(values), REACH)
    highest[: unknowns.size] = np.minimum(REACH, unknowns.highest)
    scale = np.where(is_whole_road, WHOLE_ROAD_SCALE, 1)
    # Links that start out free would each chase the error that all of them share.
    for is_free, count in zip(
        (is_whole_road, np.ones_like(is_whole_road)), evaluations, strict=True
    ):
        values = most_likely(misfit, values, count, (-REACH * is_free, highest * is_free), scale)
    own, corrections = values[: unknowns.size], values[unknowns.size :].reshape(shape)
    speed_factor = np.ones_like(flow_factor)
    speed_factor[detectors.mainline.detector] = unknowns.speed_factors(own)
    fitted = []
    for row, window, correction in zip(starts, windows, corrections, strict=True):
        disturbance = window.corrected(correction)
        readings = rehearsal.readings(window.first_state, disturbance, unknowns.parameters(own))
        fitted.append(FittedWindow(slice(row, row + periods), disturbance, readings[:, 1]))
    return Fit(
        seen,
        faults,
        unknowns.named(own),
        unknowns.whole_road_factors(own),
        flow_factor=flow_factor,
        speed_factor=speed_factor,
        windows=fitted,
    )


def _cost(road: Road, duration_s: float) -> float:
    return road.segment_count * duration_s / road.step_s


def _settling_first(window: Window, seen: Observations) -> Window:
    is_settling = (np.arange(len(window.flow_vph)) * seen.period_s < SETTLING_S)[:, None]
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
