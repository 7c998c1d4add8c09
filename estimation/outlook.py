"""What each mainline detector is expected to read, now and some minutes ahead."""

import math
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from estimation.estimator import Estimator
from estimation.history import DayType, bin_position
from estimation.screening import Measurements
from motorway.exchange import PERIOD_S, Estimate
from motorway.road import Road
from motorway.simulator import Trajectory
from motorway.units import Array

HORIZONS_MIN = (0, 15, 30)


@dataclass(frozen=True)
class _Prediction:
    issued: datetime
    step_s: float
    values: Array  # step x (flow, speed) x mainline detector

    def mean_over(self, end: datetime, interval_s: float) -> Array:
        last = min(round((end - self.issued).total_seconds() / self.step_s), len(self.values))
        first = max(0, last - max(1, round(interval_s / self.step_s)))
        return self.values[first:last].mean(axis=0)


class Outlook:
    def __init__(self, road: Road, estimator: Estimator) -> None:
        self._road, self._estimator = road, estimator
        self._stations = estimator.detectors.mainline
        self._predictions: deque[_Prediction] = deque()
        self._usual = {day: np.array(estimator.history.usual(day)) for day in DayType}

    def update(self, estimate: Estimate, measured: Measurements) -> dict[int, Array]:
        """Flows and speeds over the interval just ended, as known each horizon before its end."""
        expected = {0: self._at_stations(estimate.interval).mean(axis=0)}
        for horizon_min in HORIZONS_MIN[1:]:
            cutoff = estimate.time - timedelta(minutes=horizon_min)
            known = [it for it in self._predictions if it.issued <= cutoff]
            expected[horizon_min] = (
                known[-1].mean_over(estimate.time, measured.interval_s)
                if known
                else self._prior(estimate.time - timedelta(seconds=measured.interval_s / 2))
            )
        while len(self._predictions) > 1 and self._predictions[1].issued <= cutoff:
            self._predictions.popleft()
        periods = HORIZONS_MIN[-1] + math.ceil(measured.interval_s / PERIOD_S)
        run = self._estimator.predict(estimate, periods)
        self._predictions.append(_Prediction(estimate.time, run.step_s, self._at_stations(run)))
        return expected

    def _at_stations(self, run: Trajectory) -> Array:
        return np.stack([run.flows.flow_vph, run.flows.speed_kmh], axis=1)[
            ..., self._stations.place
        ]

    def _prior(self, time: datetime) -> Array:
        """Before any data: the usual readings, or else an empty road."""
        local = time.astimezone(self._road.network.zone)
        usual = self._usual[DayType.of(local)][:, int(bin_position(local)), self._stations.detector]
        free_speed_kmh = self._road.parameters.free_speed_kmh[self._stations.place]
        return np.where(np.isnan(usual), [0 * free_speed_kmh, free_speed_kmh], usual)
