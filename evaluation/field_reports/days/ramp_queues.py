"""The queues at the origins, from their detectors alone and with hindsight.

The control loop's estimate leans on the rates. Those say nothing of a day in shadow mode, so with
it the arms of a trial would be measured by different rules.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from estimation.queues.queue_filter import USUAL_LANE_STORAGE_VEH
from estimation.queues.ramp_loops import SLOW, USUAL_ON_S
from evaluation.field_reports.days.minutes import Minutes
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or, nan_mean
from motorway.units import SECONDS_PER_HOUR, Array, Mask

SENSED_SHARE = 0.9  # of the minutes with counts: a queue sensor that needs no help
FREE = 1.4  # times a clear loop's time: below it, drivers did not stop at the signal
CLEAR_QUANTILE = 0.2
# What the loops show of the queue, and its error, as shares of the storage. A loop repeats itself
# from minute to minute, so the errors are about twice those of a single look.
AT_ENTRANCE, AT_MIDDLE, NO_STOP, SHORT, UNSEEN = (1, 0.3), (0.7, 0.4), (0, 0), (0.12, 0.3), (0, 2)
LEAST_ERROR_VEH = 6.0  # from those who are driving down the ramp
SCATTERS = (0.02, 0.1, 0.5)  # the variance of a count over its mean: of good loops, to poor ones
MISCOUNT = 0.1  # the standard deviation of one loop's counts over the other's
ROUNDS = 10


def queues_veh(road: Road, detectors: Detectors, minutes: Minutes) -> tuple[Array, Mask]:
    """By minute and origin: what a sensor reports, or else what the counts in and out imply.

    Also returns where such a counted queue covers the arrival loop, so that its tail is unseen.
    """
    queue_veh = np.fmax.reduce(_by_role(road, detectors, minutes.queue_veh))
    flow_vph = _by_role(road, detectors, minutes.flow_vph)
    covered_pct = _by_role(road, detectors, minutes.occupancy_pct * detectors.lanes)
    is_full = np.zeros(queue_veh.shape, dtype=bool)
    for n, origin in enumerate(road.network.origins):
        rows = np.flatnonzero(np.isfinite(flow_vph[0, :, n] + flow_vph[2, :, n]))
        is_sensed = np.isfinite(queue_veh[rows, n])
        if len(rows) < 2 or is_sensed.mean() >= SENSED_SHARE:
            continue
        limit_veh = road.max_queue_veh[n]
        storage_veh = limit_veh if limit_veh < np.inf else USUAL_LANE_STORAGE_VEH * origin.lanes
        slowness = _slowness(flow_vph[:, rows, n], covered_pct[:, rows, n])
        shown_veh, error_veh = storage_veh * _shown(slowness) * ~is_sensed
        shown_veh += known_or(queue_veh[rows, n])
        arrived_veh, _, passed_veh = flow_vph[:, rows, n] / 60
        counts = _Counts(arrived_veh, passed_veh, np.diff(rows) - 1)
        queue_veh[rows, n] = counts.queue_veh(shown_veh, error_veh + LEAST_ERROR_VEH)
        is_full[rows, n] = (slowness[0] > SLOW) & ~is_sensed
    return queue_veh, is_full


class _Counts:
    """The queue is the running count of those in less those out, less the loops' error so far.

    That error is a random walk with a drift, and is fitted to what the loops show of the queue.
    """

    def __init__(self, arrived_veh: Array, passed_veh: Array, skipped_min: Array) -> None:
        self._net_veh, self._arrived_veh = np.cumsum(
            [arrived_veh - passed_veh, arrived_veh], axis=1
        )
        self._passed_veh, self._gap_variance = passed_veh[1:] + 1, passed_veh.mean() * skipped_min

    def queue_veh(self, shown_veh: Array, error_veh: Array) -> Array:
        """Where the fit falls below zero, the ramp must have been empty."""
        scatter = min(SCATTERS, key=lambda it: self._fit(shown_veh, error_veh, it)[1])
        is_empty = np.zeros(len(shown_veh), dtype=bool)
        for _ in range(ROUNDS):
            queue_veh, _ = self._fit(
                shown_veh, np.where(is_empty, LEAST_ERROR_VEH, error_veh), scatter
            )
            was_empty, is_empty = is_empty, (queue_veh < 0) & (shown_veh == 0)
            if np.array_equal(was_empty, is_empty):
                break
        return np.maximum(queue_veh, 0)

    def _fit(self, shown_veh: Array, error_veh: Array, scatter: float) -> tuple[Array, float]:
        """By least squares. Also returns the misfit: minus twice the log of the likelihood."""
        stiffness, weight = 1 / (scatter * self._passed_veh + self._gap_variance), error_veh**-2
        before, after = np.r_[0, stiffness], np.r_[stiffness, 0]
        factor = cholesky_banded([-before, before + after + weight])
        given = np.array([self._net_veh - shown_veh, self._arrived_veh])
        rough = given - cho_solve_banded((factor, False), (weight * given).T).T
        (total, shared), (_, of_drift) = (weight * given) @ rough.T
        drift = shared / (of_drift := of_drift + MISCOUNT**-2)
        log_size = np.log(of_drift) + 2 * np.log(factor[1]).sum() - np.log(stiffness).sum()
        return shown_veh + rough[0] - drift * rough[1], total - drift * shared + log_size


def _slowness(flow_vph: Array, covered_pct: Array) -> Array:
    """By role and minute: the time that a vehicle spends on the loop, over that on a clear ramp."""
    flow_vph = known_or(flow_vph, np.fmin.reduce(flow_vph))
    on_s = covered_pct / 100 * SECONDS_PER_HOUR / np.maximum(flow_vph, 60)
    clear_s = [np.quantile(it[it > 0], CLEAR_QUANTILE) if np.any(it > 0) else np.nan for it in on_s]
    return on_s / np.minimum(clear_s, 1.5 * USUAL_ON_S[0])[:, None]


def _shown(slowness: Array) -> Array:
    entrance, middle, passage = slowness
    signs = entrance > SLOW, middle > SLOW, passage < FREE, np.fmin(entrance, middle) <= SLOW
    cases = np.array([AT_ENTRANCE, AT_MIDDLE, NO_STOP, SHORT, UNSEEN], dtype=float)
    return cases[np.select(signs, range(len(signs)), len(signs))].T


def _by_role(road: Road, detectors: Detectors, values: Array) -> Array:
    """For the arrival, queue and passage loops: by minute and origin."""
    by_role = np.full((3, len(values), len(road.origin_ids)), np.nan)
    roles = detectors.arrival, detectors.queue, detectors.passage
    for own, sites in zip(by_role, roles, strict=True):
        for origin in set(sites.place.tolist()):
            own[:, origin] = nan_mean(values[:, sites.detector[sites.place == origin]], axis=1)
    return by_role
