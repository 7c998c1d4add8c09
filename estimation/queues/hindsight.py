"""The queues of a whole recorded day, from the loops alone: the hindsight form, for field reports.

There are two forms because they know different things. `QueueFilter` must answer at once, and its
best evidence is the signal's rate. A report may not use the rates: they say nothing of a day in
shadow mode, so the arms of a trial would be measured by different rules. Without rates, the filter
cannot tell a held queue from an empty ramp, and finds under half of the true mean queue. This form
makes up for the rates with the day's later readings. Both read the loops by `ramp_loops`.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from estimation.queues.ramp_loops import LoopTimes, storages_veh
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or, nan_mean
from motorway.units import Array, Mask

SENSED_SHARE = 0.9  # a queue sensor that reports in this share of the minutes is taken as it is
# The queue that the loops show, and its standard deviation, as shares of the storage. Successive
# minutes are not independent, so the errors are about twice those of a single reading.
AT_ENTRANCE, AT_MIDDLE, NO_STOP, SHORT, UNSEEN = (1, 0.3), (0.7, 0.4), (0, 0), (0.12, 0.3), (0, 2)
LEAST_ERROR_VEH = 6.0  # for the vehicles that are driving down the ramp
SCATTERS = (0.02, 0.1, 0.5)  # the variance of a count over its mean, from good loops to poor ones
MISCOUNT = 0.1  # the standard deviation of the ratio of the two loops' counts
ROUNDS = 10


class MinuteReadings(Protocol):
    """A row per minute, and a column per detector. NaN is missing."""

    @property
    def flow_vph(self) -> Array: ...
    @property
    def occupancy_pct(self) -> Array: ...
    @property
    def queue_veh(self) -> Array: ...


def queues_veh(road: Road, detectors: Detectors, minutes: MinuteReadings) -> tuple[Array, Mask]:
    """By minute and origin: what a sensor reports, or else what the counts in and out imply.

    Also returns where such a counted queue covers the arrival loop, so that its tail is unseen.
    """
    queue_veh = np.fmax.reduce(_by_role(road, detectors, minutes.queue_veh))
    count_veh = _by_role(road, detectors, minutes.flow_vph) / 60
    summed_pct = _by_role(road, detectors, minutes.occupancy_pct * detectors.lanes)
    is_full = np.zeros(queue_veh.shape, dtype=bool)
    for n, storage_veh in enumerate(storages_veh(road)):
        rows = np.flatnonzero(np.isfinite(count_veh[0, :, n] + count_veh[2, :, n]))
        is_sensed = np.isfinite(queue_veh[rows, n])
        if len(rows) < 2 or is_sensed.mean() >= SENSED_SHARE:
            continue
        times = LoopTimes.of(count_veh[:, rows, n], summed_pct[:, rows, n], seconds=60)
        shares, covers_entrance = _shown_by_loops(times)
        shown_veh, error_veh = storage_veh * shares * ~is_sensed
        shown_veh += known_or(queue_veh[rows, n])
        arrived_veh, _, passed_veh = count_veh[:, rows, n]
        counts = _RunningCount(arrived_veh, passed_veh, np.diff(rows) - 1)
        queue_veh[rows, n] = counts.queue_veh(shown_veh, error_veh + LEAST_ERROR_VEH)
        is_full[rows, n] = covers_entrance & ~is_sensed
    return queue_veh, is_full


class _RunningCount:
    """The queue is the running sum of vehicles in less vehicles out, less the loops' error so far.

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
        """The queue by least squares, and minus twice its log-likelihood."""
        stiffness, weight = 1 / (scatter * self._passed_veh + self._gap_variance), error_veh**-2
        before, after = np.r_[0, stiffness], np.r_[stiffness, 0]
        factor = cholesky_banded([-before, before + after + weight])
        given = np.array([self._net_veh - shown_veh, self._arrived_veh])
        rough = given - cho_solve_banded((factor, False), (weight * given).T).T
        (total, shared), (_, of_drift) = (weight * given) @ rough.T
        of_drift += MISCOUNT**-2
        drift = shared / of_drift
        log_size = np.log(of_drift) + 2 * np.log(factor[1]).sum() - np.log(stiffness).sum()
        return shown_veh + rough[0] - drift * rough[1], total - drift * shared + log_size


def _shown_by_loops(times: LoopTimes) -> tuple[Array, Mask]:
    """By minute: the queue and its error over the storage, and whether it covers the entrance."""
    # A vehicle that is counted in one minute may cover the loop in the next, which is no queue.
    times = replace(times, passing_veh=np.maximum(times.passing_veh, 1))
    clear_on_s = times.recorded_clear_on_s()
    entrance, middle, _ = times.slowness(clear_on_s)
    no_stop = times.is_unstopped(clear_on_s)[2]
    signs = entrance > 1, middle > 1, no_stop, np.fmin(entrance, middle) <= 1
    cases = np.array([AT_ENTRANCE, AT_MIDDLE, NO_STOP, SHORT, UNSEEN], dtype=float)
    return cases[np.select(signs, range(len(signs)), len(signs))].T, entrance > 1


def _by_role(road: Road, detectors: Detectors, values: Array) -> Array:
    """`Detectors.by_role` for all minutes at once: role x minute x origin."""
    by_role = np.full((3, len(values), len(road.origin_ids)), np.nan)
    roles = detectors.arrival, detectors.queue, detectors.passage
    for own, sites in zip(by_role, roles, strict=True):
        for origin in set(sites.place.tolist()):
            own[:, origin] = nan_mean(values[:, sites.detector[sites.place == origin]], axis=1)
    return by_role
