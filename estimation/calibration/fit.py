"""Fits each traffic model to its own forecasts, and keeps the one that forecasts best.

A plan needs a model that is right for the next half hour, from what the filter knows now. So that
is what is fitted. The models are compared on hours that neither has seen.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.calibration.busy_hours import BusyHours, busy_hours
from estimation.calibration.carried_flows import carried_vph
from estimation.calibration.filtered_starts import filtered_starts
from estimation.calibration.first_guess import first_guess
from estimation.calibration.joint_fit import JointFit
from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import Observations, observe, without_count_bias
from estimation.calibration.unknowns import Unknowns
from estimation.calibration.windows import window_of
from estimation.flow_balance import FlowBalance
from estimation.health.verdicts import FaultRecord
from motorway.files.network import Equations
from motorway.layout.detectors import Detectors
from motorway.layout.road import Parameters, Road
from motorway.physics.equations import MODELS, model_of
from motorway.readings import Batch
from motorway.units import Array

TRIAL_ROUNDS, FINAL_ROUNDS = 25, 40
# METANET can imitate a merge that breaks down only by narrowing the road before it, and its plans
# then meter the wrong ramp. So it must forecast clearly better, or the cell model is taken.
METANET_HANDICAP = 1.1
MOST_EFFORT = 3.0  # a small fit gets up to this many times as many


@dataclass(frozen=True)
class FittedWindow:
    rows: slice  # of the observations
    disturbance: Array
    speed_kmh: Array  # as forecast, per mainline station


@dataclass(frozen=True)
class Trial:
    """How a model forecast the hours that it was not fitted to."""

    misfit: float  # of flows and speeds, as the fit measures it
    speed_rmse_kmh: float
    persistence_rmse_kmh: float  # of taking each station's last speed as the forecast


@dataclass(frozen=True)
class Fit:
    road: Road  # with the chosen equations, and the parameters from which their fit started
    seen: Observations  # without the biases that the balance of counts showed
    faults: list[FaultRecord]
    parameters: Parameters[Array]
    whole_road_factors: dict[str, float]
    flow_factor: Array  # per detector, on top of the network's; NaN if no factor mends it
    speed_factor: Array
    windows: list[FittedWindow]
    trials: dict[Equations, Trial]  # empty, if no hour could be spared
    held_out_hours: float


def fit(
    road: Road,
    batches: Iterable[Batch],
    progress: Callable[[float], None],
    candidates: Sequence[Equations] = tuple(MODELS),
) -> Fit:
    detectors = Detectors(road)
    balance = FlowBalance(model_of(road), detectors)
    seen, faults = observe(batches, road, detectors, balance)
    seen, flow_factor = without_count_bias(seen, road, detectors, balance)
    hours = busy_hours(seen, road, detectors)

    effort, calls = min(max(1 / hours.effort, 1), MOST_EFFORT), itertools.count(1)
    trial, final = round(effort * TRIAL_ROUNDS), round(effort * FINAL_ROUNDS)

    def tick() -> None:
        progress(next(calls) / (len(candidates) * trial + final))

    roads = {it: first_guess(road, it, seen) for it in candidates}
    fits = {it: _prepared(own, seen, hours) for it, own in roads.items()}
    for joint in fits.values():
        joint.descend(hours.training, trial, tick)
    chosen = min(fits, key=lambda it: _doubt(it, fits, hours))
    trials = {it: _trial(own, seen, hours, detectors) for it, own in fits.items() if hours.held_out}

    joint, unknowns = fits[chosen], fits[chosen].unknowns
    # Between the stations, a filtered state is only as good as the filter's model.
    better = model_of(roads[chosen].with_parameters(unknowns.named(joint.values)))
    starts = filtered_starts(better, seen, hours.stretches)
    joint.windows = [
        replace(it, first_state=own) for it, own in zip(joint.windows, starts, strict=True)
    ]
    if chosen == "metanet":  # whose filtered speeds were wrong too, which links have made up for
        joint.forget_links()
    joint.descend(range(len(hours.stretches)), final, tick)
    speed_factor = np.ones_like(flow_factor)
    speed_factor[detectors.mainline.detector] = unknowns.speed_factors(joint.values)
    held_out_rows = np.unique(np.r_[0:0, *(hours.stretches[n].forecast for n in hours.held_out)])
    return Fit(
        roads[chosen],
        seen,
        faults,
        unknowns.named(joint.values),
        unknowns.whole_road_factors(joint.values),
        flow_factor,
        speed_factor,
        [
            FittedWindow(it.forecast, joint.disturbance(n), joint.speeds_kmh(n))
            for n, it in enumerate(hours.stretches)
        ],
        trials,
        len(held_out_rows) * seen.period_s / 3600,
    )


def _doubt(name: Equations, fits: dict[Equations, JointFit], hours: BusyHours) -> float:
    """Under 1 for the model to take. One chance breakdown in a held-out hour must not decide."""
    if name == "ctm" or "ctm" not in fits:
        return 1.0
    ratios = (
        fits[name].misfit_on(it) / fits["ctm"].misfit_on(it)
        for it in (hours.training, hours.held_out)
        if it
    )
    return METANET_HANDICAP * max(ratios)


def _prepared(road: Road, seen: Observations, hours: BusyHours) -> JointFit:
    model, detectors = model_of(road), Detectors(road)
    balance, starts = FlowBalance(model, detectors), filtered_starts(model, seen, hours.stretches)
    rows = np.unique(np.r_[*(it.forecast for it in hours.stretches)])
    whole = window_of(seen.rows(rows), model, detectors, balance)
    windows = [
        replace(whole.part(rows.searchsorted(it.forecast.start), hours.periods), first_state=state)
        for it, state in zip(hours.stretches, starts, strict=True)
    ]
    rehearsal = Rehearsal(model, detectors, seen.period_s, hours.periods)
    # A short link of METANET passes more than its diagram's capacity.
    least_vph = carried_vph(seen, road, detectors) * (model.equations == "ctm")
    return JointFit(rehearsal, Unknowns(model, detectors, least_vph), windows)


def _trial(joint: JointFit, seen: Observations, hours: BusyHours, detectors: Detectors) -> Trial:
    errors_kmh = []
    for n in hours.held_out:
        last_kmh = seen.speed_kmh[hours.stretches[n].lead_in.stop - 1, detectors.mainline.detector]
        measured_kmh = joint.windows[n].speed_kmh
        errors_kmh.append([joint.speeds_kmh(n) - measured_kmh, last_kmh - measured_kmh])
    errors = np.swapaxes(errors_kmh, 0, 1).reshape(2, -1)
    known = errors[:, np.isfinite(errors).all(axis=0)]
    rmse_kmh = np.sqrt((known**2).sum(axis=1) / max(known.shape[1], 1))
    return Trial(joint.misfit_on(hours.held_out), *rmse_kmh.tolist())
