"""What each mainline detector is expected to read, now and some minutes ahead.

The model knows the physics, and the history knows each station's habits. The two are blended by
how well each has done so far. Nothing here feeds the control.
"""

import math
from collections import deque
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from estimation.forecasting.history import BIN_S, History, bin_position
from estimation.forecasting.model_speeds import HORIZONS_MIN, station_means
from estimation.forecasting.station_regression import LAGS, Kriging, StationRegression, UsualDay
from estimation.health.value_checks import Measurements
from motorway.exchange import Estimate
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or, nan_mean
from motorway.physics.simulator import Trajectory
from motorway.units import PERIOD_S, Array

SCALES = (6000.0, 100.0)  # of flow and of speed
HEDGE_S = 600.0  # the model's jams come early or late, so its forecast is blurred in time
PREDICTED_PERIODS = round((60 * HORIZONS_MIN[-1] + HEDGE_S) / PERIOD_S)
OFFSET_MEMORY_S = 600.0  # for the gap between a station's readings and the filter
MISFIT_MEMORY_S = 3600.0
UNSEEN_MISFIT = 4.0  # the filter's variance at a silent station, over that at the others
MODEL_WEIGHT, MODEL_WEIGHT_STRENGTH = 0.2, 1.0  # the blend's prior; see `PRIOR_STRENGTH`


@dataclass(frozen=True)
class _Issued:
    """One quantity's forecast for one horizon, with what is needed to learn from its outcome."""

    time: datetime
    base: Array
    features: Array
    statistical: Array
    modelled: Array
    blended: Array


class _Horizon:
    def __init__(self, station_km: Array, minutes: int, scale: float) -> None:
        self._lead = timedelta(minutes=minutes)
        self.statistics = StationRegression(station_km, round(minutes * 60 / BIN_S), scale)
        self._squares = MODEL_WEIGHT_STRENGTH * scale**2
        self._products = MODEL_WEIGHT * self._squares
        self._issued: deque[_Issued] = deque()

    def settle(self, time: datetime, readings: Array, interval_s: float) -> Array | None:
        """The latest forecast that is at least a horizon old. It learns from one just due."""
        while len(self._issued) > 1 and self._issued[1].time <= time - self._lead:
            self._issued.popleft()
        if not self._issued or (late := time - self._lead - self._issued[0].time) < timedelta(0):
            return None
        due = self._issued[0]
        if late.total_seconds() < interval_s:
            self.statistics.learn(due.features, readings - due.base, interval_s / 86_400)
            gap = np.where(np.isnan(readings), np.nan, due.modelled - due.statistical)
            self._squares += float(np.nansum(gap**2))
            self._products += float(np.nansum(gap * (readings - due.statistical)))
        return due.blended if late <= self._lead else None

    def issue(
        self, time: datetime, recent: Array, usual: UsualDay, now: int, modelled: Array
    ) -> None:
        base, features = self.statistics.features(recent, usual, now)
        statistical = self.statistics.predict(base, features)
        weight = min(max(self._products / self._squares, 0), 1)
        blended = np.maximum(statistical + weight * (modelled - statistical), 0)
        self._issued.append(_Issued(time, base, features, statistical, modelled, blended))


class _Quantity:
    """The blend for flow, or for speed."""

    def __init__(self, station_km: Array, scale: float, idle: Array) -> None:
        self._km, self._idle = station_km, idle
        self._horizons = {
            minutes: _Horizon(station_km, minutes, scale) for minutes in HORIZONS_MIN[1:]
        }
        self._offset, self._misfit = np.zeros(len(station_km)), 0.0
        self._recent: deque[tuple[datetime, Array]] = deque()
        self._is_trained = False

    def begin_day(self, days: Array) -> None:
        self._usual, self._kriging = UsualDay(days), Kriging(self._km, days)
        for horizon in () if self._is_trained else self._horizons.values():
            horizon.statistics.train(days)
        self._is_trained = True

    def update(
        self, measured: Measurements, now: int, readings: Array, filtered: Array, ahead: Array
    ) -> list[Array]:
        """`ahead` is the model's forecast, a row per horizon beyond 0."""
        time, interval_s = measured.time, measured.interval_s
        present = self._present(readings, filtered, now, interval_s)
        latest = np.where(np.isnan(readings), present, readings)
        recent = self._recent_means(time, latest)
        before_any_data = np.where(
            np.isnan(self._usual.sharp[now]), self._idle, self._usual.sharp[now]
        )
        expected = [present]
        for horizon, modelled in zip(self._horizons.values(), ahead, strict=True):
            due = horizon.settle(time, readings, interval_s)
            expected.append(before_any_data if due is None else due)
            horizon.issue(time, recent, self._usual, now, modelled + present - filtered)
        return expected

    def _present(self, readings: Array, filtered: Array, now: int, interval_s: float) -> Array:
        """The filter's values plus each station's offset. A silent station's are also kriged."""
        residual = readings - filtered
        gain = 1 - math.exp(-interval_s / OFFSET_MEMORY_S)
        self._offset += gain * (known_or(residual) - self._offset)
        if np.isfinite(residual).any():
            gain = 1 - math.exp(-interval_s / MISFIT_MEMORY_S) if self._misfit else 1
            self._misfit += gain * (float(np.nanmean(residual**2)) - self._misfit)
        modelled = filtered + self._offset
        kriged, variance = self._kriging.fill(readings, now)
        trust = variance / (variance + UNSEEN_MISFIT * self._misfit + 1e-9)
        blended = kriged + trust * (modelled - kriged)
        return np.maximum(np.where(np.isnan(readings) & np.isfinite(blended), blended, modelled), 0)

    def _recent_means(self, time: datetime, latest: Array) -> Array:
        """Over each of the last five-minute spans. One with no batch repeats the one after it."""
        self._recent.append((time, latest))
        while not 0 <= (time - self._recent[0][0]).total_seconds() < LAGS * BIN_S:
            self._recent.popleft()
        means: list[Array] = []
        for lag in range(LAGS):
            own = [
                values for at, values in self._recent if (time - at).total_seconds() // BIN_S == lag
            ]
            means.append(nan_mean(np.array(own)) if own else means[-1])
        return np.array(means)


class StationBlend:
    def __init__(self, road: Road, history: History) -> None:
        self._zone, self._history = road.network.zone, history
        self._detectors = detectors = Detectors(road)
        self._stations = stations = detectors.mainline
        free_speed_kmh = road.parameters.free_speed_kmh[stations.place]
        self._quantities = [
            _Quantity(detectors.station_km, scale, idle)
            for scale, idle in zip(SCALES, (0 * free_speed_kmh, free_speed_kmh), strict=True)
        ]
        self._day: date | None = None

    def update(
        self, estimate: Estimate, measured: Measurements, run: Trajectory
    ) -> dict[int, Array]:
        """Flows and speeds over the interval just ended, as known each horizon before its end.

        `run` is the model's forecast from the estimate, for PREDICTED_PERIODS.
        """
        stations, interval_s = self._stations.detector, measured.interval_s
        middle = (estimate.time - timedelta(seconds=interval_s / 2)).astimezone(self._zone)
        if middle.date() != self._day:
            self._day, days = middle.date(), self._history.days_like(middle.date())
            for n, quantity in enumerate(self._quantities):
                quantity.begin_day(days[:, :, n, stations])
        ahead = np.array(
            [
                station_means(run, self._detectors, 60 * minutes + HEDGE_S, 2 * HEDGE_S + BIN_S)
                for minutes in HORIZONS_MIN[1:]
            ]
        )
        filtered = station_means(estimate.interval, self._detectors, interval_s, interval_s)
        readings = measured.flow_vph[stations], measured.speed_kmh[stations]
        expected = [
            quantity.update(
                measured, int(bin_position(middle)), readings[n], filtered[n], ahead[:, n]
            )
            for n, quantity in enumerate(self._quantities)
        ]
        return dict(zip(HORIZONS_MIN, np.swapaxes(expected, 0, 1), strict=True))
